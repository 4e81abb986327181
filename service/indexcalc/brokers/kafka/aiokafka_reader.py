"""Unpacks records with aiokafka's own consumer code, for `kafka_fast_path = false`."""

from collections.abc import Iterator
from typing import Any

from indexcalc.brokers.interfaces import Partition
from indexcalc.brokers.kafka.aiokafka_private import MemoryRecords, committed_records, new_record
from indexcalc.brokers.kafka.base_reader import UNPACKED_BYTES, BaseReader, Unpacked
from indexcalc.brokers.kafka.oversized_batches import FetchedBatches


class AiokafkaReader(BaseReader):
    """Reads partitions, and lets aiokafka check and build each record."""

    def unpack(self, partition: Partition, data: bytes, offset: int, aborted: list[Any]) -> Unpacked:
        batches, values, offsets = _BoundedBatches(data, self._max_record_bytes), [], []
        for record in committed_records(partition, batches, aborted, offset):
            values.append(record.value or b"")
            offsets.append(record.offset)
            batches.unpacked_bytes += len(values[-1])
        return values, offsets, batches.written, batches.unpacked_bytes


class _BoundedBatches:
    """Hands out the batches of one answer, as `MemoryRecords` does, but none that unpacks to too much."""

    def __init__(self, data: bytes, max_record_bytes: int) -> None:
        self.unpacked_bytes = 0
        self.written: list[tuple[int, int]] = []
        self._batches, self._compressed = MemoryRecords(data), FetchedBatches(data, max_record_bytes)
        self._max_record_bytes = max_record_bytes

    def has_next(self) -> bool:
        return self.unpacked_bytes <= UNPACKED_BYTES and bool(self._batches.has_next())

    def next_batch(self) -> Any:
        batch = self._batches.next_batch()
        self.written.append((batch.next_offset, batch.max_timestamp))
        if self._compressed.too_large(batch.base_offset, batch.compression_type):
            return _OversizedBatch(batch, self._max_record_bytes + 1)
        return batch


class _OversizedBatch:
    """Stands in for a batch, with one record at its last offset that will be refused for its size."""

    def __init__(self, batch: Any, size: int) -> None:
        self._batch, self._size = batch, size

    def __getattr__(self, name: str) -> Any:
        return getattr(self._batch, name)

    def __iter__(self) -> Iterator[Any]:
        yield new_record(self.next_offset - 1, self.max_timestamp, bytes(self._size))
