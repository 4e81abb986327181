"""Reads and writes records that hold an Arrow IPC stream of ticks."""

import itertools
import struct
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from indexcalc.live.rules import FIELDS, LiveRules
from indexcalc.wire.ticks.codec_interface import Fetch, NumberedTable, TickCodec, numbered_table
from indexcalc.wire.ticks.columns import IrregularError, is_text, validate_columns
from indexcalc.wire.ticks.fields import MAX_TEXT_LENGTH, BadTickError

ARROW_START = b"\xff\xff\xff\xff"
_END = ARROW_START + bytes(4)
_LENGTH = struct.Struct("<I")
_READING = pa.ipc.IpcReadOptions(use_threads=False)
_DICTIONARY_BATCH, _RECORD_BATCH = 2, 3
_DAMAGE = (pa.ArrowException, OSError, struct.error, LookupError, ValueError)
_MAX_MESSAGES = 1024
_MAX_EXPANSION = 250
"""A record may unpack to this many times its size, so a small fetch stays small. Real ticks pack far less."""


class ArrowCodec(TickCodec):
    """Reads streams by columns. A column may have the feed's name for a field, or the standard one."""

    prefixes = (ARROW_START,)

    def __init__(self, rules: LiveRules) -> None:
        super().__init__(rules)
        self.field_names = FIELDS  # `_tick_columns` has renamed the columns by the time that rows are read.

    def parse(self, value: bytes) -> Iterator[dict[str, Any]]:
        return _rows(_tick_columns([self._stream(value)], self.rules))

    def prefers_tables(self, values: Sequence[bytes]) -> bool:
        return True

    def tables(self, fetch: Fetch) -> list[NumberedTable]:
        streams, tables = [], []
        for number, value in enumerate(fetch.values):
            try:
                streams.append((self._stream(value), number))
            except BadTickError as error:
                fetch.refuse(number, error)
        for _, same_schema in itertools.groupby(streams, lambda stream: stream[0].schema):
            tables += self._validated(fetch, list(same_schema))
        return tables

    def _stream(self, value: bytes) -> pa.Table:
        """Reads a record within the limits. Its values are unchecked: only `_tick_columns` may use them."""
        if not value.startswith(ARROW_START):
            raise BadTickError("malformed", "not an Arrow stream")
        self.check_size(value)
        try:
            limit = min(self.rules.max_record_bytes, _MAX_EXPANSION * len(value))
            buffer = pa.py_buffer(value)
            if not _is_one_plain_batch(value) and _unpacked_bytes(buffer) > limit:
                raise BadTickError("too_large", f"it unpacks to more than {limit} bytes")
            table = pa.ipc.RecordBatchStreamReader(buffer, options=_READING).read_all()
        except _DAMAGE as error:
            raise _malformed(error) from None
        if not 0 <= table.num_rows <= self.rules.max_record_ticks:
            raise BadTickError("too_large", f"it has more than {self.rules.max_record_ticks} ticks")
        return table

    def _validated(self, fetch: Fetch, streams: list[tuple[pa.Table, int]]) -> list[NumberedTable]:
        """Checks streams of one schema together, and one at a time if that fails."""
        tables, records = zip(*streams, strict=True)
        try:
            raw = _tick_columns(tables, self.rules)
            numbers = np.repeat(records, list(map(len, tables)))
            table, valid = validate_columns(raw)
        except (BadTickError, IrregularError) as error:
            if len(streams) > 1:
                return [found for stream in streams for found in self._validated(fetch, [stream])]
            if isinstance(error, IrregularError):
                return [numbered_table(self.read_messages(fetch, _rows(raw), records[0]))]
            fetch.refuse(records[0], error)
            return []
        if valid.all():
            return [(table, numbers)]
        # Reading these rows again gives each error its reason, and passes a short symbol of many bytes.
        failed = (~valid).nonzero()[0]
        for row, fields in zip(failed.tolist(), _rows(raw.take(failed)), strict=True):
            valid[row] = bool(self.read_messages(fetch, [fields], numbers.item(row)))
        return [(table.filter(valid), numbers[valid])]


def encode_arrow(ticks: pa.Table) -> bytes:
    """Returns one record for a tick table, such as `TickReader.table` or `tick_table` gives."""
    used = [name for name in FIELDS if name in FIELDS[:3] or ticks[name].null_count < len(ticks)]
    table = ticks.select(used).combine_chunks()
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, table.schema) as writer:
        writer.write_table(table)
    return bytes(sink.getvalue())


def _tick_columns(streams: Sequence[pa.Table], rules: LiveRules) -> pa.Table:
    """Joins streams of one schema, checks their columns, and names these as in `FIELDS`."""
    try:
        table = pa.concat_tables(streams)
        present = table.schema.names
        names = {
            own: name if name in present else own for own, name in zip(FIELDS, rules.field_names, strict=True)
        }
        for own in FIELDS[:3]:
            if names[own] not in present or table[names[own]].type == pa.null():
                raise BadTickError("malformed", f"it has no column {own}")
        return pa.table({own: _plain(table[name], own) for own, name in names.items() if name in present})
    except _DAMAGE as error:
        raise _malformed(error) from None


def _malformed(error: Exception) -> BadTickError:
    return BadTickError("malformed", f"not an Arrow stream: {str(error)[:100]}")


