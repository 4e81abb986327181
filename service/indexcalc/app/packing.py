"""Turns JSON ticks into Arrow batches, each partition into the same partition of another topic.

A packer keeps nothing: it goes on from the mark on the last record packed. As it fences its
predecessor before it looks, each tick is packed exactly once, and in order.
"""

import asyncio
import contextlib
import logging
import time
from collections.abc import Iterator

import orjson

from indexcalc.app.brokers import topics_of
from indexcalc.app.serve.clocks import WallClock
from indexcalc.app.serve.tasks import Troubles, cancel, together
from indexcalc.app.settings import Settings
from indexcalc.live.rejects import Rejects
from indexcalc.model.calendar import NS
from indexcalc.streams.kafka import Kafka
from indexcalc.streams.levels import encode_reject
from indexcalc.streams.packed import Mark, encode_packed, last_mark
from indexcalc.streams.ticks import TickReader
from indexcalc.streams.ticks_columns import tick_table
from indexcalc.streams.transport import FencedError, Fetched, Partition, Reader, Writer

MAX_RECORD_BYTES = 900_000
AFTER_FENCE_S = 1.5

log = logging.getLogger("indexcalc")


class Packer:
    def __init__(self, settings: Settings, kafka: Kafka) -> None:
        self._settings, self._kafka, self._topics = settings, kafka, topics_of(settings)
        self._source, self._target = (
            settings.topic_prefix + n for n in (settings.pack_from, settings.pack_to)
        )
        self._name = f"pack-{settings.pack_to}"
        self._rules = settings.live_rules
        self._rejects = Rejects(settings.rejects_per_s)
        self._ticks = TickReader(self._rules, self._rejects)
        self._clock = WallClock(settings.grace_ms, settings.future_s)
        self._troubles = Troubles({})
        self._numbers: frozenset[int] = frozenset()
        self._dealt = asyncio.Event()

    async def run(self) -> None:
        retry, group = self._troubles.retry, self._topics.fence(self._name)
        await retry("kafka", self._create_topics)
        await together(
            retry(
                "group", lambda: self._kafka.share(group, self._settings.instance, self._seated, self._source)
            ),
            retry("rejects", self._send_rejects),
            self._deal(),
        )

    async def _create_topics(self) -> None:
        await self._kafka.create_topics(
            {self._source: self._settings.tick_partitions, self._topics.rejects: 1}
        )
        await self._kafka.mirror_partitions(self._source, self._target)

    def _seated(self, numbers: frozenset[int]) -> None:
        self._numbers = numbers
        self._troubles.clear("group")
        self._dealt.set()

    async def _deal(self) -> None:
        tasks: dict[int, asyncio.Task[None]] = {}
        try:
            while True:
                await self._dealt.wait()
                self._dealt.clear()
                log.info(
                    "packing partitions %s of %s into %s", sorted(self._numbers), self._source, self._target
                )
                for number in self._numbers - tasks.keys():
                    tasks[number] = asyncio.create_task(self._keep_packing(number))
                await cancel(*(tasks.pop(number) for number in tasks.keys() - self._numbers))
        finally:
            await cancel(*tasks.values())

    async def _keep_packing(self, number: int) -> None:
        while True:
            with contextlib.suppress(FencedError):
                await self._troubles.retry(f"partition {number}", lambda: self._pack(number))
            await asyncio.sleep(AFTER_FENCE_S)

    async def _pack(self, number: int) -> None:
        source, target = Partition(self._source, number), Partition(self._target, number)
        async with contextlib.AsyncExitStack() as stack:
            await self._kafka.mirror_partitions(self._source, self._target)
            reader = await self._kafka.reader()
            stack.push_async_callback(reader.close)
            writer = await self._kafka.writer(self._topics.fence(f"{self._name}-{number}"))
            stack.push_async_callback(writer.close)
            # The fence holds from the first write.
            await writer.write(self._target, [(None, encode_packed(tick_table([]), None))], number)
            span = (await reader.spans([self._source]))[source]
            mark = await _last_mark(reader, target) or Mark(span.start, 0, 0)
            self._troubles.clear(f"partition {number}")
            await self._carry(reader, writer, source, mark)

    async def _carry(self, reader: Reader, writer: Writer, source: Partition, mark: Mark) -> None:
        begun_ns, grace_ns = 0, self._settings.grace_ms * 1_000_000
        while True:
            wait_s, begun_ns = self._clock.wait_s(begun_ns), time.time_ns()
            for fetched in await reader.fetch({source: mark.offset}, wait_s):
                if fetched.out_of_range:
                    first = (await reader.spans([source.topic]))[source].start
                    await self._tell_of_gap(writer, source, mark.offset, first)
                    mark = Mark(first, 0, mark.drained_ns)
                    continue
                drained = fetched.next_offset >= fetched.end_offset
                end = Mark(fetched.next_offset, 0, fetched.begun_ns if drained else mark.drained_ns)
                # With no ticks, one mark a second lets the calculators' boundaries go out.
                new_second = (end.drained_ns - grace_ns) // NS > (mark.drained_ns - grace_ns) // NS
                if fetched.next_offset > mark.offset or new_second:
                    await writer.write(
                        self._target, [(None, r) for r in self._records(fetched, mark, end)], source.number
                    )
                    mark = end

    async def _tell_of_gap(self, writer: Writer, source: Partition, offset: int, first: int) -> None:
        """The calculators cannot: their own topic has no gap."""
        detail = f"Kafka no longer has offset {offset} of {source}: packing goes on from {first}"
        log.error("%s", detail)
        gap = {"reason": "gap", "topic": source.topic, "partition": source.number, "offset": offset}
        await writer.write(self._topics.rejects, [(None, orjson.dumps(gap | {"detail": detail}))])

    def _records(self, fetched: Fetched, start: Mark, end: Mark) -> Iterator[bytes]:
        if not fetched.values:
            return iter([encode_packed(tick_table([]), end)])
        table, offsets = self._ticks.table(fetched.values, fetched.offsets, fetched.partition)

        def mark_at(row: int) -> Mark:
            if row == len(table):
                return end
            return Mark(int(offsets[row]), row - int(offsets.searchsorted(offsets[row])), start.drained_ns)

        def parts(first: int, stop: int) -> Iterator[bytes]:
            record = encode_packed(table[first:stop], mark_at(stop))
            if len(record) <= MAX_RECORD_BYTES and stop - first <= self._rules.max_record_ticks:
                yield record
            else:
                yield from parts(first, (first + stop) // 2)
                yield from parts((first + stop) // 2, stop)

        return parts(min(start.ticks, len(table)), len(table))

    async def _send_rejects(self) -> None:
        writer = await self._kafka.writer()
        try:
            while True:
                await asyncio.sleep(1)
                if rejects := self._rejects.take():
                    await writer.write(self._topics.rejects, [(None, encode_reject(r)) for r in rejects])
        finally:
            await writer.close()


async def _last_mark(reader: Reader, partition: Partition) -> Mark | None:
    """Looks back further and further, as each start leaves a record without one."""
    span = (await reader.spans([partition.topic]))[partition]
    stop, size = span.stop, 2
    while stop > span.start:
        first = offset = max(stop - size, span.start)
        mark = None
        while offset < stop:
            for fetched in await reader.fetch({partition: offset}, 0):
                mark = last_mark(fetched.values) or mark
                offset = stop if fetched.out_of_range else fetched.next_offset
        if mark:
            return mark
        stop, size = first, 2 * size
    return None
