"""Finds the rows that are not data: titles, empty rows, comments, repeated headers and footers.

A row is left out only if it cannot be a damaged row of data. Any other stays in, and is read or refused.
"""

import re
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from indexcalc.files.tables import limits, number_columns
from indexcalc.files.tables.column_spec import CellType, Column
from indexcalc.files.tables.date_formats import possible_dates
from indexcalc.files.tables.header import name_key
from indexcalc.files.tables.number_formats import written_number
from indexcalc.files.tables.raw_cells import Grid, IntArray, non_blank, quoted, trimmed
from indexcalc.model.input_errors import Fault, Warn

_BLANK = r"^[\s\p{Z}\x{200b}]*$"
_TOTAL = re.compile(r"(grand |sub)?totals?\b|(sum|summe|gesamt|count|average)$|合计|总计|小计", re.IGNORECASE)
_NOTE = re.compile(
    r"(sources?|notes?|disclaimer|copyright|generated|exported|downloaded|printed|confidential|end of)\b"
    r"|quelle\b|\(?\d+ (rows?|records?)|[©*]|[-=_]{3}|(数据|资料)?来源|备?注[:\uff1a]|说明|免责",
    re.IGNORECASE,
)
_BREAK = r"(?i)^((grand |sub)?totals?:?$|小计|合计|page \d+( of \d+)?$|---|===|(?-i:#[a-z]))"
_MAX_FOOTER_ROWS = 200


