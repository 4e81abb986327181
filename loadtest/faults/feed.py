"""Produces the market's ticks on the wall clock, and records when Kafka acknowledged each."""

import asyncio
import json
import math
import random
import threading
from dataclasses import dataclass

from indexcalc.brokers.interfaces import Record
from loadtest.faults.market import BASE_RATE, RATE, SOURCES, STEP_MS, Market, now_ms
from loadtest.rig import Rig


@dataclass(slots=True)
class Batch:
    """One source's ticks with one `ts`. Kafka gets all of them or none."""

    ts_ms: int
    prices: dict[str, float]
    due_ms: int
    """When it is meant to be sent. Any further delay is the machine's or Kafka's."""
    sent_ms: float = math.inf
    acknowledged_ms: float = math.inf

    def records(self) -> list[Record]:
        ticks = (
            {"symbol": symbol, "price": price, "ts": self.ts_ms} for symbol, price in self.prices.items()
        )
        return [(None, json.dumps(tick).encode()) for tick in ticks]


class Producer:
    """Sends one source's ticks. Other threads cause its mishaps by setting its attributes."""

    def __init__(self, name: str, usual: dict[str, float], seed: int) -> None:
        self.usual = usual
        """The symbols that trade, and the price around which each does."""
        self.last_trades: dict[str, float] = {}
        """In the market, whether or not they were sent."""
        self.batches: list[Batch] = []
        """Those that were sent or are waiting, in order."""
        self.stopped, self.behind_ms, self.ahead_ms = False, 0, 0
        self.end_ms = math.inf
        self.finished = False
        self._source, self._rng = SOURCES[name], random.Random(f"{seed} {name}")

    async def run(self, rig: Rig) -> None:
        writer, done = await rig.kafka.writer(), 0
        next_ms = (now_ms() // STEP_MS + 1) * STEP_MS + self._source.offset_ms
        try:
            while next_ms <= self.end_ms or done < len(self.batches):
                while next_ms <= min(now_ms() + self.ahead_ms, self.end_ms):
                    self._trade(next_ms)
                    next_ms += STEP_MS
                until_ms = now_ms() - self.behind_ms
                due = [b for b in self.batches[done:] if min(b.ts_ms, b.due_ms) <= until_ms]
                if not due:
                    await asyncio.sleep(min(max(next_ms - self.ahead_ms - now_ms(), 1), STEP_MS) / 1000)
                    continue
                for batch in due:
                    batch.sent_ms = min(batch.sent_ms, now_ms())
                records = [record for batch in due for record in batch.records()]
                try:
                    await writer.write(rig.prefix + "ticks", records, self._source.partition)
                except OSError:  # They are sent again. A repeat changes no price.
                    await writer.close()
                    writer = await rig.kafka.writer()
                    continue
                for batch in due:
                    batch.acknowledged_ms = now_ms() + 1
                done += len(due)
            self.finished = True
        finally:
            await writer.close()

    def _trade(self, ts_ms: int) -> None:
        usual = list(self.usual.items())
        traded = self._rng.sample(usual, math.ceil(0.7 * len(usual)))
        prices = {symbol: round(price * self._rng.uniform(0.98, 1.02), 4) for symbol, price in traded}
        self.last_trades |= prices
        if not self.stopped:
            self.batches.append(Batch(ts_ms, prices, ts_ms + self.behind_ms - self.ahead_ms))


class Feed(threading.Thread):
    """Runs a producer for each source, until each has reached its `end_ms` or `stop` is called."""

    def __init__(self, rig: Rig, market: Market, seed: int) -> None:
        super().__init__(daemon=True)
        usual = {
            name: {s.symbol: s.close for s in market.of(name) if s.ratio == 1} for name in market.sources
        }
        usual["fx"] = {RATE: BASE_RATE}
        self.producers = {name: Producer(name, prices, seed) for name, prices in usual.items()}
        self._rig, self._stopping = rig, threading.Event()

    def run(self) -> None:
        asyncio.run(self._produce())

    def stop(self) -> None:
        self._stopping.set()
        if self.is_alive():
            self.join()

    def batches(self) -> dict[str, list[Batch]]:
        return {name: list(producer.batches) for name, producer in self.producers.items()}

    async def _produce(self) -> None:
        async with asyncio.TaskGroup() as group:
            tasks = [group.create_task(producer.run(self._rig)) for producer in self.producers.values()]
            while not self._stopping.is_set():  # noqa: ASYNC110
                await asyncio.sleep(0.2)
            for task in tasks:
                task.cancel()
