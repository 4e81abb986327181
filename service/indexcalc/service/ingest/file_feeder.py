"""Sends a tick file to Kafka, at once or at a multiple of its own pace."""

import asyncio
import time
from collections.abc import Callable, Iterable, Sequence

from indexcalc.brokers.interfaces import BrokerError, Record, Writer
from indexcalc.files.tick_files import TickChunk
from indexcalc.model.calendar import NS
from indexcalc.model.input_errors import Warn
from indexcalc.service.runtime.clocks import FEED_HORIZON_NS
from indexcalc.wire.ticks.fields import LAST_NS, BadTickError, load_json, read_time

RECORDS_PER_WRITE = 5_000
MAX_RECORD_BYTES = 1_000_000
"""The largest record that a broker takes by default."""
HEARTBEAT = b"[]"
"""An empty record, so that a service on the feed clock does not take a pause for the end of the day."""
HEARTBEAT_EVERY_S = 2.0
GIVE_UP_S = 120


class Feeder:
    """Sends each line as it is, even one that is no tick, as only the service judges ticks."""

    def __init__(
        self, writer: Writer, topic: str, names: Sequence[str], speed: float | None, warn: Warn
    ) -> None:
        self.sent = 0
        self._writer, self._topic, self._speed, self._warn = writer, topic, speed, warn
        self._symbol, _, self._ts, *_ = names
        self._first_ns = self._newest_ns = 0
        self._started = 0.0
        self._unsent: list[Record] = []

    async def send(
        self, chunks: Iterable[TickChunk], progress: Callable[[int], None] = lambda sent: None
    ) -> None:
        for chunk in chunks:
            for line, value in zip(chunk.lines, chunk.records, strict=True):
                if len(value) > MAX_RECORD_BYTES:
                    self._warn(f"line {line} is larger than {MAX_RECORD_BYTES} bytes, and is not sent")
                    continue
                tick = _first_tick(value)
                if self._speed and (due := self._due(tick, self._speed)) > time.monotonic():
                    await self._wait_until(due)
                symbol = tick.get(self._symbol)
                self._unsent.append((None if symbol is None else str(symbol)[:256].encode(), value))
                if len(self._unsent) >= RECORDS_PER_WRITE:
                    await self._flush()
            progress(self.sent)
        await self._flush()

    def _due(self, tick: dict[str, object], speed: float) -> float:
        ts_ns = read_time(tick.get(self._ts))
        if not self._first_ns and 0 < ts_ns < LAST_NS:
            self._first_ns = self._newest_ns = ts_ns
            self._started = time.monotonic()
        if self._newest_ns < ts_ns <= self._newest_ns + FEED_HORIZON_NS:
            self._newest_ns = ts_ns
        return self._started + (self._newest_ns - self._first_ns) / NS / speed

    async def _wait_until(self, due: float) -> None:
        await self._flush()
        while (left_s := due - time.monotonic()) > HEARTBEAT_EVERY_S:
            await asyncio.sleep(HEARTBEAT_EVERY_S)
            await self._write([(None, HEARTBEAT)])
        await asyncio.sleep(left_s)

    async def _flush(self) -> None:
        if self._unsent:
            await self._write(self._unsent)
            self.sent += len(self._unsent)
            self._unsent = []

    async def _write(self, records: list[Record]) -> None:
        try:
            async with asyncio.timeout(GIVE_UP_S):
                await self._writer.write(self._topic, records)
        except TimeoutError:
            raise BrokerError(
                f"Kafka has not answered for {GIVE_UP_S} s; it has {self.sent} records"
            ) from None


def _first_tick(value: bytes) -> dict[str, object]:
    try:
        parsed = load_json(value)
    except BadTickError:
        return {}
    parsed = parsed[0] if isinstance(parsed, list) and parsed else parsed
    return parsed if isinstance(parsed, dict) else {}