class NonDataRows:
    """Separates a grid's data rows from the rest, and collects the faults of malformed rows."""

    def __init__(self, name: str, grid: Grid, positions: Mapping[Column, int], warn: Warn) -> None:
        self.name, self.grid, self.warn = name, grid, warn
        self.required = {column: at for column, at in positions.items() if column.required}
        self.dated = [at for column, at in self.required.items() if column.kind is CellType.DATE]
        self.numeric = [at for column, at in positions.items() if column.kind in number_columns.KINDS]
        self.last = max(positions.values(), default=0)
        self.faults: list[Fault] = []

    def data_rows(self) -> IntArray:
        grid = self.grid
        keep = ~self._blank()
        keep[self._repeated_headers()] = False
        keep[self._comments()] = False
        keep[self._footer(np.flatnonzero(keep))] = False
        keep[self._breaks(keep)] = False
        self.faults += self._rows_above_header()
        for row, cause in self._malformed(keep):
            keep[row] = False
            if len(self.faults) < limits.MAX_FAULTS_PER_CAUSE:
                self.faults.append(Fault(f"{self.name}, line {grid.lines[row]}", cause))
        return np.flatnonzero(keep)

    def _blank(self) -> np.ndarray:
        rows = np.arange(len(self.grid.lines))
        for position, column in enumerate(self.grid.columns):
            cells = column.take(rows) if position else column
            rows = rows[pc.match_substring_regex(cells, _BLANK).to_numpy()]
            if not len(rows):
                break
        blank = np.zeros(len(self.grid.lines), bool)
        blank[rows] = True
        blank[list(self.grid.ragged)] = False
        return blank

    def _repeated_headers(self) -> list[int]:
        header = self.grid.header[1]
        at = next(iter(self.required.values()), 0)
        rows = np.flatnonzero(pc.equal(self.grid.columns[at], pa.scalar(header[at])).to_numpy()).tolist()
        return [row for row in rows if list(map(name_key, self.grid.row(row))) == list(map(name_key, header))]

    def _comments(self) -> list[int]:
        """Returns the rows that start with "# ". Without the space it may be a symbol, or an Excel error."""
        rows: list[int] = np.flatnonzero(pc.starts_with(self.grid.columns[0], "# ").to_numpy()).tolist()
        self._warn_left_out(rows, "comment")
        return rows

    def _footer(self, rows: IntArray) -> list[int]:
        footer: list[int] = []
        for row in rows[::-1][:_MAX_FOOTER_ROWS].tolist():
            if not self._is_note(cells := self.grid.row(row)):
                footer[:0] = [row] if self._is_sum(cells) else []
                break
            footer.insert(0, row)
        self._warn_left_out(footer, "footer")
        return footer

    def _breaks(self, keep: np.ndarray) -> list[int]:
        """Returns subtotals, page numbers and ruled lines, unless one word alone can be a row of data."""
        if len(self.required) < 2:
            return []
        found = np.flatnonzero(keep & pc.match_substring_regex(self.grid.columns[0], _BREAK).to_numpy())
        rows = [row for row in found.tolist() if self._is_break(self.grid.row(row))]
        self._warn_left_out(rows, "break between rows")
        return rows

    def _is_break(self, cells: Sequence[str]) -> bool:
        words = [trimmed(cells[at]) for at in self.required.values() if at not in self.numeric]
        return not "".join(non_blank(cells)).strip("-=+ ") or (len(non_blank(words)) < 2 <= len(words))

    def _is_sum(self, cells: Sequence[str]) -> bool:
        """Detects a row of numbers with no label. A row that lacks just one key may be damaged data."""
        if sum(at not in self.numeric for at in self.required.values()) < 2:
            return False
        return all(
            at in self.numeric and written_number(cell) for at, cell in enumerate(cells) if trimmed(cell)
        )

    def _warn_left_out(self, rows: list[int], what: str) -> None:
        if rows:
            more = f", with {len(rows) - 1} more" if len(rows) > 1 else ""
            text = quoted(non_blank(self.grid.row(rows[0]))[0])
            self.warn(f"{self.name}, line {self.grid.lines[rows[0]]}: {text} is left out as a {what}{more}")

    def _is_note(self, cells: Sequence[str]) -> bool:
        first, *rest = non_blank(cells)
        if any(_is_date(cells[at]) for at in self.dated) or _is_date(re.split(r"[,;\t| ]", first)[0]):
            return False
        gap = not all(trimmed(cells[at]) for at in self.required.values())
        labelled = bool(_TOTAL.match(first) or _NOTE.match(first))
        prose = (
            len(first.split()) > 4 or bool(re.search(r":( |$)|[\uff1a\u3002]", first)) or not name_key(first)
        )
        if not rest and (prose or (gap and " " in first)):
            return True
        if gap and labelled:
            return True
        if not any(trimmed(cells[at]) == first for at in self.required.values()):
            return gap and prose  # The words are in a column of names, beside a row that is whole.
        if any(trimmed(cells[at]) == first for at in self.dated):
            return labelled or (prose and (gap or any(" " in text for text in rest)))
        if len(self.required) > 1 or first.isupper():  # TOTAL and NOTE are symbols too.
            return prose and (
                gap or (labelled and ":" in first) or any(len(text.split()) > 4 for text in rest)
            )
        return prose or (labelled and all(written_number(text) or _is_date(text) for text in rest))

    def _rows_above_header(self) -> Iterator[Fault]:
        """Reports data above the header, where sorting a sheet can leave it."""
        header = self.grid.header
        for line, cells in self.grid.titles:
            if len(cells) < len(non_blank(header[1])) or max(self.required.values(), default=0) >= len(cells):
                continue
            if len(self.required) > 1 and all(trimmed(cells[at]) for at in self.required.values()):
                place = f"{self.name}, line {line}"
                if self.dated and all(_is_date(cells[at]) for at in self.dated):
                    yield Fault(place, f"is a row of data above the header, which is on line {header[0]}")
                    return
                if not self.dated:
                    self.warn(f"{place}: {quoted(cells[0])} is left out as a title, above the header")

    def _malformed(self, keep: np.ndarray) -> Iterator[tuple[int, str]]:
        grid, header = self.grid, self.grid.header[1]
        advice = f"a cell with {grid.delimiter!r} in it needs quotes"
        for row, cells in grid.ragged.items():
            if keep[row]:
                yield row, f"has {len(cells)} cells, and the header {len(header)}: {advice}"
        if grid.widths is not None:
            needed = max(self.required.values(), default=0)
            for row in np.flatnonzero(keep & (grid.widths <= needed)).tolist():
                yield row, f"ends before the column {quoted(header[needed])}: is the line cut short?"
            for row in self._split_by_comma(grid.widths, keep):
                yield row, f"has more cells than the other rows, and a number may be split in two: {advice}"
            self._warn_of_short_rows(grid.widths, keep)
            for row in np.flatnonzero(keep & self._joined_by_quote()).tolist():
                cause = "a quote opens here and closes in a later row"
                yield row, f"{cause}, which makes one cell of the rows between"
        if grid.delimiter == "," and not trimmed(header[-1]):
            # A trailing comma in the header would hide the cell that an unquoted 1,234 spills into.
            spill = max(at for at, cell in enumerate(header) if trimmed(cell)) + 1
            figures = pc.match_substring_regex(grid.columns[spill], r"^\d+(\.\d+)?$").to_numpy()
            for row in np.flatnonzero(keep & figures).tolist():
                yield row, f"has a number in a column with no name: name the column, or {advice}"

    def _split_by_comma(self, widths: IntArray, keep: np.ndarray) -> Iterator[int]:
        """Yields the rows in which an unquoted 1,234 seems to have pushed the later cells along."""
        if self.grid.delimiter != "," or not keep.any():
            return
        usual = max(len(self.grid.columns), int(widths[keep].min()))
        for row in np.flatnonzero(keep & (widths > usual)).tolist():
            cells = [*self.grid.row(row), ""]
            if any(re.fullmatch(r"\D?\d+,\d[\d.]*", f"{cells[at]},{cells[at + 1]}") for at in self.numeric):
                yield row

    def _warn_of_short_rows(self, widths: IntArray, keep: np.ndarray) -> None:
        rows = np.flatnonzero(keep & (widths <= self.last))
        if len(rows):
            more = f", as in {len(rows) - 1:,} more rows" if len(rows) > 1 else ""
            cause = f"ends before the column {quoted(self.grid.header[1][self.last])}, which is read as blank"
            self.warn(f"{self.name}, line {self.grid.lines[rows[0]]}: {cause}{more}")

    def _joined_by_quote(self) -> np.ndarray:
        """Marks the rows with a multi-line cell that has exactly the delimiters of that many rows."""
        grid = self.grid
        found = np.zeros(len(grid.lines), bool)
        for column in grid.columns if grid.delimiter and len(grid.columns) > 1 else ():
            breaks = pc.count_substring(column, "\n").to_numpy()
            if breaks.any():
                delimiters = pc.count_substring(column, grid.delimiter).to_numpy()
                found |= (breaks > 0) & (delimiters == breaks * (len(grid.columns) - 1))
        return found


def _is_date(cell: str) -> bool:
    try:
        return bool(possible_dates(cell))
    except ValueError:
        return False
