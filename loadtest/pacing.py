"""Sends ticks on a schedule, and works out how long each took from when it was due, sent or not."""

import asyncio
import gc
import time
from collections.abc import Callable, Coroutine, Iterable
from typing import Any

import numpy as np
import uvloop
from aiokafka.client import AIOKafkaClient
from aiokafka.protocol.produce import ProduceRequest
from aiokafka.record.default_records import DefaultRecordBatchBuilder

from indexcalc.brokers.interfaces import Record
from indexcalc.live.ticks import Floats, Ints
from indexcalc.model.calendar import NS
from indexcalc.wire.ticks.fields import read_time
from loadtest.benchmark_setup import BenchmarkSetup, Listener, Service, listening
from loadtest.recompute import WrongLevelsError, recompute
from loadtest.rig import Rig
from loadtest.tick_load import PARTITIONS, Ticks, due_times, in_slots

SLOT_NS = 5_000_000
"""Ticks are due this often, which is how long Kafka's producers linger by default."""
MOST_SLOTS = 10
"""In one request, which keeps a batch under the broker's limit."""
LEAD_NS = 5 * NS
"""The service takes a jump of its clock for an outage, and needs three seconds to get over it."""
SILENCE_NS = NS // 2
Slots = list[tuple[int, list[list[Record]]]]
"""When each is due, with its records by partition."""
Beside = Callable[[], Coroutine[Any, Any, None]]


def encoded(ticks: Ticks, slot_ns: int = SLOT_NS) -> Slots:
    slots = in_slots(ticks, slot_ns)
    return [(due_ns, [part.as_json() for part in ticks[rows].by_partition()]) for due_ns, rows in slots]


def _batch(slots: Slots, partition: int) -> bytes:
    builder = DefaultRecordBatchBuilder(2, 0, 0, -1, -1, -1, 1 << 20)
    for offset, (key, value) in enumerate(record for _, parts in slots for record in parts[partition]):
        builder.append(offset, None, key, value, [])
    return bytes(builder.build())


def play(rig: Rig, slots: Slots, shift_ns: int, topic: str, answers: str, *beside: Beside) -> Listener:
    """`shift_ns` is how far the ticks' clock is ahead of the real one. The listener's times are by theirs."""

    async def run() -> Listener:
        async with listening(rig, answers) as listener:
            await asyncio.gather(_send(rig, topic, slots, shift_ns), *(work() for work in beside))
            await asyncio.sleep(1)
            while listener.heard and time.time_ns() - listener.heard[-1][0] < SILENCE_NS:  # noqa: ASYNC110
                await asyncio.sleep(0.1)
        listener.heard = [(at_ns + shift_ns, values) for at_ns, values in listener.heard]
        return listener

    gc.disable()  # A pause here would count against whatever is being measured.
    try:
        return uvloop.run(run())
    finally:
        gc.enable()


async def _send(rig: Rig, topic: str, slots: Slots, shift_ns: int) -> None:
    """As a producer does, it sends together what fell due during its last request. There is one broker."""
    client, sent = AIOKafkaClient(bootstrap_servers=rig.settings["kafka"]), 0
    await client.bootstrap()
    try:
        await client.ready(node := client.get_random_node())
        while sent < len(slots):
            now_ns = time.time_ns() + shift_ns
            if not (due := [slot for slot in slots[sent : sent + MOST_SLOTS] if slot[0] <= now_ns]):
                await asyncio.sleep(max((slots[sent][0] - now_ns) / NS, 0.001))  # Timers count whole ms.
                continue
            batches = [(n, _batch(due, n)) for n in range(PARTITIONS) if any(parts[n] for _, parts in due)]
            answer = await client.send(node, ProduceRequest(None, 1, 10_000, [(topic, batches)]))
            if any(code for _, partitions in answer.topics for _, code, *_ in partitions):
                raise OSError(f"Kafka refused ticks: {answer}")
            sent += len(due)
    finally:
        await client.close()


def waits_ms(ts_ns: Ints, answers: Iterable[tuple[int, object]], slot_ns: int = SLOT_NS) -> Floats:
    """For each tick, until the first answer that reaches it. An answer is its time and its newest tick's."""
    pairs = np.array([(at_ns, read_time(newest)) for at_ns, newest in answers], np.int64).reshape(-1, 2)
    first = np.maximum.accumulate(pairs[:, 1]).searchsorted(ts_ns)
    if (first == len(pairs)).any():
        raise WrongLevelsError(f"{np.count_nonzero(first == len(pairs))} ticks were never answered")
    return np.asarray((pairs[first, 0] - due_times(ts_ns, slot_ns)) / 1e6)


def level_waits_ms(
    setup: BenchmarkSetup, ticks: Ticks, listener: Listener, index: str
) -> tuple[Ints, Floats]:
    """The times of the ticks of a continuous index's members, and how long each took to reach a consumer."""
    (book,) = (book for book in setup.books() if index in book.baskets)
    listed = setup.reference.listings.symbols(book.date)
    members = np.isin(ticks.load.symbols, [listed[name] for name in book.baskets[index].shares])
    levels = [(at_ns, m["as_of"]) for at_ns, m in listener.messages(index) if m["return"] == "price"]
    # A last tick that is held, or repeats a price, brings no level.
    ts_ns = ticks.ts_ns[members[ticks.symbol] & (ticks.ts_ns < ticks.ts_ns[-1] - NS // 10)]
    return ts_ns, waits_ms(ts_ns, levels)


def settle(setup: BenchmarkSetup, service: Service, ticks: Ticks, boundary_ns: int, *families: str) -> None:
    """Ends a run at a later boundary, and checks the levels of these families, or else of all."""
    ending = ticks.load.ending(boundary_ns)
    books = [book for book in setup.books() if not families or book.family in families]
    expected = recompute(setup.reference, books, ending.last_prices())

    async def run() -> None:
        async with listening(setup.rig, setup.levels) as listener:
            service.set_clock(max(boundary_ns - NS, time.time_ns() + service.shift_ns))
            await _send(setup.rig, setup.ticks, encoded(ending), service.shift_ns)
            await listener.settled(expected, 60)

    uvloop.run(run())
