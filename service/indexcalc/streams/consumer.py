"""Reads Kafka partitions from given offsets through aiokafka's public consumer: the fallback for `fetch`."""

import asyncio
import contextlib
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from aiokafka import AIOKafkaConsumer, TopicPartition, errors
from aiokafka.admin import AIOKafkaAdminClient

from indexcalc.streams.transport import BrokerError, Extent, Fetched, Offsets, Partition

BROKER_WAIT_MS = 20
"""The consumer always has a fetch under way, and a question about offsets waits behind it."""
BACKLOG_WAIT_MS = 200
STOP_TIMEOUT_S = 2


class ConsumerReader:
    throttled = False

    def why_unread(self, partition: Partition) -> str | None:
        return None

    def __init__(self, max_record_bytes: int = 16 << 20, **options: Any) -> None:
        self._admin = AIOKafkaAdminClient(**options)
        self._consumer = AIOKafkaConsumer(
            isolation_level="read_committed",
            auto_offset_reset="none",
            enable_auto_commit=False,
            fetch_max_wait_ms=BROKER_WAIT_MS,
            **options,
        )
        self._positions: dict[TopicPartition, int | None] = {}

    async def start(self) -> None:
        await self._admin.start()
        await self._consumer.start()
        await asyncio.sleep(0)  # Stopped before its tasks have begun, it would raise CancelledError.

    async def extents(self, topics: Sequence[str]) -> dict[Partition, Extent | None]:
        return {p: Extent(span.start, span.stop) for p, span in (await self.spans(topics)).items()}

    async def spans(self, topics: Sequence[str]) -> dict[Partition, range]:
        with _explained():
            places = []
            for topic in await self._admin.describe_topics(list(topics)):
                name = topic["topic"]
                if topic["error_code"] == errors.TopicAuthorizationFailedError.errno:
                    raise BrokerError(f"Kafka does not let this user read the topic {name}")
                if not topic["partitions"]:
                    raise BrokerError(f"Kafka has no topic {name}")
                places += sorted(TopicPartition(name, own["partition"]) for own in topic["partitions"])
            first = await self._consumer.beginning_offsets(places)
            end = await self._consumer.end_offsets(places)
        return {Partition(*place): range(first[place], end[place]) for place in places}

    async def offsets_at(self, partitions: Iterable[Partition], time_ns: int) -> Offsets:
        times_ms = {TopicPartition(*partition): max(time_ns // 1_000_000, 0) for partition in partitions}
        with _explained():
            found = await self._consumer.offsets_for_times(times_ms)
        return {Partition(*place): record.offset for place, record in found.items() if record}

    async def fetch(self, positions: Mapping[Partition, int], wait_s: float) -> list[Fetched]:
        wanted = {TopicPartition(*partition): offset for partition, offset in positions.items()}
        begun_ns = time.time_ns()
        with _explained():
            self._seek(wanted)
            ends = await self._consumer.end_offsets(list(wanted))
            try:
                records = await self._records(wanted, ends, wait_s)
            except errors.OffsetOutOfRangeError as error:
                self._positions.clear()
                lost = error.args[0].items()
                return [Fetched(Partition(*place), at, at, -1, begun_ns, [], [], True) for place, at in lost]
        fetched = []
        for place, offset in wanted.items():
            self._positions[place] = next_offset = await self._consumer.position(place)
            own = records.get(place, ())
            values, offsets = [record.value or b"" for record in own], [record.offset for record in own]
            written = [(record.offset + 1, record.timestamp) for record in own]
            span = offset, next_offset, ends[place]
            high, stable = self._consumer.highwater(place), self._consumer.last_stable_offset(place)
            unreadable = (high or 0) - (stable or 0)
            fetched.append(
                Fetched(Partition(*place), *span, begun_ns, values, offsets, False, written, unreadable)
            )
        return fetched

    async def close(self) -> None:
        await self._admin.close()
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(STOP_TIMEOUT_S):
                await self._consumer.stop()

    def _seek(self, wanted: Mapping[TopicPartition, int]) -> None:
        if wanted.keys() != self._positions.keys():
            self._consumer.assign(list(wanted))
            self._positions = dict.fromkeys(wanted)
        for place, offset in wanted.items():
            if offset != self._positions[place]:
                self._consumer.seek(place, offset)
            self._positions[place] = None  # Unknown, should this call be cut short.

    async def _records(
        self, wanted: Mapping[TopicPartition, int], ends: Mapping[TopicPartition, int], wait_s: float
    ) -> Any:
        """Where a partition is known to hold more, it waits until one moves on, if only past a marker."""
        if wanted == ends:
            return await self._consumer.getmany(timeout_ms=round(wait_s * 1000))
        for _ in range(50):
            records = await self._consumer.getmany(timeout_ms=BACKLOG_WAIT_MS)
            if wanted != {place: await self._consumer.position(place) for place in wanted}:
                return records
        raise BrokerError("Kafka does not answer a fetch")


@contextlib.contextmanager
def _explained() -> Iterator[None]:
    try:
        yield
    except errors.KafkaError as error:
        raise BrokerError(f"Kafka does not answer ({type(error).__name__})") from None
