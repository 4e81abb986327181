"""Reads a column of timestamps into the two forms that a tick may have: ISO 8601, or an epoch number."""

import datetime as dt
import re
from decimal import Decimal
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa

from indexcalc.files.tables.date_columns import read_date_columns
from indexcalc.files.tables.date_formats import DAY_AND_CLOCK, EXCEL_EPOCH, hour_of, normalized
from indexcalc.files.tables.distinct_cells import DistinctCells
from indexcalc.files.tables.number_formats import written_number
from indexcalc.files.tables.raw_cells import TYPED, quoted
from indexcalc.files.tables.reading_settings import Dialect

_READY = r"^\x00?(\d{4}-\d\d-\d\d[Tt ]\d\d:\d\d:\d\d(\.\d{1,12})?([Zz]|[+-]\d\d:?\d\d)|\d{9,19}(\.\d{1,9})?)$"
_COMPACT = r"^\x00?((?:19|20)\d{6})(\d\d)(\d\d)(\d\d)(\d{3})?$"
"""20240305093000, which as an epoch number would be past the year 2500."""
_SERIAL = re.compile(r"\d{5}[.,](\d+)", re.ASCII)
_SERIAL_DECIMALS = 8
"""A millisecond is 0.00000001 of a day."""


def read_timestamp_column(cells: DistinctCells, dialect: Dialect) -> None:
    ready = cells.matching(_READY) & ~cells.matching(_COMPACT)
    for code in np.flatnonzero(ready).tolist():
        cells.values[code] = cells.texts[code].removeprefix(TYPED)
    spelled: dict[int, re.Match[str]] = {}
    epochs = []
    for code in cells.given(np.flatnonzero(~ready).tolist()):
        if match := DAY_AND_CLOCK.fullmatch(_spelled_out(cells.texts[code])):
            spelled[code] = match
        else:
            epochs.append(code)
    cells.read(epochs, lambda code: _epoch(cells, code))
    if spelled:
        _read_spelled(cells, spelled, dialect)


def _spelled_out(cell: str) -> str:
    text = normalized(cell)
    if compact := re.fullmatch(_COMPACT, text):
        return compact.expand(r"\1 \2:\3:\4.\5").removesuffix(".")
    if (serial := _SERIAL.fullmatch(text)) and (cell.startswith(TYPED) or len(serial[1]) >= _SERIAL_DECIMALS):
        since = dt.timedelta(milliseconds=round(Decimal(text.replace(",", ".")) * 86_400_000))
        return str(dt.datetime.combine(EXCEL_EPOCH, dt.time()) + since)
    return f"{text} 00:00:00" if cell.startswith(TYPED) and re.fullmatch(r"\d{4}-\d\d-\d\d", text) else text


def _epoch(cells: DistinctCells, code: int) -> str:
    cell = cells.texts[code]
    number = written_number(cell)
    marks = "" if not number or number.currency or number.percent else number.marks(cells.column.kind)
    if not number or not marks:
        raise ValueError(f"{quoted(cell)} is not a date and time such as 2024-03-01T14:30:00Z")
    if (not number.typed and "E" in number.exponent and len(number.digits) < 11) or _SERIAL.fullmatch(cell):
        cause = f"{quoted(cell)} is a time that Excel has shortened, and its last digits are lost"
        advice = "use the file as it was, or write times as ISO 8601"
        cells.column_fault = cells.column_fault or (code, f"{cause}: {advice}")
    return f"{Decimal(number.text(marks[0])):f}"


def _read_spelled(cells: DistinctCells, spelled: dict[int, re.Match[str]], dialect: Dialect) -> None:
    codes = list(spelled)
    first_lines = np.zeros(len(cells.texts), np.int64)
    first_lines[cells.codes[::-1]] = cells.lines[::-1]
    texts = pa.chunked_array([[match[1] for match in spelled.values()]], pa.string())
    days = DistinctCells(cells.column, cells.heading, texts, first_lines[codes])
    read_date_columns([days], dialect)
    if days.column_fault:
        cells.column_fault = codes[int(np.argmax(days.codes == days.column_fault[0]))], days.column_fault[1]
        return
    for (code, match), at in zip(spelled.items(), days.codes.tolist(), strict=True):
        if not match[7] and not dialect.timezone:
            advice = dialect.hint("timezone", "America/New_York", "Asia/Shanghai", "UTC")
            cells.errors[code] = f"{quoted(cells.texts[code])} has no offset from UTC: add one, or {advice}"
        elif at in days.errors:
            cells.errors[code] = days.errors[at]
        else:
            try:
                cells.values[code] = _iso(days.values[at], match, dialect.timezone or "UTC")
            except (ValueError, TypeError):
                cells.errors[code] = f"{quoted(cells.texts[code])} is not a date and time"
    if all(match[4] is None for match in spelled.values()):
        cells.warn_once(
            "seconds", codes[0], "the times have no seconds, which Excel drops when it saves as CSV"
        )


def _iso(day: dt.date, match: re.Match[str], zone: str) -> str:
    _, hour, minute, second, fraction, half, offset = match.groups()
    time = dt.time(hour_of(hour, half), int(minute), int(second or 0))
    if not offset:
        offset = dt.datetime.combine(day, time, ZoneInfo(zone)).strftime("%z")
    return f"{day}T{time}{'.' + fraction if fraction else ''}{'Z' if offset.isalpha() else offset}"
