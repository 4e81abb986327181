"""Parses numbers as locales and spreadsheets write them."""

import functools
import re
import unicodedata
from dataclasses import dataclass
from decimal import Decimal

from indexcalc.files.tables.column_spec import CellType
from indexcalc.files.tables.raw_cells import TYPED, quoted, trimmed

_SIGN = r"(?:[A-Z]{0,3}[$¥]|[€£₹₩₪₺₽฿元円]|[A-Z]{3}|GBp|ZAc|kr\.?|zł|Fr\.)"
_SPELLING = re.compile(
    rf"(?P<minus>[-+]?) ?(?P<before>{_SIGN})? ?(?P<late_minus>-?)"
    r"(?P<digits>[.,]?\d(?:[\d.,' ]*\d)?[.,]?)(?P<exponent>[eE][-+]?\d{1,3})?"
    rf" ?(?:(?P<percent>%)|(?P<after>{_SIGN}|p))?(?P<last_minus>-?)",
    re.ASCII,
)
_ACCOUNTING_ZERO = re.compile(rf"({_SIGN}) ?-|- ?({_SIGN})")
_MULTIPLES = ("MLN", "MIL", "MIO", "BLN", "BIL", "MRD", "THS", "TSD", "BPS", "PCT")
_LOOKALIKES = str.maketrans({"\u2212": "-", "\u2013": "-", "\u2019": "'"})
_MAX_LENGTH = 80


def _grouped(mark: str, separators: str) -> re.Pattern[str]:
    thousands = rf"[1-9]\d{{0,2}}([{separators}])\d{{3}}(?:\1\d{{3}})*"
    lakhs = r"|[1-9]\d?(?:,\d\d)+,\d{3}" if mark == "." else ""
    return re.compile(rf"(?:\d*|{thousands}{lakhs})(?:[{mark}]\d*)?")


_WITH_MARK = {".": _grouped(".", ",' "), ",": _grouped(",", ".' ")}
MARK_NAMES = {".": "point", ",": "comma"}


@dataclass(frozen=True, slots=True)
class WrittenNumber:
    """Holds a number's digits, sign and units, before its decimal mark is known."""

    digits: str
    exponent: str = ""
    negative: bool = False
    percent: bool = False
    currency: str | None = None
    typed: bool = False

    def marks(self, kind: CellType) -> str:
        """Returns the decimal marks under which it is a number: both for "1,234" and for "12"."""
        marks = "".join(mark for mark, pattern in _WITH_MARK.items() if pattern.fullmatch(self.digits))
        never_in_thousands = kind is CellType.FRACTION or self.percent or self.exponent
        if len(marks) == 2 and never_in_thousands:
            return "".join(mark for mark in marks if mark in self.digits) or marks
        return marks

    @property
    def has_mark(self) -> bool:
        return not self.typed and ("." in self.digits or "," in self.digits)

    def text(self, mark: str) -> str:
        whole, _, part = self.digits.partition("." if self.typed else mark)
        digits = re.sub(r"\D", "", whole) + ("." + part if part else "")
        return ("-" if self.negative else "") + digits + self.exponent


@functools.lru_cache(maxsize=4096)
def written_number(cell: str) -> WrittenNumber | None:
    text = trimmed(cell)
    if len(text) > _MAX_LENGTH:
        return None
    if not text.isascii():
        if any(unicodedata.category(character) == "No" for character in text):  # A footnote's ¹ is no digit.
            return None
        text = unicodedata.normalize("NFKC", text).translate(_LOOKALIKES)
    text = re.sub(r" {2,}", " ", text).removeprefix("'")
    if nil := _ACCOUNTING_ZERO.fullmatch(text):
        return WrittenNumber("0", currency=nil[1] or nil[2])
    bracketed = re.fullmatch(r"([^\d(]*)\((.*)\)", text)
    match = _SPELLING.fullmatch(bracketed[1] + bracketed[2] if bracketed else text)
    if not match or (match["before"] and match["after"]) or match["after"] in _MULTIPLES:
        return None
    minuses = (match["minus"] + match["late_minus"] + match["last_minus"]).count("-") + bool(bracketed)
    if minuses > 1:
        return None
    currency = match["before"] or match["after"]
    typed = cell.startswith(TYPED)
    return WrittenNumber(
        match["digits"], match["exponent"] or "", bool(minuses), bool(match["percent"]), currency, typed
    )


def not_a_number(cell: str) -> str:
    """Returns the error message for a cell that is not a number."""
    if cell.startswith(TYPED) and re.match(r"\d+(:|-\d\d-)", trimmed(cell)):
        return f"{quoted(cell)} is a date or time, not a number: Excel may have taken the number for one"
    return f"{quoted(cell)} is not a number"


def percent_of(value: Decimal) -> Decimal:
    """Divides by 100 exactly, whatever the context's precision."""
    return Decimal(f"{value:f}E-2")
