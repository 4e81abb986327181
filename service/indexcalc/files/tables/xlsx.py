"""Reads the rows of an xlsx workbook.

Calamine lays a sheet out as a full rectangle, and ends the process if that does not fit in memory. It also
reads #N/A as an empty cell. So the XML is measured, and its errors made text, before Calamine sees it.
"""

import io
import re
import zipfile
from collections.abc import Iterator

from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from indexcalc.files.tables import limits
from indexcalc.files.tables.distinct_cells import UNCALCULATED
from indexcalc.files.tables.file_format import ARCHIVE_ERRORS
from indexcalc.files.tables.raw_cells import NumberedRow, Worksheet, typed_cell
from indexcalc.model.input_errors import Fault, InputError

_FILLED_CELL = re.compile(rb"""\sr=["']([A-Za-z]{1,7})(\d{1,12})["'][^<>/]*>""")
_SHARED_CELL = re.compile(rb"""t=["']s["'][^<>]*>\s*<(?:\w+:)?v>(\d{1,12})<""")
_ERROR_TYPE = re.compile(rb"""(?<=\s)t=["']e["'](?=[^<>]*>)""")
_NO_RESULT = re.compile(rb"<c ([^<>]*)><f[ >][^<]*(?:</f>)?(?:<v ?/>|<v></v>)?</c>")


def xlsx_sheets(name: str, data: bytes) -> list[Worksheet]:
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(_checked_copy(name, data)))
    except (CalamineError, *ARCHIVE_ERRORS) as error:
        raise _damaged(name, error) from None
    return [
        Worksheet(sheet.name, sheet.visible == SheetVisibleEnum.Visible, _lines(name, book, sheet.name))
        for sheet in book.sheets_metadata
        if sheet.typ == SheetTypeEnum.WorkSheet
    ]


def _damaged(name: str, error: BaseException) -> InputError:
    return InputError(Fault(name, f"the workbook is damaged or cut short: {error}"))


def _lines(name: str, book: CalamineWorkbook, title: str) -> Iterator[NumberedRow]:
    try:
        sheet = book.get_sheet_by_name(title)
        if sheet.start is not None:
            for number, row in enumerate(sheet.iter_rows(), 1):
                yield number, [cell if isinstance(cell, str) else typed_cell(cell) for cell in row]
    except BaseException as error:  # A panic in Rust is no `Exception`, and its class cannot be imported.
        if isinstance(error, CalamineError | ValueError) or type(error).__name__ == "PanicException":
            raise _damaged(name, error) from None
        raise


def _checked_copy(name: str, data: bytes) -> bytes:
    archive = zipfile.ZipFile(io.BytesIO(data))
    if "xl/workbook.xml" not in archive.namelist():
        raise InputError(Fault(name, "is an xlsb or OpenDocument workbook: save it as xlsx or CSV"))
    size = sum(entry.file_size for entry in archive.infolist())
    limits.check_bytes(name, size, limits.MAX_WORKBOOK_BYTES, "its unpacked size")
    parts = {}
    for entry in archive.infolist():
        with archive.open(entry) as stream:
            parts[entry.filename] = stream.read(entry.file_size)
    strings = next((xml for part, xml in parts.items() if part.lower().endswith("sharedstrings.xml")), b"")
    sheets = [part for part, xml in parts.items() if b"sheetData" in xml and xml is not strings]
    _check_sizes(name, [parts[part] for part in sheets], strings)
    checked = io.BytesIO()
    with zipfile.ZipFile(checked, "w") as copy:
        for part, xml in parts.items():
            copy.writestr(part, _errors_as_text(xml) if part in sheets else xml)
    return checked.getvalue()


def _check_sizes(name: str, sheets: list[bytes], strings: bytes) -> None:
    limits.check_cells(name, strings.count(b"si>") // 2, limits.MAX_WORKBOOK_CELLS)
    lengths = [len(string) for string in re.split(rb"</(?:\w+:)?si>", strings)]
    cells = text_bytes = 0
    for xml in sheets:
        limits.check_cells(name, cells + xml.count(b"c>"), limits.MAX_WORKBOOK_CELLS)
        rows, columns = _extent(xml)
        limits.check_shape(name, rows, columns, limits.MAX_WORKBOOK_CELLS)
        cells += rows * columns
        if max(lengths) * xml.count(b"c>") > limits.MAX_WORKBOOK_BYTES:  # Each cell gets its own copy.
            positions = (int(match[1]) for match in _SHARED_CELL.finditer(xml))
            text_bytes += sum(lengths[at] for at in positions if at < len(lengths))
    limits.check_cells(name, cells, limits.MAX_WORKBOOK_CELLS)
    limits.check_bytes(name, text_bytes, limits.MAX_WORKBOOK_BYTES, "its unpacked size")


def _extent(xml: bytes) -> tuple[int, int]:
    """Returns the last row and column in use. A cell may leave out its address, and follow the one before."""
    rows, letters, start = 0, {b""}, 0
    while start < len(xml):
        end = xml.find(b"<", start + limits.MIB)
        end = len(xml) if end < 0 else end
        if found := _FILLED_CELL.findall(xml, start, end):
            columns, numbers = zip(*found, strict=True)
            letters.update(columns)
            rows = max(rows, *map(int, set(numbers)))
        start = end
    last = 0
    for letter in max(letters, key=lambda column: (len(column), column.upper())).upper():
        last = last * 26 + letter - ord("A") + 1
    if re.search(rb"<(?:\w+:)?c(?! r=)[ >]", xml):
        numbered = (int(match[1]) for match in re.finditer(rb"""row [^<>]*?r=["'](\d{1,12})""", xml))
        counts = [row.count(b"c>") for row in xml.split(b"row>")]
        return max(rows, len(counts) - 1, *numbered), max(last, *counts)
    return rows, last


def _errors_as_text(xml: bytes) -> bytes:
    if b't="e"' in xml or b"t='e'" in xml:
        xml = _ERROR_TYPE.sub(b't="str"', xml)
    return _NO_RESULT.sub(_uncalculated, xml) if b"<f" in xml else xml


def _uncalculated(cell: re.Match[bytes]) -> bytes:
    if b't="str"' in cell[1]:  # Its result is the empty text.
        return cell[0]
    return b'<c %s t="str"><v>%s</v></c>' % (re.sub(rb' t="\w+"', b"", cell[1]), UNCALCULATED.encode())
