"""Many JSON records of one tick each, parsed in one call."""

from collections.abc import Sequence

import numpy as np
import orjson
import pyarrow as pa
import pyarrow.json

from indexcalc.live.rules import FIELDS
from indexcalc.live.ticks import Bools
from indexcalc.streams.ticks_columns import IrregularError

_MAX_BYTES = 2048
"""A record this short cannot nest past orjson's limit of 1,024, so both parsers take the same ones."""
_TYPES = {str: pa.string(), int: pa.int64(), float: pa.float64()}


def plain_objects(records: Sequence[bytes], text: bytes) -> Bools:
    """Which records are short, and in braces. `text` is the records joined by newlines.

    No JSON value holds "}" and then "{", so none can run on from one such record to the next.
    """
    lengths = np.fromiter(map(len, records), np.int64, len(records))
    ends = (lengths + 1).cumsum() - 1
    data = np.frombuffer(text, np.uint8)
    first, last = data.take(ends - lengths, mode="clip"), data.take(ends - 1, mode="clip")
    for space in b"\n\r":
        if (spaced := last == space).any():
            ends = ends - spaced
            last = data.take(ends - 1, mode="clip")
    plain: Bools = (lengths > 1) & (lengths <= _MAX_BYTES) & (first == ord("{")) & (last == ord("}"))
    return plain


def read_objects(records: Sequence[bytes], text: bytes, names: Sequence[str]) -> pa.Table:
    """One row for each of these plain objects, with columns named as `FIELDS`. The first sets the types."""
    try:
        first = orjson.loads(records[0])
        if not text.isascii():
            text.decode()
        symbol, _, ts, cond, tape, venue, _ = (
            _TYPES.get(type(first.get(name)), pa.string()) for name in names
        )
        price = pa.float64()
        schema = pa.schema(zip(names, (symbol, price, ts, cond, tape, venue, pa.bool_()), strict=True))
        table = pyarrow.json.read_json(
            pa.BufferReader(text),
            pyarrow.json.ReadOptions(use_threads=False, block_size=len(text) + 1),
            pyarrow.json.ParseOptions(explicit_schema=schema, unexpected_field_behavior="ignore"),
        )
    except (ValueError, pa.ArrowException) as error:
        raise IrregularError from error
    if len(table) != len(records):
        raise IrregularError
    return table.rename_columns(FIELDS)
