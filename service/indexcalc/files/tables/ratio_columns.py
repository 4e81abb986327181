"""Reads ratios, allowing for Excel, which takes 2:1 for a time of day and 1/2 for a date."""

import math
import re
import unicodedata
from decimal import Decimal
from fractions import Fraction

from indexcalc.files.tables.distinct_cells import DistinctCells
from indexcalc.files.tables.raw_cells import TYPED, quoted, trimmed
from indexcalc.model.action import parse_ratio

_CLOCK = re.compile(r"(?:1899-12-3[01][ T])?(\d{1,4}):(\d\d)(?::(\d\d(?:\.\d+)?))? ?([AP]M)?", re.IGNORECASE)
_DATE = re.compile(r"\d{1,2}[-. ]+[^\W\d]{3,9}\.?|[^\W\d]{3,9}[-. ]+\d\d|\d+[-/.]\d+[-/.]\d+.*|\d+月\d+日")
_ADVICE = "format the column as Text and type the ratio again"
_MINUTES_A_DAY = 1440
_SERIAL_DATES = range(36_526, 55_000)  # The years 2000 to 2050.


def is_pair(cell: str) -> bool:
    """Returns whether a cell is written as two numbers, such as 3:2, or as a date made from them."""
    text = _text(cell)
    return bool(re.search(r"[:/]|for", text, re.IGNORECASE) or _DATE.fullmatch(text))


def read_pair(cells: DistinctCells, code: int) -> Fraction:
    cell = cells.texts[code]
    text = _text(cell)
    clock = _CLOCK.fullmatch(text)
    if clock and (clock[3] or clock[4] or clock[2].startswith("0")):
        hours, minutes = int(clock[1]), int(clock[2])
        if clock[4]:
            hours = hours % 12 + (12 if clock[4].upper() == "PM" else 0)
        if not hours or not minutes or float(clock[3] or 0):
            raise ValueError(f"{quoted(cell)} is a time, which Excel may have made of a ratio: {_ADVICE}")
        if 1 < hours < 10 and minutes % 10 == 0 and math.gcd(hours, minutes) > 1:
            choices = f"{hours}:{minutes} or of 1:{(hours - 1) * 60 + minutes}"
            raise ValueError(f"{quoted(cell)} is the time that Excel makes of {choices}: {_ADVICE}")
        cells.warn_once(
            text, code, f"Excel made the time {quoted(cell)} of a ratio: it is read as {hours}:{minutes}"
        )
        return Fraction(hours, minutes)
    if cell.startswith(TYPED) or _DATE.fullmatch(text):
        raise ValueError(f"{quoted(cell)} is a date, which Excel makes of a ratio such as 1/2: {_ADVICE}")
    if re.search(r"(?<!\d)[1-9]\d{0,2},\d{3}(?!\d)", text):
        raise ValueError(
            f"the comma in {quoted(cell)} could be a decimal mark or not: write the ratio without it"
        )
    try:
        return parse_ratio(text.replace(",", "."))
    except ValueError:
        raise ValueError(f"{quoted(cell)} is not a ratio such as 2, 1.05 or 3:2") from None


def as_ratio(cells: DistinctCells, code: int, value: Decimal) -> Fraction:
    """Returns a ratio given as one number. Raises `ValueError` if that is Excel's form of a time or date."""
    ratio, text = Fraction(value), quoted(cells.texts[code])
    if ratio.denominator == 1 and ratio.numerator in _SERIAL_DATES and ratio % 100:
        raise ValueError(
            f"{text} is Excel's number for a date, which it makes of a ratio such as 1/2: {_ADVICE}"
        )
    minutes = round(ratio * _MINUTES_A_DAY)
    time = Fraction(minutes, _MINUTES_A_DAY)
    decimals = len(f"{value:f}".partition(".")[2].rstrip("0"))
    if decimals >= 5 and minutes > 60 and minutes % 60 and abs(ratio - time) * 10 ** min(decimals, 12) < 1:
        pair = f"{minutes // 60}:{minutes % 60}"
        cause = f"{text} is Excel's number for the time {pair}, which it makes of a ratio"
        likely = minutes % 10 == 0 and minutes < 360  # 0.055555556 is 1:20 more often than 1:18.
        if decimals >= 7 and (likely or (time.denominator > 40 and time.numerator > 1)):
            raise ValueError(f"{cause}: {_ADVICE}. If the number is meant, write it as {value}:1")
        cells.warn_once(text, code, f"{cause}. It is read as the number that it is")
    return ratio


def _text(cell: str) -> str:
    text = unicodedata.normalize("NFKC", trimmed(cell)[:100]).removeprefix("'")
    return text[2:-1] if text.startswith('="') and text.endswith('"') else text
