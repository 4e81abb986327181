"""Holds the distinct cells of one column, with the value or the error that each was parsed to."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pyarrow.compute as pc

from indexcalc.files.tables.column_spec import CellType, Column
from indexcalc.files.tables.raw_cells import IntArray, quoted, trimmed

_GAPS = {"-", "--", "\u2013", "\u2014", "n/a", "na", "n.a.", "nan", "nat", "null", "none", "\\n", "<na>"}
_EXCEL_GAPS = ("#N/A", "#NV")
_EXCEL_ERRORS = (
    *_EXCEL_GAPS,
    *("#REF!", "#VALUE!", "#DIV/0!", "#NAME?", "#NUM!", "#NULL!", "#SPILL!", "#CALC!", "#WERT!", "#BEZUG!"),
)
UNCALCULATED = "#FORMULA!"
"""Stands for a workbook's formula that was saved without its result."""


class DistinctCells:
    """Holds each distinct cell of a column once, so that a million rows need far fewer parses.

    `codes` gives each row's position in `texts` and `values`. The other mappings go by that position too.
    """

    def __init__(self, column: Column, heading: str, cells: Any, lines: IntArray) -> None:
        self.column = column
        self.heading = heading
        self.lines = lines
        encoded = pc.dictionary_encode(cells.combine_chunks())
        self.distinct = encoded.dictionary
        self.codes: IntArray = encoded.indices.to_numpy()
        self.texts: list[str] = self.distinct.to_pylist()
        self.values: list[Any] = [None] * len(self.texts)
        self.errors: dict[int, str] = {}
        self.currencies: dict[int, str] = {}
        self.column_fault: tuple[int, str] | None = None
        """A fault of the whole column: the code of a cell that shows it, and the cause."""
        self.warnings: dict[str, tuple[int, str]] = {}
        """Warnings, one on each subject."""

    def line(self, code: int) -> int:
        return int(self.lines[np.argmax(self.codes == code)])

    def cite(self, code: int) -> str:
        return f"{quoted(self.texts[code])} on line {self.line(code)}"

    def warn_once(self, subject: str, code: int, text: str) -> None:
        self.warnings.setdefault(subject, (code, text))

    def matching(self, pattern: str) -> Any:
        return pc.match_substring_regex(self.distinct, pattern).to_numpy(zero_copy_only=False)

    def given(self, codes: Iterable[int] | None = None) -> list[int]:
        """Returns the codes of the cells that are not blank, and records errors for missing values."""
        return [code for code in (range(len(self.texts)) if codes is None else codes) if self._is_given(code)]

    def read(self, codes: Iterable[int], parse: Callable[[int], object]) -> None:
        """Stores what `parse` returns for each code, or the `ValueError` that it raises."""
        for code in codes:
            try:
                self.values[code] = parse(code)
            except ValueError as error:
                self.errors[code] = str(error)

    def read_texts(self, parse: Callable[[str], object]) -> None:
        """Parses each given cell from its text alone."""
        self.read(self.given(), lambda code: parse(self.texts[code]))

    def _is_given(self, code: int) -> bool:
        column, text = self.column, trimmed(self.texts[code])
        is_text = column.kind in (CellType.TEXT, CellType.SYMBOL, CellType.CURRENCY)
        if text.startswith("#") and column.kind is not CellType.TEXT:
            if column.may_be_blank and text.startswith(_EXCEL_GAPS):
                self.warn_once("gap", code, f"{quoted(text)} is read as a blank")
                return False
            if cause := _excel_fault(text):
                self.errors[code] = cause
                return False
        if text and (is_text or text.casefold() not in _GAPS):
            return True
        if column.required and not column.may_be_blank:
            self.errors[code] = f"{quoted(text)} is no value, and one is needed" if text else "is blank"
        elif text:
            self.warn_once("gap", code, f"{quoted(text)} is read as a blank")
        return False


def _excel_fault(text: str) -> str | None:
    if text == UNCALCULATED:
        return "is a formula that was saved without its result: open the workbook in Excel and save it"
    if text.startswith(_EXCEL_ERRORS):
        return f"{quoted(text)} is an error that an Excel formula left"
    return None if text.strip("#") else "holds only #, as Excel shows in a column too narrow for its value"
