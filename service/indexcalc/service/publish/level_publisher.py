"""One family's levels on their way out: to Kafka, and once Kafka has them, to MQTT and the observers."""

import asyncio
import logging
import time
from collections.abc import Sequence
from typing import NamedTuple

from indexcalc.brokers.interfaces import Reader, Writer
from indexcalc.brokers.mqtt.level_queue import MqttLevelQueue
from indexcalc.ledger.checkpoints import Checkpoint
from indexcalc.live.calculator import Calculator
from indexcalc.live.levels import Levels
from indexcalc.live.ticks import NEVER_NS
from indexcalc.model.calendar import NS
from indexcalc.service.publish.dedup import LevelDeduplicator, last_levels
from indexcalc.service.runtime.context import ServiceContext
from indexcalc.web.service_state import FamilyState
from indexcalc.wire.levels import LevelEncoder, LevelMessage, format_time

MAX_UNSENT = 50_000
"""Past this the family stops reading ticks, which wait in Kafka."""
SKEW_NS = 5 * NS
"""How far another calculator's clock may be ahead of this one's."""
WRITTEN_EARLY_NS = 3_600 * NS
"""How far the time of a level's Kafka record may be behind its `ts`."""

log = logging.getLogger("indexcalc")


class _Parcel(NamedTuple):
    levels: Levels
    messages: list[LevelMessage]
    repeats: list[LevelMessage]
    """Kafka's last level for each one that is not sent as it is no later. MQTT may not have that."""
    made_ns: int


class LevelPublisher:
    def __init__(
        self, parts: ServiceContext, family: FamilyState, writer: Writer, relay: MqttLevelQueue | None
    ) -> None:
        self.published = LevelDeduplicator()
        self._parts, self._family, self._writer, self._relay = parts, family, writer, relay
        self._encoder = LevelEncoder(parts.settings.live_decimals)
        self._parcels: list[_Parcel] = []
        self._filled = asyncio.Event()
        self.sent = asyncio.Event()
        """Set while Kafka has every level."""
        self.sent.set()
        self.taken = self._done = 0

    @property
    def full(self) -> bool:
        return self._family.unsent >= MAX_UNSENT

    async def read_back(self, reader: Reader, calculator: Calculator, start: Checkpoint) -> None:
        """Learns what Kafka has of the day's series, so that no `ts` goes back. Call before each day."""
        parts, hours = self._parts, calculator.hours
        await self._until_written()
        spans = await reader.spans([parts.topics.levels])
        since, until_ns = {partition: span.start for partition, span in spans.items()}, NEVER_NS
        if parts.state.clock == "wall":
            found = await reader.offsets_at(spans, hours.first_print_ns - WRITTEN_EARLY_NS)
            since = {partition: found.get(partition, span.stop) for partition, span in spans.items()}
            # A level from the future is a mistake, and must not silence today's.
            until_ns = time.time_ns() + round(parts.settings.future_s * NS) + SKEW_NS
        for partition, span in spans.items():
            if (offset := start.level_offsets.get(str(partition), -1)) in range(span.stop + 1):
                since[partition] = offset
        series = [key for levels in calculator.current() for key in levels.series]
        self.published = LevelDeduplicator(await last_levels(reader, spans, since, series, until_ns), hours)
        if self.published.newest_ns > hours.deadline_ns:
            log.warning(
                "%s: Kafka has levels up to %s, so those of %s are calculated but not published",
                self._family.name,
                format_time(self.published.newest_ns),
                calculator.book.date,
            )

    def put(self, due: Sequence[Levels], fetched_ns: int) -> None:
        for levels in due:
            messages, repeats = self.published.sift(self._encoder.encode(levels), levels.interval_s is None)
            self._parcels.append(_Parcel(levels, messages, repeats, fetched_ns))
            self._family.unsent += len(levels)
        self.taken += len(due)
        self._filled.set()
        self.sent.clear()

    async def flush(self) -> None:
        """Returns when Kafka has all that was put so far. MQTT gets a moment, but is not waited for."""
        await self._until_written()
        if self._relay is not None:
            mark, until = self._relay.mark, time.monotonic() + 1
            while not self._relay.passed(mark) and time.monotonic() < until:  # noqa: ASYNC110
                await asyncio.sleep(0.02)

    async def _until_written(self) -> None:
        taken = self.taken
        while self._done < taken:  # noqa: ASYNC110
            await asyncio.sleep(0.01)

    async def run(self) -> None:
        parts, part = self._parts, f"levels {self._family.name}"
        try:
            while True:
                await self._filled.wait()
                self._filled.clear()
                parcels, self._parcels = self._parcels, []
                if records := [(m.key, m.payload) for parcel in parcels for m in parcel.messages]:
                    with parts.troubles.unless_answered(part, "Kafka has not acknowledged them"):
                        await self._writer.write(parts.topics.levels, records)
                for parcel in parcels:
                    self._pass_on(parcel)
                self._done += len(parcels)
                if not self._parcels:
                    self.sent.set()
        finally:
            self._family.unsent = 0
            parts.troubles.forget(part)

    def _pass_on(self, parcel: _Parcel) -> None:
        parts, (levels, messages, repeats, made_ns) = self._parts, parcel
        state, continuous = parts.state, levels.interval_s is None
        self._family.unsent -= len(levels)
        repeats = [message for message in repeats if state.levels.get(message.series) != message.payload]
        if (relay := self._relay) is not None:
            prefix = parts.topics.prefix
            for message in repeats:
                relay.offer(prefix + message.topic, message.payload, continuous=continuous, repeat=True)
            for message in messages:
                relay.offer(prefix + message.topic, message.payload, continuous=continuous)
        state.levels.update({message.series: message.payload for message in repeats + messages})
        if not messages:
            return
        state.counts["levels"] += len(messages)
        late = min(int(levels.late.sum()), len(messages))
        state.counts["late_levels"] += late
        now_ns = time.time_ns()
        state.processing.observe((now_ns - made_ns) / NS)
        if state.clock == "wall" and not late:
            after_s = (now_ns - messages[0].ts_ns) / NS - parts.settings.feed_delay_s
            (state.latency if continuous else state.lateness).observe(max(after_s, 0))
        for observer in parts.observers:
            observer.on_levels(messages)
