"""Reads Kafka partitions from given offsets.

It sends fetch requests itself, below aiokafka's consumer, which neither says when a fetch began
nor reads one partition at two places, and which builds an object for every record. It is for
aiokafka 0.14 alone: with any other, `consumer` reads instead.
"""

import asyncio
import contextlib
import itertools
import struct
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import google_crc32c
from aiokafka import errors
from aiokafka.client import AIOKafkaClient
from aiokafka.protocol.fetch import FetchRequest
from aiokafka.protocol.offset import OffsetRequest
from aiokafka.record.control_record import ABORT_MARKER, ControlRecord
from aiokafka.record.memory_records import MemoryRecords
from aiokafka.structs import TopicPartition

from indexcalc.streams.compressed import Compressed
from indexcalc.streams.transport import BrokerError, Extent, Fetched, Offsets, Partition

READ_COMMITTED = 1
EARLIEST, LATEST = -2, -1
PARTITION_BYTES = 3 << 20
FETCH_BYTES = 16 << 20
LEADER_TRIES = 20
_SIZES, _LENGTH_END = struct.Struct(">8xi5xI36xi"), 12
"""In a batch's header: the bytes that follow its length, its checksum, and its number of records."""
_CHECKED_FROM = 21


class _NoLeaderError(BrokerError):
    pass


