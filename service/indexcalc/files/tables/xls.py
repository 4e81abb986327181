"""Reads an Excel 97 to 2003 workbook with xlrd, which, unlike Calamine, tells #N/A from an empty cell."""

import datetime as dt
import io
from collections.abc import Iterator
from typing import Any

import xlrd

from indexcalc.files.tables import limits
from indexcalc.files.tables.raw_cells import NumberedRow, Worksheet, typed_cell
from indexcalc.model.input_errors import Fault, InputError

_ENCRYPTED = "EncryptedPackage".encode("utf-16-le")
_LONGEST_DURATION_DAYS = 1_000


def xls_sheets(name: str, data: bytes) -> list[Worksheet]:
    if _ENCRYPTED in data:
        raise InputError(Fault(name, "the workbook has a password: save it without one"))
    limits.check_bytes(name, len(data), limits.MAX_WORKBOOK_BYTES, "its size")
    try:
        book = xlrd.open_workbook(file_contents=data, logfile=io.StringIO(), ragged_rows=True)
    except MemoryError:
        raise
    except Exception as error:  # Damage surfaces as whatever it first trips over.
        raise InputError(
            Fault(name, f"the workbook is damaged, cut short or has a password: {error}")
        ) from None
    limits.check_cells(
        name, sum(sheet.nrows * sheet.ncols for sheet in book.sheets()), limits.MAX_WORKBOOK_CELLS
    )
    return [
        Worksheet(sheet.name, not sheet.visibility, _lines(sheet, book.datemode)) for sheet in book.sheets()
    ]


def _lines(sheet: Any, datemode: int) -> Iterator[NumberedRow]:
    for at in range(sheet.nrows):
        cells = [_text(cell.ctype, cell.value, datemode) for cell in sheet.row(at)]
        yield at + 1, cells + [""] * (sheet.ncols - len(cells))


def _text(kind: int, value: Any, datemode: int) -> str:
    if kind == xlrd.XL_CELL_ERROR:
        return str(xlrd.error_text_from_code.get(value, "#VALUE!"))
    if kind == xlrd.XL_CELL_BOOLEAN:
        return typed_cell(bool(value))
    if kind == xlrd.XL_CELL_DATE and 0 <= value < _LONGEST_DURATION_DAYS:
        return typed_cell(dt.timedelta(milliseconds=round(value * 86_400_000)))
    if kind == xlrd.XL_CELL_DATE and 0 < value < 2_000_000:
        return typed_cell(xlrd.xldate_as_datetime(value, datemode)).removesuffix(" 00:00:00")
    return value.encode(errors="replace").decode() if isinstance(value, str) else typed_cell(value)
