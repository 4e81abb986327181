"""Reads the number columns of a table, deciding the decimal mark from all the cells of each."""

import re
from collections.abc import Sequence
from decimal import Decimal

import numpy as np

from indexcalc.files.tables.column_spec import CellType
from indexcalc.files.tables.distinct_cells import DistinctCells
from indexcalc.files.tables.header import currency_in, in_percent
from indexcalc.files.tables.number_formats import (
    MARK_NAMES,
    WrittenNumber,
    not_a_number,
    percent_of,
    written_number,
)
from indexcalc.files.tables.ratio_columns import as_ratio, is_pair, read_pair
from indexcalc.files.tables.raw_cells import TYPED, quoted
from indexcalc.files.tables.reading_settings import Dialect
from indexcalc.model.precision import parse_number

KINDS = (CellType.NUMBER, CellType.COUNT, CellType.WEIGHT, CellType.FRACTION, CellType.RATIO)
_PLAIN = r"^\x00?\d{1,17}(\.\d{1,18})?$"
_PLAIN_COMMA = r"^\d{1,17},\d{1,18}$"
_EITHER_WAY = r"^[1-9]\d{0,2}[.,]\d{3}$"


def read_number_columns(columns: Sequence[DistinctCells], dialect: Dialect, delimiter: str) -> None:
    parsers = [_NumberColumn(cells) for cells in columns]
    marks = {mark for parser in parsers for mark in parser.proof}
    for parser in parsers:
        if mark := parser.decide(dialect, marks, delimiter):
            parser.read(mark)