class KafkaReader:
    throttled = False

    def why_unread(self, partition: Partition) -> str | None:
        return None

    def __init__(
        self, client: AIOKafkaClient | None = None, max_record_bytes: int = 16 << 20, **options: Any
    ) -> None:
        self._client, self._max_record_bytes = client or AIOKafkaClient(**options), max_record_bytes
        self._in_flight: dict[int, asyncio.Task[list[Fetched]]] = {}
        self._turn = 0

    async def start(self) -> None:
        await self._client.bootstrap()

    async def extents(self, topics: Sequence[str]) -> dict[Partition, Extent | None]:
        return {p: Extent(span.start, span.stop) for p, span in (await self.spans(topics)).items()}

    async def spans(self, topics: Sequence[str]) -> dict[Partition, range]:
        for _ in range(LEADER_TRIES):  # A partition that is new or has moved has no leader for a moment.
            with contextlib.suppress(_NoLeaderError):
                return await self._spans(topics)
            await asyncio.sleep(0.1)
        return await self._spans(topics)

    async def _spans(self, topics: Sequence[str]) -> dict[Partition, range]:
        for topic in topics:
            self._client.add_topic(topic)
        if not await self._client.force_metadata_update():
            raise BrokerError("Kafka does not answer")
        partitions = []
        for topic in topics:
            if topic in self._client.cluster.unauthorized_topics:
                raise BrokerError(f"Kafka does not let this user read the topic {topic}")
            if not (numbers := self._client.cluster.partitions_for_topic(topic)):
                raise BrokerError(f"Kafka has no topic {topic}")
            partitions += [Partition(topic, number) for number in sorted(numbers)]
        first, end = await self._list(partitions, EARLIEST), await self._list(partitions, LATEST)
        return {partition: range(first[partition], end[partition]) for partition in partitions}

    async def offsets_at(self, partitions: Iterable[Partition], time_ns: int) -> Offsets:
        offsets = await self._list(partitions, max(time_ns // 1_000_000, 0))
        return {partition: offset for partition, offset in offsets.items() if offset >= 0}

    async def fetch(self, positions: Mapping[Partition, int], wait_s: float) -> list[Fetched]:
        # One request to each broker, left running between calls, so that an idle one delays no other.
        leaders = self._by_leader(positions)
        if -1 in leaders:
            await self._client.force_metadata_update()
            leaders = self._by_leader(positions)
            if (leaderless := leaders.pop(-1, None)) and not leaders:
                raise _NoLeaderError(f"Kafka has no leader for {leaderless[0]}")
        for node, partitions in leaders.items():
            if node not in self._in_flight:
                # A full answer leaves out the last partitions, so they take turns to be first.
                self._turn += 1
                first = self._turn % len(partitions)
                wanted = {p: positions[p] for p in partitions[first:] + partitions[:first]}
                self._in_flight[node] = asyncio.create_task(self._fetch_from(node, wanted, wait_s))
        await asyncio.wait(self._in_flight.values(), return_when=asyncio.FIRST_COMPLETED)
        done = [node for node, task in self._in_flight.items() if task.done()]
        return [fetched for node in done for fetched in self._in_flight.pop(node).result()]

    async def close(self) -> None:
        for task in self._in_flight.values():
            task.cancel()
        await asyncio.gather(*self._in_flight.values(), return_exceptions=True)
        await self._client.close()

    async def _fetch_from(self, node: int, positions: Offsets, wait_s: float) -> list[Fetched]:
        topics = _by_topic((p, (offset, PARTITION_BYTES)) for p, offset in positions.items())
        begun_ns = time.time_ns()
        response = await self._send(
            node, FetchRequest(round(wait_s * 1000), 1, FETCH_BYTES, READ_COMMITTED, topics)
        )
        fetched = []
        for topic, answers in response.topics:
            for number, code, high, stable, *rest in answers:
                partition = Partition(topic, number)
                offset = positions[partition]
                if code == errors.OffsetOutOfRangeError.errno:
                    fetched.append(Fetched(partition, offset, offset, -1, begun_ns, [], [], True))
                    continue
                self._check(code, partition)
                aborted = rest[1] if response.API_VERSION >= 5 else rest[0]
                values, offsets, written = _unpack(
                    partition, rest[-1], offset, aborted or [], self._max_record_bytes
                )
                next_offset = written[-1][0] if written else offset
                fetched.append(
                    Fetched(
                        partition,
                        offset,
                        next_offset,
                        stable,
                        begun_ns,
                        values,
                        offsets,
                        False,
                        written,
                        high - stable,
                    )
                )
        return fetched

    async def _list(self, partitions: Iterable[Partition], time_ms: int) -> Offsets:
        offsets = {}
        for node, led in self._by_leader(partitions).items():
            if node < 0:
                raise _NoLeaderError(f"Kafka has no leader for {led[0]}")
            request = OffsetRequest(-1, READ_COMMITTED, _by_topic((p, (time_ms,)) for p in led))
            for topic, answers in (await self._send(node, request)).topics:
                for number, code, _, offset in answers:
                    self._check(code, Partition(topic, number))
                    offsets[Partition(topic, number)] = offset
        return offsets

    def _by_leader(self, partitions: Iterable[Partition]) -> dict[int, list[Partition]]:
        leaders: dict[int, list[Partition]] = {}
        for partition in partitions:
            node = self._client.cluster.leader_for_partition(TopicPartition(*partition))
            if node is None:
                self._client.add_topic(partition.topic)
            leaders.setdefault(-1 if node is None else node, []).append(partition)
        return leaders

    async def _send(self, node: int, request: Any) -> Any:
        try:
            return await self._client.send(node, request)
        except errors.KafkaError as error:
            raise BrokerError(f"Kafka does not answer ({type(error).__name__})") from None

    def _check(self, code: int, partition: Partition) -> None:
        if code:
            self._client.force_metadata_update()
            error = errors.for_code(code)
            kind = _NoLeaderError if error.invalid_metadata else BrokerError
            raise kind(f"Kafka cannot serve {partition} ({error.__name__})")


def _by_topic(requests: Iterable[tuple[Partition, tuple[int, ...]]]) -> list[Any]:
    topics: dict[str, list[tuple[int, ...]]] = {}
    for partition, terms in requests:
        topics.setdefault(partition.topic, []).append((partition.number, *terms))
    return list(topics.items())


def _unpack(
    partition: Partition, data: bytes, offset: int, aborted: list[tuple[int, int]], max_record_bytes: int
) -> tuple[list[bytes], Sequence[int], list[tuple[int, int]]]:
    """The values, their offsets, and each batch's end and time. A fetch may start inside a batch."""
    values: list[bytes] = []
    runs: list[Sequence[int]] = []
    written = []
    compressed, unpacked_bytes = Compressed(data or b"", max_record_bytes), 0
    for batch, count in _batches(partition, data, aborted):
        codec, before = batch.compression_type, len(values)
        first, end = batch.base_offset, batch.next_offset
        if count and codec and compressed.too_large(first, codec):
            values.append(bytes(max_record_bytes + 1))  # Stands in for it, and is refused for its size.
            runs.append([max(first, offset)])
        elif count == end - first and first >= offset:
            values += [record.value or b"" for record in batch]
            runs.append(range(first, end))
        elif count:  # The fetch starts inside it, or compaction has left gaps.
            records = [record for record in batch if record.offset >= offset]
            values += [record.value or b"" for record in records]
            runs.append([record.offset for record in records])
        written.append((end, batch.max_timestamp))
        if codec and (unpacked_bytes := unpacked_bytes + sum(map(len, values[before:]))) > FETCH_BYTES:
            break  # The rest is fetched again.
    if values and len(values) == written[-1][0] - offset:
        return values, range(offset, offset + len(values)), written
    return values, list(itertools.chain.from_iterable(runs)), written


def _batches(partition: Partition, data: bytes, aborted: list[tuple[int, int]]) -> Iterator[tuple[Any, int]]:
    """Each batch, and how many committed records it holds. `aborted` is producer ids and first offsets."""
    coming = sorted(aborted, key=lambda transaction: -transaction[1])
    aborting = set()
    records, start = MemoryRecords(data or b""), 0
    while records.has_next():
        batch = records.next_batch()
        length, checksum, count = _SIZES.unpack_from(data, start)
        checked = data[start + _CHECKED_FROM : (start := start + _LENGTH_END + length)]
        # aiokafka's own check does not use the processor's instruction for it, and is 15 times as slow.
        if google_crc32c.value(checked) != checksum:
            raise BrokerError(f"Kafka sent a corrupt batch for {partition} at offset {batch.base_offset}")
        while coming and coming[-1][1] < batch.next_offset:
            aborting.add(coming.pop()[0])
        if batch.is_control_batch:
            if any(ControlRecord.parse(record.key) == ABORT_MARKER for record in batch):
                aborting.discard(batch.producer_id)
            yield batch, 0
        else:
            yield batch, 0 if batch.is_transactional and batch.producer_id in aborting else count
