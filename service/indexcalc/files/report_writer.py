"""Writes a report as CSV and as Parquet, a slice at a time, so that millions of rows fit in memory."""

import datetime as dt
import itertools
import re
from collections.abc import Iterable
from decimal import Decimal
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from indexcalc.closing.daily_tables import Cell, CodedColumn, ColumnType, Report
from indexcalc.files.safe_csv import csv_bytes, row_texts
from indexcalc.model import progress
from indexcalc.model.precision import published

SLICE_ROWS = 50_000
_TYPES = {str: pa.string(), int: pa.int64(), dt.date: pa.date32()}
_NEEDS_QUOTES = re.compile(r'[",\r\n]')


class _Column:
    """Holds one column of a report, both as CSV fields and as typed values for Parquet."""

    def __init__(self, name: str, kind: ColumnType, cells: Iterable[Cell] | CodedColumn) -> None:
        self._positions = None
        if isinstance(cells, CodedColumn):
            buffer = pa.py_buffer(cells.positions)
            self._positions = pa.Array.from_buffers(pa.int32(), len(cells.positions), [None, buffer])
            cells = cells.cells
        if isinstance(kind, int):
            self._fields = _rounded(cells, kind)
            longest = pc.max(pc.binary_length(self._fields)).as_py() or 0
            self._values = self._fields.cast(
                pa.decimal128(38, kind) if longest <= 38 else pa.decimal256(76, kind)
            )
        else:
            cells = list(cells)
            texts = row_texts([name], zip(cells))
            self._fields = pa.array([_quoted(text) for (text,) in texts], pa.string())
            self._values = pa.array(cells, _TYPES[kind])
        self.type = self._values.type

    def __len__(self) -> int:
        return len(self._values if self._positions is None else self._positions)

    def slice(self, start: int) -> tuple[pa.Array, pa.Array]:
        if self._positions is None:
            return self._fields.slice(start, SLICE_ROWS), self._values.slice(start, SLICE_ROWS)
        positions = self._positions.slice(start, SLICE_ROWS)
        return self._fields.take(positions), self._values.take(positions)


def write_report(folder: Path, report: Report) -> None:
    columns = [
        _Column(*head, cells) for head, cells in zip(report.columns.items(), report.cells, strict=True)
    ]
    schema = pa.schema(zip(report.columns, (column.type for column in columns), strict=True))
    with (
        (folder / f"{report.name}.csv").open("wb") as csv,
        pq.ParquetWriter(folder / f"{report.name}.parquet", schema) as parquet,
    ):
        csv.write(csv_bytes(list(report.columns), ()))
        for start in range(0, len(columns[0]), SLICE_ROWS):
            progress.report(f"Writing {report.name}", start, len(columns[0]))
            fields, values = zip(*(column.slice(start) for column in columns), strict=True)
            lines = pc.binary_join_element_wise(*fields, ",", null_handling="replace")
            csv.write("\r\n".join([*lines.to_pylist(), ""]).encode())
            parquet.write_table(pa.table(list(values), schema=schema))


def _rounded(cells: Iterable[Cell], decimals: int) -> pa.ChunkedArray:
    texts = (published(cell, decimals) if isinstance(cell, Decimal) else None for cell in cells)
    slices = []
    while own := list(itertools.islice(texts, SLICE_ROWS)):
        slices.append(pa.array(own, pa.string()))
        progress.report("Rounding the daily files' figures")
    return pa.chunked_array(slices, pa.string())


def _quoted(text: str) -> str:
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text
