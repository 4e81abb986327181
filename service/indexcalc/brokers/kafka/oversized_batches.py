"""Finds Kafka batches that would unpack to too much, without holding what they unpack to."""

import struct

import pyarrow as pa

SMALLEST_LIMIT_BYTES = 64 << 20
_PLACE = struct.Struct(">qi")
"""A batch's first offset, and its length after these two."""
_HEADER_BYTES = 61
_CODECS = {1: ("gzip", 1_032), 3: ("lz4", 255), 4: ("zstd", 1 << 15)}
"""By Kafka's number, with the most that each can expand. Snappy, at 22, needs no check."""


class FetchedBatches:
    """Measures the compressed batches in one partition's answer to a fetch."""

    def __init__(self, data: bytes, max_record_bytes: int) -> None:
        self._limit_bytes = max(SMALLEST_LIMIT_BYTES, 2 * max_record_bytes)
        self._data, self._position = memoryview(data), 0

    def too_large(self, base_offset: int, codec: int) -> bool:
        """Returns whether a batch unpacks to more than the limit. Ask about batches in their order."""
        if codec not in _CODECS:
            return False
        (name, ratio), payload = _CODECS[codec], self._payload(base_offset)
        if len(payload) * ratio <= self._limit_bytes:
            return False
        size = 0
        with pa.CompressedInputStream(pa.BufferReader(payload), name) as stream:
            while size <= self._limit_bytes and (read := stream.read_buffer(1 << 20).size):
                size += read
        return size > self._limit_bytes

    def _payload(self, base_offset: int) -> memoryview:
        while True:
            start = self._position
            offset, length = _PLACE.unpack_from(self._data, start)
            self._position += _PLACE.size + length
            if offset == base_offset:
                return self._data[start + _HEADER_BYTES : self._position]