class _NumberColumn:
    """Reads one number column: sorts its cells, decides the decimal mark, then parses them."""

    def __init__(self, cells: DistinctCells) -> None:
        self.cells = cells
        self.kind = cells.column.kind
        self.proof: dict[str, int] = {}
        """For each decimal mark, a cell that can be read with no other mark."""
        self.ambiguous: list[int] = []
        """Cells such as 1,234, whose value depends on the mark."""
        self.written: dict[int, WrittenNumber] = {}
        self.pairs: list[int] = []
        self.plain: list[int] = []
        quick = np.zeros(len(cells.texts), bool)
        if self.kind in (CellType.NUMBER, CellType.COUNT):
            quick = self._classify_plain()
        for code in cells.given(np.flatnonzero(~quick).tolist()):
            self._classify(code)

    def _classify_plain(self) -> np.ndarray:
        """Classifies at once the cells that are digits with at most one mark, and returns their mask."""
        cells = self.cells
        points, commas, either = map(cells.matching, (_PLAIN, _PLAIN_COMMA, _EITHER_WAY))
        for mark, found in ((".", points & cells.matching(r"^\d+\.")), (",", commas)):
            if (found & ~either).any():
                self.proof[mark] = int(np.argmax(found & ~either))
        self.ambiguous = np.flatnonzero(either).tolist()
        self.plain = np.flatnonzero(points | commas).tolist()
        return np.asarray(points | commas)

    def _classify(self, code: int) -> None:
        text = self.cells.texts[code]
        if self.kind is CellType.RATIO and is_pair(text):
            self.pairs.append(code)
            return
        number = written_number(text)
        marks = number.marks(self.kind) if number else ""
        if not number or not marks:
            ratio = f"{quoted(text)} is not a ratio such as 2, 1.05 or 3:2"
            self.cells.errors[code] = ratio if self.kind is CellType.RATIO else not_a_number(text)
            return
        self.written[code] = number
        if number.has_mark and len(marks) == 1:
            self.proof.setdefault(marks, code)
        elif number.has_mark:
            self.ambiguous.append(code)

    def decide(self, dialect: Dialect, in_file: set[str], delimiter: str) -> str | None:
        """Returns the decimal mark, or records a column fault and returns None."""
        cells, proof = self.cells, self.proof
        if dialect.decimal and (other := next((mark for mark in proof if mark != dialect.decimal), None)):
            cause = f'has a decimal {MARK_NAMES[other]}, but indices.toml sets decimal = "{dialect.decimal}"'
            cells.column_fault = proof[other], f"{quoted(cells.texts[proof[other]])} {cause}"
        elif len(proof) == 2:
            first, later = sorted(proof, key=lambda mark: proof[mark])
            cause = (
                f"has a decimal {MARK_NAMES[later]}, but {cells.cite(proof[first])} has a {MARK_NAMES[first]}"
            )
            cells.column_fault = proof[later], f"{quoted(cells.texts[proof[later]])} {cause}"
        elif (
            mark := dialect.decimal
            or next(iter(proof), None)
            or self._by_context(dialect, in_file, delimiter)
        ):
            return mark
        else:
            code, hint = self.ambiguous[0], dialect.hint("decimal", ".", ",")
            cause = "is ambiguous: nothing in the column tells a decimal mark from a thousands separator"
            cells.column_fault = code, f"{quoted(cells.texts[code])} {cause}; {hint}"
        return None

    def _by_context(self, dialect: Dialect, in_file: set[str], delimiter: str) -> str | None:
        if not self.ambiguous:
            return "."
        cells = self.cells
        written = {mark for mark in MARK_NAMES if any(mark in cells.texts[code] for code in self.ambiguous)}
        if len(in_file) == 1 and (self.kind in (CellType.NUMBER, CellType.COUNT) or written == in_file):
            return next(iter(in_file))
        if delimiter not in (",", "") or in_file:
            return None
        if written == {"."} and self._may_be_thousands():
            cause = f"the point in {quoted(cells.texts[self.ambiguous[0]])} is read as a decimal point"
            cells.warn_once(
                "point", self.ambiguous[0], f"{cause}. If it marks thousands, {dialect.hint('decimal', ',')}"
            )
        # A point is the folder's own format; and shares are counted in thousands, not thousandths.
        return "." if written == {"."} or (self.kind is CellType.COUNT and written == {","}) else None

    def _may_be_thousands(self) -> bool:
        """Returns True for shares, or for 1.250 beside 987: a format that pads decimals would pad both."""
        padded = any(self.cells.texts[code].endswith("0") for code in self.ambiguous)
        return self.kind is CellType.COUNT or (padded and bool(self.cells.matching(r"^\d{3}$").any()))

    def read(self, mark: str) -> None:
        cells, texts, values = self.cells, self.cells.texts, self.cells.values
        separator = "," if mark == "." else "."
        for code in self.plain:
            text = texts[code]
            values[code] = Decimal(
                text[1:] if text[0] == TYPED else text.replace(separator, "").replace(",", ".")
            )
        cells.read(self.pairs, lambda code: read_pair(cells, code))
        cells.read(self.written, lambda code: self._value(code, mark))
        if self.kind in (CellType.WEIGHT, CellType.FRACTION):
            self._read_as_fractions()
        if self.kind is CellType.NUMBER and (unit := currency_in(cells.heading)):
            cells.currencies = dict.fromkeys(range(len(texts)), unit) | cells.currencies

    def _value(self, code: int, mark: str) -> object:
        cells, number = self.cells, self.written[code]
        text = quoted(cells.texts[code])
        if number.percent and self.kind not in (CellType.WEIGHT, CellType.FRACTION):
            raise ValueError(f"{text} is a percentage, and {cells.column.name} is not one")
        if number.currency and self.kind is not CellType.NUMBER:
            raise ValueError(f"{text} has a currency sign, and {cells.column.name} is not money")
        if number.currency:
            cells.currencies[code] = number.currency
        value = parse_number(number.text(mark))
        if (
            not number.typed
            and re.fullmatch(r"E\+(1[1-9]|0[7-9]|10)", number.exponent)
            and len(number.digits) <= 7
        ):
            cause = f"{text} is how Excel shortens a long number, and its last digits may be lost"
            cells.warn_once("shortened", code, f"{cause}: format the column as Number and save it again")
        if self.kind is CellType.RATIO:
            return as_ratio(cells, code, value)
        return percent_of(value) if number.percent else value

    def _read_as_fractions(self) -> None:
        cells, values = self.cells, self.cells.values
        numbers = {code: number for code, number in self.written.items() if values[code] is not None}
        unsigned = [code for code, number in numbers.items() if not number.percent and values[code]]
        large = [code for code in unsigned if values[code] > 1]
        if in_percent(cells.heading):
            if unsigned and not large and self.kind is CellType.FRACTION:
                cause = f"could be a fraction or, as the header {quoted(cells.heading)} says, a percentage"
                advice = "write % in the cells, or take it out of the header"
                cells.column_fault = unsigned[0], f"{quoted(cells.texts[unsigned[0]])} {cause}: {advice}"
            for code in unsigned:
                values[code] = percent_of(values[code])
        elif large and any(number.percent for number in numbers.values()):
            for code in large:
                cells.errors[code] = (
                    f"{quoted(cells.texts[code])} has no % sign, and others in the column have"
                )
        for code in numbers:
            if self.kind is CellType.FRACTION and not 0 <= values[code] <= 1:
                cells.errors[code] = f"{quoted(cells.texts[code])} is not between 0 and 1: write 0.30 or 30%"
