"""Writes and finds the mark on each record of `pack`, which says how far it has read its source.

It is in the Arrow schema's metadata, so the records stay plain Arrow streams.
"""

import re
from collections.abc import Sequence
from typing import NamedTuple

import pyarrow as pa

from indexcalc.wire.ticks.codecs.arrow import ARROW_START, encode_arrow

_MARK = re.compile(rb"packed up to (\d{1,19})\+(\d{1,9}), to the end at (\d{1,19})")
_SCHEMA_BYTES = 1024


class PackMark(NamedTuple):
    """Says how far `pack` has read one partition of its source."""

    offset: int
    """The offset of the first source record that is not wholly packed."""
    ticks: int
    """The number of that record's ticks that are packed."""
    drained_ns: int
    """Everything written to the source before this time is packed."""


def encode_packed(ticks: pa.Table, mark: PackMark | None) -> bytes:
    metadata = {"indexcalc": "packed up to {}+{}, to the end at {}".format(*mark)} if mark else None
    return encode_arrow(ticks.replace_schema_metadata(metadata))


def last_mark(values: Sequence[bytes], among: int | None = None) -> PackMark | None:
    """Returns the newest mark in the values, or in the last `among` of them."""
    for value in reversed(values[-among:] if among else values):
        if value.startswith(ARROW_START) and (match := _MARK.search(value, 0, _SCHEMA_BYTES)):
            return PackMark(*map(int, match.groups()))
    return None
