"""Sends one family's levels to Kafka and, once Kafka has them, to MQTT and the observers."""

import asyncio
import logging
import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from indexcalc.brokers.interfaces import Reader, Topics, Writer
from indexcalc.brokers.mqtt.level_queue import MqttLevelQueue
from indexcalc.desk.service_family import Checkpoint
from indexcalc.live.calculator import Calculator
from indexcalc.live.levels import Levels
from indexcalc.live.ticks import NEVER_NS
from indexcalc.model.calendar import NS
from indexcalc.service.publish.dedup import LevelDeduplicator, last_levels
from indexcalc.service.runtime.clocks import Clock
from indexcalc.service.runtime.observer import Observer
from indexcalc.service.runtime.tasks import Health
from indexcalc.web.service_state import FamilyState, ServiceState
from indexcalc.wire.levels import LevelEncoder, LevelMessage, format_time

MAX_UNSENT = 50_000
"""Past this many unacknowledged levels the family stops reading ticks, which wait in Kafka."""
SKEW_NS = 5 * NS
"""How far another calculator's clock may be ahead of this one's."""

log = logging.getLogger("indexcalc")


class _Batch(NamedTuple):
    levels: Levels
    messages: list[LevelMessage]
    repeats: list[LevelMessage]
    """For each level that is held back as a duplicate, the last that Kafka has. MQTT may lack that one."""
    made_ns: int


@dataclass
class LevelPublisher:
    """Queues the levels that are new, and writes them to Kafka in order."""

    family: FamilyState
    writer: Writer
    mqtt_queue: MqttLevelQueue | None
    topics: Topics
    encoder: LevelEncoder
    clock: Clock
    future_s: float
    service: ServiceState
    health: Health
    observers: Sequence[Observer]

    def __post_init__(self) -> None:
        self.deduplicator = LevelDeduplicator()
        self._batches: list[_Batch] = []
        self._filled = asyncio.Event()
        self.sent = asyncio.Event()
        """Set while Kafka has every level."""
        self.sent.set()
        self.taken = self._done = 0

    @property
    def full(self) -> bool:
        return self.family.unsent >= MAX_UNSENT

    async def read_back(self, reader: Reader, calculator: Calculator, start: Checkpoint) -> None:
        """Learns what Kafka has of the day's series, so that no `ts` goes back. Call before each day."""
        hours = calculator.hours
        await self._until_written()
        spans = await reader.spans([self.topics.levels])
        since = {partition: span.start for partition, span in spans.items()}
        if (since_ns := self.clock.written_since_ns(hours.first_print_ns)) is not None:
            found = await reader.offsets_at(spans, since_ns)
            since = {partition: found.get(partition, span.stop) for partition, span in spans.items()}
        # A level from the future is a mistake, and must not silence today's.
        until_ns = self.clock.future_from_ns(round(self.future_s * NS) + SKEW_NS)
        for partition, span in spans.items():
            if (offset := start.level_offsets.get(str(partition), -1)) in range(span.stop + 1):
                since[partition] = offset
        series = [key for levels in calculator.current() for key in levels.series]
        self.deduplicator = LevelDeduplicator(
            await last_levels(reader, spans, since, series, until_ns), hours
        )
        if self.deduplicator.newest_ns > hours.deadline_ns:
            log.warning(
                "%s: Kafka has levels up to %s, so those of %s are calculated but not published",
                self.family.name,
                format_time(self.deduplicator.newest_ns),
                calculator.book.date,
            )

    def put(self, due: Sequence[Levels], fetched_ns: int) -> None:
        for levels in due:
            messages, repeats = self.deduplicator.split_new(
                self.encoder.encode(levels), levels.interval_s is None
            )
            self._batches.append(_Batch(levels, messages, repeats, fetched_ns))
            self.family.unsent += len(levels)
        self.taken += len(due)
        self._filled.set()
        self.sent.clear()

    async def flush(self) -> None:
        """Returns when Kafka has all that was put so far. MQTT gets a moment, but is not waited for."""
        await self._until_written()
        if self.mqtt_queue is not None:
            offered, until = self.mqtt_queue.offered, time.monotonic() + 1
            while not self.mqtt_queue.has_sent(offered) and time.monotonic() < until:  # noqa: ASYNC110
                await asyncio.sleep(0.02)

    async def _until_written(self) -> None:
        taken = self.taken
        while self._done < taken:  # noqa: ASYNC110
            await asyncio.sleep(0.01)

    async def run(self) -> None:
        component = f"levels {self.family.name}"
        try:
            while True:
                await self._filled.wait()
                self._filled.clear()
                batches, self._batches = self._batches, []
                if records := [(m.key, m.payload) for batch in batches for m in batch.messages]:
                    with self.health.report_if_slow(component, "Kafka has not acknowledged them"):
                        await self.writer.write(self.topics.levels, records)
                for batch in batches:
                    self._on_acknowledged(batch)
                self._done += len(batches)
                if not self._batches:
                    self.sent.set()
        finally:
            self.family.unsent = 0
            self.health.forget(component)

    def _on_acknowledged(self, batch: _Batch) -> None:
        levels, messages, repeats, made_ns = batch
        state, continuous = self.service, levels.interval_s is None
        self.family.unsent -= len(levels)
        repeats = [message for message in repeats if state.levels.get(message.series) != message.payload]
        if (mqtt_queue := self.mqtt_queue) is not None:
            prefix = self.topics.prefix
            for message in repeats:
                mqtt_queue.offer(prefix + message.topic, message.payload, continuous=continuous, repeat=True)
            for message in messages:
                mqtt_queue.offer(prefix + message.topic, message.payload, continuous=continuous)
        state.levels.update({message.series: message.payload for message in repeats + messages})
        if not messages:
            return
        state.counts["levels"] += len(messages)
        late = min(int(levels.late.sum()), len(messages))
        state.counts["late_levels"] += late
        now_ns = time.time_ns()
        state.processing.observe((now_ns - made_ns) / NS)
        if not late and (read_ns := self.clock.read_ns(now_ns)) != NEVER_NS:
            after_s = (read_ns - messages[0].ts_ns) / NS
            (state.latency if continuous else state.lateness).observe(max(after_s, 0))
        for observer in self.observers:
            observer.on_levels(messages)
