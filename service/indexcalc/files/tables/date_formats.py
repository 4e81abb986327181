"""Parses dates and times of day in their usual spellings."""

import contextlib
import datetime as dt
import re
import unicodedata

from indexcalc.files.tables.raw_cells import quoted, trimmed
from indexcalc.model.calendar import FIRST_DAY, LAST_DAY

ANY_ORDER = ""
EXCEL_EPOCH = dt.date(1899, 12, 30)
_SERIALS = range(10_000, 100_000)  # 1927 to 2173. A smaller number is likelier a year or a slip.
_MONTH_NAMES = (
    "january januar janvier enero ene jän",
    "february februar février febrero",
    "march märz mrz mars marzo",
    "april avril abril",
    "may mai mayo",
    "june juni juin junio",
    "july juli juillet julio",
    "august août agosto",
    "september septembre septiembre",
    "october oktober octobre octubre",
    "november novembre noviembre",
    "december dezember décembre diciembre",
)
_CLOCK = r"(\d{1,2}):(\d\d)(?::(\d\d)(?:[.,](\d{1,9}))?)? ?([ap]m)?"
_OFFSET = r"z|utc|gmt|[-+]\d\d(?::?\d\d)?"
DAY_AND_CLOCK = re.compile(rf"(.*?\d日?)(?:t|,? +){_CLOCK} ?({_OFFSET})?", re.ASCII)
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +")
_NUMERIC = re.compile(r"(\d{1,4}) ?([-/. ]) ?(\d{1,2}) ?\2 ?(\d{1,4})\.?", re.ASCII)
_DAY, _MONTH, _YEAR = (
    r"(?P<d>[0-9]{1,2})(?:st|nd|rd|th)?",
    r"(?P<m>[^\W\d]{3,10})",
    r"(?P<y>[0-9]{4}|[0-9]{2})",
)
_GAP = r"[-/., ]"
_UNMISTAKABLE = (
    re.compile(r"(?P<y>\d{4})(?P<m>\d\d)(?P<d>\d\d)(?:\.0+)?", re.ASCII),
    re.compile(r"(?P<y>\d{4}) ?[年년] ?(?P<m>\d{1,2}) ?[月월] ?(?P<d>\d{1,2}) ?[日일]?", re.ASCII),
    re.compile(rf"{_DAY}{_GAP}*{_MONTH}{_GAP}*{_YEAR}"),
    re.compile(rf"{_MONTH}{_GAP}*{_DAY}{_GAP}+{_YEAR}"),
    re.compile(rf"(?P<y>[0-9]{{4}}){_GAP}*{_MONTH}{_GAP}*{_DAY}"),
)


def normalized(cell: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", trimmed(cell)[:100]).lower().removeprefix("'").split())


def possible_dates(cell: str) -> dict[str, dt.date]:
    """Returns the dates that a cell may mean, keyed by order such as "dmy", or by `ANY_ORDER` if plain."""
    text = _WEEKDAY.sub("", normalized(cell))
    if clock := DAY_AND_CLOCK.fullmatch(text):
        if clock[7] in ("z", "utc", "gmt", "+00", "+0000", "+00:00") and int(clock[2]) >= 11:
            raise ValueError(
                f"{quoted(cell)} is a time in UTC, whose date depends on the exchange: give the date"
            )
        text = clock[1]
    found = {}
    for order, parts in _year_month_day(text).items():
        with contextlib.suppress(ValueError):
            found[order] = _date(*parts)
    if re.fullmatch(r"\d{5}([.,]\d+)?", text, re.ASCII) and int(text[:5]) in _SERIALS:
        found[ANY_ORDER] = EXCEL_EPOCH + dt.timedelta(int(text[:5]))
    if not found:
        raise ValueError(f"{quoted(cell)} is not a date such as 2024-03-01")
    if not all(FIRST_DAY <= day <= LAST_DAY for day in found.values()):
        raise ValueError(f"{quoted(cell)} is not between {FIRST_DAY} and {LAST_DAY}")
    return found


def _year_month_day(text: str) -> dict[str, tuple[str, str, str]]:
    """Splits a date's text into year, month and day, once for each order that it may be in."""
    if numeric := _NUMERIC.fullmatch(text):
        first, _, second, third = numeric.groups()
        if len(first) == 4:
            return {ANY_ORDER: (first, second, third)}
        return {"dmy": (third, second, first), "mdy": (third, first, second), "ymd": (first, second, third)}
    for pattern in _UNMISTAKABLE:
        if match := pattern.fullmatch(text):
            return {ANY_ORDER: (match["y"], match["m"], match["d"])}
    return {}


def _date(year: str, month: str, day: str) -> dt.date:
    if len(year) not in (2, 4) or len(day) > 2:
        raise ValueError(year)
    century = 0 if len(year) == 4 else 2000 if int(year) < 50 else 1900
    return dt.date(century + int(year), int(month) if month.isdigit() else _month(month), int(day))


def _month(word: str) -> int:
    (month,) = (
        n for n, names in enumerate(_MONTH_NAMES, 1) if any(x.startswith(word) for x in names.split())
    )
    return month


def time_of_day(cell: str) -> dt.time:
    """Parses "13:00", "1:00 PM", or Excel's fraction of a day."""
    text = normalized(cell).removeprefix("1899-12-30 ").removeprefix("1899-12-31 ")
    with contextlib.suppress(ValueError):
        if re.fullmatch(r"0[.,]\d+", text, re.ASCII):
            return dt.time(*divmod(round(float(text.replace(",", ".")) * 1440), 60))
        if clock := re.fullmatch(_CLOCK, re.sub(r"^(\d+) ?([ap]m)$", r"\1:00\2", text), re.ASCII):
            return dt.time(hour_of(clock[1], clock[5]), int(clock[2]), int(clock[3] or 0))
    raise ValueError(f"{quoted(cell)} is not a time of day such as 13:00")


def hour_of(hour: str, half: str | None) -> int:
    if not half or (half == "pm" and int(hour) > 12):
        return int(hour)
    return int(hour) % 12 + (12 if half == "pm" else 0)
