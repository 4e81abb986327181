"""Holds cells as a file has them, before any is parsed."""

import datetime as dt
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice, zip_longest
from typing import Any

import numpy as np
import numpy.typing as npt
import pyarrow as pa

TYPED = "\0"
"""Starts a cell that a workbook or Parquet file stores as a number, date or time. The rest is in ISO form."""
IntArray = npt.NDArray[np.integer[Any]]
NumberedRow = tuple[int, list[str]]
"""A line's number, and its cells."""
_ROWS_AT_ONCE = 256
"""Larger batches would outlive the young generation, and garbage collection would take most of the time."""


@dataclass(slots=True)
class Grid:
    """Holds a table's unparsed cells. `columns` are Arrow strings, one for each cell of `header`."""

    header: NumberedRow
    columns: list[Any]
    lines: IntArray
    titles: list[NumberedRow] = field(default_factory=list)
    delimiter: str = ""
    ragged: dict[int, list[str]] = field(default_factory=dict)
    """By row, the cells of a line that has more of them than the header."""
    widths: IntArray | None = None
    """The number of cells in each row, if they differ."""

    def row(self, position: int) -> list[str]:
        return self.ragged.get(position) or [column[position].as_py() for column in self.columns]


@dataclass(frozen=True, slots=True)
class Worksheet:
    """Holds one sheet of a workbook, whose rows are read on demand."""

    name: str
    visible: bool
    lines: Iterator[NumberedRow]


def grid_of(header: NumberedRow, body: Iterable[NumberedRow]) -> Grid:
    width = len(header[1])
    chunks: list[list[Any]] = [[] for _ in range(width)]
    lines, widths = [np.zeros(0, np.int32)], [np.zeros(0, np.int32)]
    ragged: dict[int, list[str]] = {}
    rest, count = iter(body), 0
    while batch := list(islice(rest, _ROWS_AT_ONCE)):
        numbers, rows = zip(*batch, strict=True)
        lines.append(np.array(numbers, np.int32))
        widths.append(np.fromiter(map(len, rows), np.int32, len(rows)))
        for position in np.flatnonzero(widths[-1] > width).tolist():
            if any(cell.strip() for cell in rows[position][width:]):
                ragged[count + position] = rows[position]
        for chunk, cells in zip(chunks, zip_longest(header[1], *rows, fillvalue=""), strict=False):
            chunk.append(pa.array(cells[1:], pa.string()))
        count += len(batch)
    columns = [pa.chunked_array(chunk, pa.string()) for chunk in chunks]
    return Grid(header, columns, np.concatenate(lines), ragged=ragged, widths=np.concatenate(widths))


def typed_cell(value: object) -> str:
    """Returns a workbook's number, date, time or truth value as a cell's text."""
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, float):
        return TYPED + repr(value).removesuffix(".0")
    if isinstance(value, dt.timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{TYPED}{minutes // 60:02.0f}:{minutes % 60:02.0f}:{seconds:02g}"
    return TYPED + str(value)


def trimmed(cell: str) -> str:
    """Returns a cell without its type mark and without the spaces, visible or not, around it."""
    return cell.strip().strip("\0\u200b\u200e\u200f\ufeff").strip()


def quoted(cell: str) -> str:
    """Returns a cell in quotes for a message, cut to 60 characters."""
    text = trimmed(cell)
    return repr(text if len(text) <= 60 else text[:57] + "...")


def non_blank(cells: Sequence[str]) -> list[str]:
    return [text for cell in cells if (text := trimmed(cell))]
