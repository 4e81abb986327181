"""The reader for `kafka_fast_path = false`: aiokafka's consumer code checks and builds each record."""

from collections.abc import Iterator
from typing import Any

from aiokafka.consumer.fetcher import PartitionRecords
from aiokafka.record.default_records import DefaultRecord
from aiokafka.record.memory_records import MemoryRecords
from aiokafka.structs import TopicPartition

from indexcalc.brokers.interfaces import Partition
from indexcalc.brokers.kafka.base_reader import UNPACKED_BYTES, BaseReader, Unpacked
from indexcalc.brokers.kafka.oversized_batches import FetchedBatches
from indexcalc.brokers.kafka.requests import READ_COMMITTED


class AiokafkaReader(BaseReader):
    def unpack(self, partition: Partition, data: bytes, offset: int, aborted: list[Any]) -> Unpacked:
        batches, values, offsets = _BoundedBatches(data, self._max_record_bytes), [], []
        place = TopicPartition(*partition)
        for record in PartitionRecords(place, batches, aborted, offset, None, None, True, READ_COMMITTED):
            values.append(record.value or b"")
            offsets.append(record.offset)
            batches.unpacked_bytes += len(values[-1])
        return values, offsets, batches.written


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
        yield DefaultRecord(self.next_offset - 1, self.max_timestamp, 0, None, bytes(self._size), [])
