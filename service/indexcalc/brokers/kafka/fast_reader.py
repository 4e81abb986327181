"""Takes values straight from Kafka's record batches, and builds no other object for them."""

import itertools
import struct
from collections.abc import Iterator, Sequence
from typing import Any

import google_crc32c

from indexcalc.brokers.interfaces import BrokerError, Partition
from indexcalc.brokers.kafka.aiokafka_private import MemoryRecords, aborts_transaction
from indexcalc.brokers.kafka.base_reader import UNPACKED_BYTES, BaseReader, Unpacked
from indexcalc.brokers.kafka.oversized_batches import FetchedBatches

_SIZES, _LENGTH_END = struct.Struct(">8xi5xI36xi"), 12
"""In a batch's header: the bytes that follow its length, its checksum, and its number of records."""
_CHECKED_FROM = 21


class FastReader(BaseReader):
    """Reads partitions with less work for each record than aiokafka's consumer. It is the default."""

    def unpack(self, partition: Partition, data: bytes, offset: int, aborted: list[Any]) -> Unpacked:
        return _unpack(partition, data, offset, aborted, self._max_record_bytes)


def _unpack(
    partition: Partition, data: bytes, offset: int, aborted: list[tuple[int, int]], max_record_bytes: int
) -> Unpacked:
    """Returns the committed records from `offset` on, which may lie inside a batch."""
    values: list[bytes] = []
    runs: list[Sequence[int]] = []
    written = []
    compressed, unpacked_bytes = FetchedBatches(data or b"", max_record_bytes), 0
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
        if codec and (unpacked_bytes := unpacked_bytes + sum(map(len, values[before:]))) > UNPACKED_BYTES:
            break  # The rest is fetched again.
    size = len(data) + unpacked_bytes
    if values and len(values) == written[-1][0] - offset:
        return values, range(offset, offset + len(values)), written, size
    return values, list(itertools.chain.from_iterable(runs)), written, size


def _batches(partition: Partition, data: bytes, aborted: list[tuple[int, int]]) -> Iterator[tuple[Any, int]]:
    """Yields each batch with its number of committed records. `aborted` is producer ids and first offsets."""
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
            if aborts_transaction(batch):
                aborting.discard(batch.producer_id)
            yield batch, 0
        else:
            yield batch, 0 if batch.is_transactional and batch.producer_id in aborting else count
