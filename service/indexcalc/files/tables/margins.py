"""The rows that are not data: titles, empty rows, comments, repeated headers and footers.

A row is left out only if it cannot be a damaged row of data. Any other stays in, and is read or refused.
"""

import re
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from indexcalc.files.tables import limits
from indexcalc.files.tables.columns import Column, Kind
from indexcalc.files.tables.dates import readings
from indexcalc.files.tables.grid import Grid, Numbers, bare, filled, shown
from indexcalc.files.tables.header import key
from indexcalc.files.tables.numbers import spelling
from indexcalc.model.faults import Fault, Warn

_BLANK = r"^[\s\p{Z}\x{200b}]*$"
_TOTAL = re.compile(r"(grand |sub)?totals?\b|(sum|summe|gesamt|count|average)$|合计|总计|小计", re.IGNORECASE)
_NOTE = re.compile(
    r"(sources?|notes?|disclaimer|copyright|generated|exported|downloaded|printed|confidential|end of)\b"
    r"|quelle\b|\(?\d+ (rows?|records?)|[©*]|[-=_]{3}|(数据|资料)?来源|备?注[:\uff1a]|说明|免责",
    re.IGNORECASE,
)
_MAX_FOOTER_ROWS = 200


class Margins:
    def __init__(self, name: str, grid: Grid, positions: Mapping[Column, int], warn: Warn) -> None:
        self.name, self.grid, self.warn = name, grid, warn
        self.required = {column: at for column, at in positions.items() if column.required}
        self.dated = [at for column, at in self.required.items() if column.kind is Kind.DATE]
        self.faults: list[Fault] = []

    def data_rows(self) -> Numbers:
        grid = self.grid
        keep = ~self._blank()
        keep[self._repeated_headers()] = False
        keep[self._comments()] = False
        keep[self._footer(np.flatnonzero(keep))] = False
        self.faults += self._rows_above_header()
        for row, cause in self._misshapen(keep):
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
        return [row for row in rows if list(map(key, self.grid.row(row))) == list(map(key, header))]

    def _comments(self) -> list[int]:
        """Lines that start with "# ". Without the space it may be a symbol, or an error of Excel's."""
        rows: list[int] = np.flatnonzero(pc.starts_with(self.grid.columns[0], "# ").to_numpy()).tolist()
        self._note(rows, "comment")
        return rows

    def _footer(self, rows: Numbers) -> list[int]:
        footer: list[int] = []
        for row in rows[::-1][:_MAX_FOOTER_ROWS].tolist():
            if not self._is_note(self.grid.row(row)):
                break
            footer.insert(0, row)
        self._note(footer, "footer")
        return footer

    def _note(self, rows: list[int], what: str) -> None:
        if rows:
            more = f", with {len(rows) - 1} more" if len(rows) > 1 else ""
            text = shown(filled(self.grid.row(rows[0]))[0])
            self.warn(f"{self.name}, line {self.grid.lines[rows[0]]}: {text} is left out as a {what}{more}")

    def _is_note(self, cells: Sequence[str]) -> bool:
        texts = filled(cells)
        first = texts[0]
        if any(_is_date(cells[at]) for at in self.dated) or _is_date(re.split(r"[,;\t| ]", first)[0]):
            return False
        incomplete = any(
            not bare(cells[at]) and not column.may_be_blank for column, at in self.required.items()
        )
        labelled = _TOTAL.match(first) or _NOTE.match(first)
        prose = len(first.split()) > 3 or len(first) > 40 or bool(re.search(r":( |$)|[\uff1a\u3002]", first))
        if first.isupper() and " " not in first and not (incomplete or self.dated or prose):
            return False  # TOTAL and NOTE are symbols too.
        if labelled and (incomplete or self.dated or len(texts) == 1):
            return True
        if labelled and self.required.keys() and min(self.required.values()) == 0:
            figures = all(spelling(text) or _is_date(text) for text in texts[1:])
            return prose or (figures and len(self.required) == 1)
        if len(texts) == 1:
            return prose or (incomplete and len(first.split()) > 1 and bare(cells[0]) == first)
        return (
            prose
            and first == bare(cells[0])
            and 0 in self.required.values()
            and (incomplete or bool(self.dated))
        )

    def _rows_above_header(self) -> Iterator[Fault]:
        """Sorting a sheet can leave its header among the data."""
        header = self.grid.header
        for line, cells in self.grid.titles:
            if len(cells) < len(filled(header[1])) or max(self.required.values(), default=0) >= len(cells):
                continue
            if len(self.required) > 1 and all(bare(cells[at]) for at in self.required.values()):
                place = f"{self.name}, line {line}"
                if self.dated and all(_is_date(cells[at]) for at in self.dated):
                    yield Fault(place, f"is a row of data above the header, which is on line {header[0]}")
                    return
                if not self.dated:
                    self.warn(f"{place}: {shown(cells[0])} is left out as a title, above the header")

    def _misshapen(self, keep: np.ndarray) -> Iterator[tuple[int, str]]:
        grid, header = self.grid, self.grid.header[1]
        advice = f"a cell with {grid.delimiter!r} in it needs quotes"
        for row, cells in grid.ragged.items():
            if keep[row]:
                yield row, f"has {len(cells)} cells, and the header {len(header)}: {advice}"
        if grid.widths is not None:
            needed = max(self.required.values(), default=0)
            for row in np.flatnonzero(keep & (grid.widths <= needed)).tolist():
                yield row, f"ends before the column {shown(header[needed])}: is the line cut short?"
        if grid.delimiter == "," and not bare(header[-1]):
            # A trailing comma in the header would hide the cell that an unquoted 1,234 spills into.
            spill = max(at for at, cell in enumerate(header) if bare(cell)) + 1
            figures = pc.match_substring_regex(grid.columns[spill], r"^\d+(\.\d+)?$").to_numpy()
            for row in np.flatnonzero(keep & figures).tolist():
                yield row, f"has a number in a column with no name: name the column, or {advice}"


def _is_date(cell: str) -> bool:
    try:
        return bool(readings(cell))
    except ValueError:
        return False
