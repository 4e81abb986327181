"""Chooses the sheet of a workbook that holds the table, and reads its cells."""

import itertools

from indexcalc.files.tables import limits
from indexcalc.files.tables.header import Headings, name_key
from indexcalc.files.tables.raw_cells import Grid, NumberedRow, Worksheet, grid_of
from indexcalc.files.tables.reading_settings import Dialect
from indexcalc.model.input_errors import Fault, InputError


def workbook_grid(name: str, data: bytes, headings: Headings, dialect: Dialect) -> Grid:
    sheets = {sheet.name: sheet.lines for sheet in _candidates(name, _sheets(name, data), dialect)}
    tops = {
        sheet: list(itertools.islice(lines, limits.MAX_TITLE_ROWS + 1)) for sheet, lines in sheets.items()
    }
    tops = {sheet: top for sheet, top in tops.items() if top}
    if not tops:
        return grid_of((1, []), ())
    sheet = _choose(name, tops, headings, dialect)
    top = tops[sheet]
    at = headings.best(top)
    grid = grid_of(top[at], itertools.chain(top[at + 1 :], sheets[sheet]))
    grid.titles = top[:at]
    return grid


def _sheets(name: str, data: bytes) -> list[Worksheet]:
    if data.startswith(b"PK"):
        from indexcalc.files.tables.xlsx import xlsx_sheets

        return xlsx_sheets(name, data)
    from indexcalc.files.tables.xls import xls_sheets

    return xls_sheets(name, data)


def _candidates(name: str, sheets: list[Worksheet], dialect: Dialect) -> list[Worksheet]:
    if dialect.sheet is None:
        return [sheet for sheet in sheets if sheet.visible]
    if named := [sheet for sheet in sheets if sheet.name == dialect.sheet]:
        return named
    advice = dialect.hint("sheet", *(sheet.name for sheet in sheets[:5]))
    raise InputError(Fault(name, f"has no sheet {dialect.sheet!r}: {advice}"))


def _choose(name: str, tops: dict[str, list[NumberedRow]], headings: Headings, dialect: Dialect) -> str:
    headers = {sheet: top[headings.best(top)][1] for sheet, top in tops.items()}
    fitting = [sheet for sheet, header in headers.items() if headings.complete(header)]
    named = [sheet for sheet in fitting if name_key(sheet) == name_key(dialect.table)]
    # Another sheet with the very same header may be the table's second half.
    if named and all(headers[sheet] != headers[named[0]] for sheet in fitting if sheet != named[0]):
        return named[0]
    if len(fitting) > 1:
        advice = dialect.hint("sheet", *fitting[:5])
        raise InputError(Fault(name, f"more than one sheet could be this table: {advice}"))
    return max(headers, key=lambda sheet: headings.score(headers[sheet]))