def _rows(table: pa.Table) -> Iterator[dict[str, Any]]:
    """Returns the rows as a JSON parser would. A value with no JSON form becomes a list, which is refused."""
    columns = []
    for column in table.columns:
        kind = column.type
        if pa.types.is_timestamp(kind) and kind.tz:
            unit_ns = {"s": 10**9, "ms": 10**6, "us": 1000, "ns": 1}[kind.unit]
            counts = column.cast(pa.int64()).to_pylist()
            columns.append(
                [count * unit_ns if count and count * unit_ns >= 10**17 else None for count in counts]
            )
        elif pa.types.is_temporal(kind):
            columns.append([[]] * len(column))
        else:
            columns.append(column.to_pylist())
    names = table.schema.names
    return (dict(zip(names, values, strict=True)) for values in zip(*columns, strict=True))


def _plain(column: pa.ChunkedArray, name: str) -> pa.ChunkedArray:
    """Returns a column after checking it, in a type whose size is bounded by its number of rows."""
    kind = column.type.value_type if pa.types.is_dictionary(column.type) else column.type
    if not (is_text(kind) or pa.types.is_primitive(kind) or pa.types.is_decimal(kind) or kind == pa.null()):
        raise BadTickError("malformed", f"column {name} cannot be of type {str(kind)[:40]}")
    column.validate(full=True)
    if pa.types.is_dictionary(column.type):
        column = pa.chunked_array([_decoded(chunk) for chunk in column.chunks] or [pa.nulls(0)])
    if pa.types.is_decimal(kind) or pa.types.is_float32(kind):  # By its digits: 187.1 must stay 187.1.
        return column.cast(pa.string()).cast(pa.float64())
    return _shortened(column) if pa.types.is_string_view(kind) else column


def _decoded(chunk: pa.DictionaryArray) -> pa.Array:
    words = chunk.dictionary
    return (_shortened(words) if is_text(words.type) else words).take(chunk.indices)


def _shortened(texts: Any) -> Any:
    """Bounds the length of texts that many rows share, which could fill the memory once each has a copy."""
    if pa.types.is_string_view(texts.type):
        for chunk in getattr(texts, "chunks", [texts]):
            lengths = memoryview(chunk.buffers()[1] or b"").cast("B")[: 16 * len(chunk)].cast("i")[::4]
            if max(lengths, default=0) > 4 * MAX_TEXT_LENGTH:
                raise BadTickError("too_large", f"it has text longer than {MAX_TEXT_LENGTH} characters")
        return texts.cast(pa.string())
    return pc.utf8_slice_codeunits(texts, 0, MAX_TEXT_LENGTH + 1)


def _is_one_plain_batch(record: bytes) -> bool:
    """Returns whether a record is a schema, one uncompressed batch and the end mark, so cannot expand."""
    try:
        second = 8 + _LENGTH.unpack_from(record, 4)[0]
        body = second + 8 + _LENGTH.unpack_from(record, second + 4)[0]
        schema, header = record[8:second], record[second + 8 : body]
        root = _follow(header, 0)
        return (
            record.startswith(ARROW_START, second)
            and _body_length(schema) == 0
            and record[body + _body_length(header) :] == _END
            and header[_field(header, root, 1)] == _RECORD_BATCH
            and not _is_compressed(header, _follow(header, _field(header, root, 2)))
        )
    except (struct.error, LookupError):
        return False


def _body_length(header: bytes) -> int:
    at = _field(header, _follow(header, 0), 3)
    return int(struct.unpack_from("<Q", header, at)[0]) if at else 0


def _is_compressed(header: bytes, batch: int) -> bool:
    """Returns whether a batch is compressed. Early writers said so only in the metadata."""
    return bool(_field(header, batch, 3)) or b"experimental_compression" in header


def _unpacked_bytes(record: pa.Buffer) -> int:
    """Returns how much reading the record would allocate, which pyarrow does not tell beforehand."""
    total = dictionaries = 0
    for count, message in enumerate(pa.ipc.MessageReader.open_stream(pa.BufferReader(record))):
        if count > _MAX_MESSAGES:
            raise BadTickError("too_large", f"it has more than {_MAX_MESSAGES} batches")
        header = message.metadata.to_pybytes()
        root = _follow(header, 0)
        kind = header[at] if (at := _field(header, root, 1)) else 0
        if kind not in (_DICTIONARY_BATCH, _RECORD_BATCH):
            continue
        batch = _follow(header, _field(header, root, 2))
        if kind == _DICTIONARY_BATCH:
            dictionaries += _body_bytes(message, header, _follow(header, _field(header, batch, 1)))
        else:  # Each batch may get its own copy of the dictionaries.
            total += _body_bytes(message, header, batch) + dictionaries
    return max(total, dictionaries)


def _body_bytes(message: pa.ipc.Message, header: bytes, batch: int) -> int:
    """Returns a batch's size once unpacked. Each compressed buffer starts with its full length."""
    size = 0 if message.body is None else int(message.body.size)
    if not _is_compressed(header, batch):
        return size
    at = _follow(header, _field(header, batch, 2))
    (count,) = struct.unpack_from("<I", header, at)
    buffers = struct.iter_unpack("<qq", header[at + 4 : at + 4 + 16 * count])
    claimed = (
        max(struct.unpack_from("<q", message.body, start)[0], 0) for start, length in buffers if length >= 8
    )
    return max(size, sum(claimed))


def _follow(flatbuffer: bytes, at: int) -> int:
    return at + int(struct.unpack_from("<I", flatbuffer, at)[0])


def _field(flatbuffer: bytes, table: int, number: int) -> int:
    """Returns where a flatbuffer table's field is, or zero if it is unset. Message.fbs gives the numbers."""
    layout = table - struct.unpack_from("<i", flatbuffer, table)[0]
    entry = 4 + 2 * number
    if entry >= struct.unpack_from("<H", flatbuffer, layout)[0]:
        return 0
    (offset,) = struct.unpack_from("<H", flatbuffer, layout + entry)
    return table + int(offset) if offset else 0
