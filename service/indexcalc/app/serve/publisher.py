"""One family's levels on their way out: to Kafka, and once Kafka has them, to MQTT and the observers."""

import asyncio
import time
from collections.abc import Sequence
from typing import NamedTuple

from indexcalc.app.serve.parts import Parts
from indexcalc.app.serve.published import Published
from indexcalc.live.levels import Levels
from indexcalc.model.calendar import NS
from indexcalc.streams.levels import LevelEncoder, LevelMessage
from indexcalc.streams.relay import Relay
from indexcalc.streams.transport import Writer
from indexcalc.web.state import FamilyState

MAX_UNSENT = 50_000
"""Past this the family stops reading ticks, which wait in Kafka."""


class _Parcel(NamedTuple):
    levels: Levels
    messages: list[LevelMessage]
    repeats: list[LevelMessage]
    """Those that Kafka has from an earlier run. MQTT may not."""
    made_ns: int


class Publisher:
    def __init__(self, parts: Parts, family: FamilyState, writer: Writer, relay: Relay | None) -> None:
        self.published = Published()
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
        taken = self.taken
        while self._done < taken:  # noqa: ASYNC110
            await asyncio.sleep(0.01)
        if self._relay is not None:
            mark, until = self._relay.mark, time.monotonic() + 1
            while not self._relay.passed(mark) and time.monotonic() < until:  # noqa: ASYNC110
                await asyncio.sleep(0.02)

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
            (state.latency if continuous else state.lateness).observe((now_ns - messages[0].ts_ns) / NS)
        for observer in parts.observers:
            observer.on_levels(messages)
