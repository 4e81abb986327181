"""Cuts JSON records into columns if they differ only in their values, as those of one producer do.

The first record gives the layout: fixed text, and between it the values. The quotes give every other
record's places. Each byte is then checked, so this takes only what a JSON parser would, and reads it alike.
"""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import orjson
import pyarrow as pa
from numpy.typing import NDArray

from indexcalc.live.rules import FIELDS
from indexcalc.wire.ticks.columns import IrregularError
from indexcalc.wire.ticks.json_bulk import MAX_OBJECT_BYTES

_MEMBER = re.compile(rb'"([^"]*)" *: *(?:"([^"]*)"|([0-9.]+)(?=[ ,}])|true|false|null)')
_QUOTE, _POINT, _ZERO = b'".0'
_MOST_DIGITS = 24


class _Value(NamedTuple):
    """Says where a field's value is in the first record."""

    name: str
    start: int
    stop: int
    quoted: bool


def read_uniform(first: bytes, text: bytes, count: int, names: Sequence[str]) -> pa.Table:
    """Returns columns named as `FIELDS`, or raises `IrregularError`. `text` is the records, one a line."""
    fields, values = _layout(first)
    if b"\\" in text or not text.isascii():
        raise IrregularError
    text += b"\n"
    data = np.frombuffer(text, np.uint8)
    quotes = (data == _QUOTE).nonzero()[0]
    if len(quotes) != count * first.count(b'"') or np.count_nonzero(data < ord(" ")) != count:
        raise IrregularError
    edges = _edges(first, values, quotes.reshape(count, -1), len(data))
    _check_fixed_text(first + b"\n", values, edges, text)
    offsets = pa.py_buffer(np.ascontiguousarray(edges, np.int32))
    pieces = pa.StringArray.from_buffers(edges.size - 1, offsets, pa.py_buffer(text))
    columns = {name: pa.repeat(value, count) for name, value in fields.items() if type(value) is bool}
    for number, value in enumerate(values):
        if value.name in names or not value.quoted:
            texts = pieces.take(np.arange(2 * number + 1, edges.size, edges.shape[1]))
            whole = type(fields[value.name]) is int and value.name in names and value.name != names[1]
            columns[value.name] = texts if value.quoted else _numbers(texts, whole)
    if not all(name in columns for name in names[:3]):
        raise IrregularError
    return pa.table({own: columns[name] for own, name in zip(FIELDS, names, strict=True) if name in columns})


def _layout(record: bytes) -> tuple[dict[str, Any], list[_Value]]:
    """Returns a flat object's fields, and where its values are. True, false and null count as fixed text."""
    if len(record) > MAX_OBJECT_BYTES or not record.isascii():
        raise IrregularError
    try:
        fields = orjson.loads(record)
    except orjson.JSONDecodeError:
        raise IrregularError from None
    members = list(_MEMBER.finditer(record))
    if type(fields) is not dict or not fields or [member[1].decode() for member in members] != list(fields):
        raise IrregularError
    if _MEMBER.sub(b"", record).translate(None, b" ,") != b"{}":
        raise IrregularError
    values = [
        _Value(member[1].decode(), *member.span(group), group == 2)
        for member in members
        for group in (2, 3)
        if member[group] is not None
    ]
    return fields, values


def _edges(first: bytes, values: list[_Value], quotes: NDArray[Any], size: int) -> NDArray[Any]:
    """Returns a row for each record: its start, each value's start and stop, and the next record's start."""
    own = quotes[0].tolist()
    edges = np.empty((2 * len(values) + 2, len(quotes)), np.int64)
    edges[0] = quotes[:, 0] - first.index(b'"')
    edges[-1, :-1], edges[-1, -1] = edges[0, 1:], size
    for number, value in enumerate(values):
        after = first.count(b'"', 0, value.start)
        edges[2 * number + 1] = quotes[:, after - 1] + (value.start - own[after - 1])
        if after < len(own):
            edges[2 * number + 2] = quotes[:, after] - (own[after] - value.stop)
        else:
            edges[2 * number + 2] = edges[-1] - (len(first) + 1 - value.stop)
    if (edges[1:] < edges[:-1]).any() or (edges[-1] - edges[0]).max() > MAX_OBJECT_BYTES:
        raise IrregularError
    return edges.T


def _check_fixed_text(first: bytes, values: list[_Value], edges: NDArray[Any], text: bytes) -> None:
    """Checks that all records have the first one's fixed text."""
    own = [0, *(edge for value in values for edge in (value.start, value.stop)), len(first)]
    for column in range(0, len(own), 2):
        fixed, starts = first[own[column] : own[column + 1]], edges[:, column]
        if (edges[:, column + 1] - starts != len(fixed)).any():
            raise IrregularError
        from_each_byte = np.ndarray((len(text) - len(fixed) + 1,), f"V{len(fixed)}", text, strides=(1,))
        if from_each_byte[starts].tobytes() != fixed * len(starts):
            raise IrregularError


def _numbers(texts: pa.StringArray, whole: bool) -> pa.Array:
    """Converts digits with at most one inner point and no leading zero. Arrow alone takes more than JSON."""
    _, offsets, buffer = texts.buffers()
    edges = np.frombuffer(offsets, np.int32, len(texts) + 1).astype(np.intp)
    sizes = edges[1:] - edges[:-1]
    if sizes.min() < 1 or sizes.max() > _MOST_DIGITS:
        raise IrregularError
    data = np.frombuffer(buffer, np.uint8, edges[-1])
    first, second, last = data[edges[:-1]], data.take(edges[:-1] + 1, mode="clip"), data[edges[1:] - 1]
    wrong = (first == _POINT) | (last == _POINT) | ((first == _ZERO) & (sizes > 1) & (second != _POINT))
    if wrong.any() or ((data - _ZERO > 9) & (data != _POINT)).any():
        raise IrregularError
    try:
        return texts.cast(pa.int64() if whole else pa.float64())
    except pa.ArrowInvalid:
        raise IrregularError from None
