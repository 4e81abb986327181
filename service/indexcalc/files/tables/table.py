"""Defines the parsed table and its rows."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from indexcalc.files.tables.distinct_cells import DistinctCells
from indexcalc.files.tables.raw_cells import IntArray
from indexcalc.files.tables.text_columns import unescaped
from indexcalc.model.input_errors import Fault


@dataclass(frozen=True, slots=True)
class Row:
    """Holds a row. `place` is "actions.csv, line 2". `extras` has other cells, by snake-case header."""

    place: str
    values: Mapping[str, Any]
    extras: Mapping[str, str]

    def __getitem__(self, name: str) -> Any:
        """Returns a cell's value, or None if it is blank or the column is absent."""
        return self.values[name]

    def fault(self, column: str, cause: str) -> Fault:
        return Fault(f"{self.place}, column {column}", cause)


@dataclass(slots=True)
class Table:
    """Holds a parsed table. A faulty row counts in `len`, is not `valid`, and has None in its bad cell."""

    name: str
    lines: IntArray
    valid: np.ndarray
    wanted: tuple[str, ...]
    cells: dict[str, DistinctCells]
    faults: list[Fault] = field(default_factory=list)
    titles: list[list[str]] = field(default_factory=list)
    """The rows above the header."""
    header: list[str] = field(default_factory=list)
    """The names of its columns, wanted or not, in the file's order."""
    other_columns: dict[str, Any] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.lines)

    def __contains__(self, name: str) -> bool:
        """Returns whether the file has the column."""
        return name in self.cells

    def place(self, row: int, column: str = "") -> str:
        return f"{self.name}, line {self.lines[row]}" + (f", column {column}" if column else "")

    def coded(self, name: str) -> tuple[list[Any], IntArray]:
        """Returns a column's values, each spelling once, and for each row a position among them."""
        if name not in self.cells:
            return [None], np.zeros(len(self), np.int32)
        return self.cells[name].values, self.cells[name].codes

    def array(self, name: str) -> np.ndarray:
        """Returns a column as an array of objects."""
        values, codes = self.coded(name)
        return np.fromiter(values, object, len(values))[codes]

    def values(self, name: str) -> list[Any]:
        return list(self.array(name).tolist())

    def rows(self) -> Iterator[Row]:
        """Yields the rows that have no fault."""
        columns = {name: self.values(name) for name in self.wanted}
        others = {name: cells.to_pylist() for name, cells in self.other_columns.items()}
        for row in np.flatnonzero(self.valid).tolist():
            extras = {name: text for name, cells in others.items() if (text := unescaped(cells[row]))}
            yield Row(self.place(row), {name: values[row] for name, values in columns.items()}, extras)
