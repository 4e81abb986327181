"""Cells from an Excel workbook."""

import datetime as dt
import io
import itertools
from collections.abc import Iterator

from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from indexcalc.files.tables import limits
from indexcalc.files.tables.dialect import Dialect
from indexcalc.files.tables.grid import TYPED, Grid, Line, grid_of
from indexcalc.files.tables.header import Headings, key
from indexcalc.model.faults import Fault, InputError


def workbook_grid(name: str, data: bytes, headings: Headings, dialect: Dialect) -> Grid:
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        sheets = {sheet: _lines(book, sheet) for sheet in _sheet_names(name, book, dialect)}
        tops = {
            sheet: list(itertools.islice(rows, limits.MAX_TITLE_ROWS + 1)) for sheet, rows in sheets.items()
        }
    except CalamineError as error:
        raise InputError(Fault(name, f"the workbook is damaged or has a password: {error}")) from None
    sheet = _choose(name, {sheet: top for sheet, top in tops.items() if top}, headings, dialect)
    top = tops[sheet]
    at = headings.best(top)
    limits.check_shape(name, 1, len(top[at][1]))
    grid = grid_of(top[at], itertools.chain(top[at + 1 :], sheets[sheet]))
    grid.titles = top[:at]
    return grid


def _sheet_names(name: str, book: CalamineWorkbook, dialect: Dialect) -> list[str]:
    if dialect.sheet is None:
        sheets = (sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet)
        return [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible]
    if dialect.sheet not in book.sheet_names:
        raise InputError(
            Fault(name, f"has no sheet {dialect.sheet!r}: {dialect.ask('sheet', *book.sheet_names)}")
        )
    return [dialect.sheet]


def _choose(name: str, tops: dict[str, list[Line]], headings: Headings, dialect: Dialect) -> str:
    if not tops:
        raise InputError(Fault(name, "is empty"))
    headers = {sheet: top[headings.best(top)][1] for sheet, top in tops.items()}
    fitting = [sheet for sheet, header in headers.items() if headings.complete(header)]
    named = [sheet for sheet in fitting if key(sheet) == key(dialect.table)]
    if named and all(headers[sheet] != headers[named[0]] for sheet in fitting if sheet != named[0]):
        return named[0]
    if len(fitting) > 1:
        raise InputError(
            Fault(name, f"more than one sheet has this table: {dialect.ask('sheet', *fitting[:5])}")
        )
    return max(headers, key=lambda sheet: headings.score(headers[sheet]))


def _lines(book: CalamineWorkbook, name: str) -> Iterator[Line]:
    sheet = book.get_sheet_by_name(name)
    if sheet.start is not None:
        for number, row in enumerate(sheet.iter_rows(), 1):
            yield number, [cell if isinstance(cell, str) else _typed(cell) for cell in row]


def _typed(value: object) -> str:
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, float):
        return TYPED + repr(value).removesuffix(".0")
    if isinstance(value, dt.timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{TYPED}{minutes // 60:02.0f}:{minutes % 60:02.0f}:{seconds:02g}"
    return TYPED + str(value)
