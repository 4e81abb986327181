"""Reads a file into a `Table`: unpacks it, finds the header, drops non-data rows and parses each column."""

import contextlib
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from indexcalc.files.tables import limits, number_columns
from indexcalc.files.tables.column_spec import CellType, Column
from indexcalc.files.tables.date_columns import read_date_columns
from indexcalc.files.tables.date_formats import time_of_day
from indexcalc.files.tables.delimited import delimited_grid
from indexcalc.files.tables.distinct_cells import DistinctCells
from indexcalc.files.tables.encoding import as_utf8
from indexcalc.files.tables.file_format import Format, unpack
from indexcalc.files.tables.header import Headings
from indexcalc.files.tables.non_data_rows import NonDataRows
from indexcalc.files.tables.raw_cells import Grid, non_blank, trimmed
from indexcalc.files.tables.reading_settings import Dialect, dialect_for
from indexcalc.files.tables.table import Table
from indexcalc.files.tables.text_columns import parse_currency, parse_symbol, parse_text
from indexcalc.files.tables.timestamp_columns import read_timestamp_column
from indexcalc.model.input_errors import Fault, InputError, Warn, refuse

TABLE_SUFFIXES = re.compile(r"(\.(csv|tsv|txt|xlsx|xlsm|xls|parquet))?(\.gz|\.zip)?")
_PARSERS = {
    CellType.TEXT: parse_text,
    CellType.SYMBOL: parse_symbol,
    CellType.CURRENCY: parse_currency,
    CellType.TIME: time_of_day,
}
"""For the kinds of cell that can be read without looking at the rest of the column."""


class EmptyFileError(InputError):
    """Reports a file that has not even a header."""


def find_table(folder: Path, name: str) -> Path | None:
    """Finds prices.csv, Prices.xlsx, prices.csv.gz and so on. Two are an error, as either may be stale."""
    found = sorted(
        path
        for path in folder.iterdir()
        if path.name.lower().startswith(f"{name}.")
        and TABLE_SUFFIXES.fullmatch(path.name.lower()[len(name) :])
    )
    found = [path for path in found if path.suffix.lower() != ".txt"] or found  # Else it may well be notes.
    if len(found) > 1:
        raise InputError(
            Fault(" and ".join(path.name for path in found), f"each is the table {name}: keep one")
        )
    return found[0] if found else None


def read_table(path: Path, columns: Sequence[Column], warn: Warn) -> Table:
    """Reads a table, or raises `InputError` with every fault."""
    table = scan_table(path, columns, warn)
    refuse(table.faults)
    return table


def scan_table(path: Path, columns: Sequence[Column], warn: Warn) -> Table:
    """Reads a table as `read_table` does, but leaves the faults of rows and cells in `Table.faults`."""
    dialect = dialect_for(path)
    with within_memory(path):
        return table_of(path.name, read_grid(path, columns, dialect), columns, warn, dialect)


@contextlib.contextmanager
def within_memory(path: Path) -> Iterator[None]:
    """Turns running out of memory into an `InputError` that names the file."""
    try:
        yield
    except MemoryError:
        raise InputError(Fault(path.name, "is too large for the memory that this process may use")) from None


def read_grid(path: Path, columns: Sequence[Column], dialect: Dialect) -> Grid:
    form, data = unpack(path)
    if form is Format.PARQUET:
        from indexcalc.files.tables.parquet import parquet_grid

        return parquet_grid(path.name, data)
    if form is Format.WORKBOOK:
        from indexcalc.files.tables.workbook import workbook_grid

        return workbook_grid(path.name, data, Headings(columns), dialect)
    return delimited_grid(path.name, as_utf8(path.name, data, dialect), Headings(columns))


def table_of(name: str, grid: Grid, columns: Sequence[Column], warn: Warn, dialect: Dialect) -> Table:
    """Parses a grid's wanted columns into a table."""
    line, header = grid.header
    if not non_blank(header):
        if any(non_blank(grid.row(row)) for row in range(min(len(grid.lines), 10_000))):
            raise InputError(Fault(name, f"has no header in its first {limits.MAX_TITLE_ROWS} lines"))
        raise EmptyFileError(Fault(name, "is empty: it needs at least a header"))
    positions = Headings(columns).locate(f"{name}, line {line}", header, warn)
    present = {column: positions[column.name] for column in columns if column.name in positions}
    non_data = NonDataRows(name, grid, present, warn)
    rows = non_data.data_rows()
    texts = grid.columns if len(rows) == len(grid.lines) else [column.take(rows) for column in grid.columns]
    lines = grid.lines[rows]
    cells = {
        column.name: DistinctCells(column, header[at], texts[at], lines) for column, at in present.items()
    }
    _read_cells(list(cells.values()), dialect, grid.delimiter)
    table = Table(name, lines, np.ones(len(lines), bool), tuple(column.name for column in columns), cells)
    table.titles = [list(map(trimmed, title)) for _, title in grid.titles]
    others = (at for at, heading in enumerate(header) if at not in positions.values() and trimmed(heading))
    names = {at: name for name, at in positions.items()}
    for at in others:
        other = _snake_case(header[at])
        names[at] = f"{other}_{at + 1}" if other in (*table.wanted, *table.other_columns) else other
        table.other_columns[names[at]] = texts[at]
    table.header = [names[at] for at in sorted(names)]
    found = [fault for column in cells.values() for fault in _column_faults(table, column, warn)]
    table.faults = [*non_data.faults, *(fault for _, fault in sorted(found, key=lambda pair: pair[0]))]
    return table


def _read_cells(columns: list[DistinctCells], dialect: Dialect, delimiter: str) -> None:
    number_columns.read_number_columns(
        [cells for cells in columns if cells.column.kind in number_columns.KINDS], dialect, delimiter
    )
    read_date_columns([cells for cells in columns if cells.column.kind is CellType.DATE], dialect)
    for cells in columns:
        if parse := _PARSERS.get(cells.column.kind):
            cells.read_texts(parse)
        elif cells.column.kind is CellType.INSTANT:
            read_timestamp_column(cells, dialect)


def _column_faults(table: Table, cells: DistinctCells, warn: Warn) -> Iterator[tuple[int, Fault]]:
    """Gives a column's warnings, marks its faulty rows, and yields their faults by line."""
    name = cells.column.name
    for code, text in list(cells.warnings.values())[: limits.MAX_FAULTS_PER_CAUSE]:
        warn(f"{table.name}, line {cells.line(code)}, column {name}: {text}")
    if cells.column_fault:
        table.valid[:] = False
        cells.values = [None] * len(cells.values)
        line = cells.line(cells.column_fault[0])
        yield line, Fault(f"{table.name}, line {line}, column {name}", cells.column_fault[1])
    if not cells.errors:
        return
    for code in cells.errors:
        cells.values[code] = None
    rows = np.flatnonzero(np.isin(cells.codes, list(cells.errors)))
    table.valid[rows] = False
    for row in rows[: limits.MAX_FAULTS_PER_CAUSE].tolist():
        yield int(table.lines[row]), Fault(table.place(row, name), cells.errors[int(cells.codes[row])])
    if (more := len(rows) - limits.MAX_FAULTS_PER_CAUSE) > 0:
        yield int(table.lines[-1]), Fault(f"{table.name}, column {name}", f"{more:,} more cells have faults")


def _snake_case(heading: str) -> str:
    return re.sub(r"[\W_]+", "_", trimmed(heading).casefold()).strip("_") or trimmed(heading)
