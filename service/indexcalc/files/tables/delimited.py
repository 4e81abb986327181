"""Splits text into cells at commas, semicolons, tabs or bars."""

import csv
import io
import itertools
import re
from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.csv

from indexcalc.files.tables import limits
from indexcalc.files.tables.header import Headings
from indexcalc.files.tables.raw_cells import Grid, NumberedRow, grid_of
from indexcalc.model.input_errors import Fault, InputError

_DELIMITERS = ",;\t|"
# A quote that opens or closes in mid-cell. Arrow would read "12"3 as 123, and an unclosed one to the end.
_WELL_QUOTED = r'\A(?:(?:"(?:[^"\n]|"")*"|[^" \n{0}][^"\n{0}]*|)[\n{0}])*\z'


def delimited_grid(name: str, text: bytes, headings: Headings) -> Grid:
    """Finds the delimiter and the header, and returns the cells. `text` is UTF-8 with Unix line ends."""
    text = text if text.endswith(b"\n") else text + b"\n"
    _check_lines(name, text)
    delimiter, top, at = _find_header(name, text, headings)
    header = top[at]
    limits.check_shape(name, text.count(b"\n"), len(header[1]))
    stream = io.BytesIO(text)
    last_line = header[0] + sum(cell.count("\n") for cell in header[1])
    start = sum(map(len, itertools.islice(stream, last_line)))
    grid = _regular_grid(header, text, start, last_line + 1, delimiter)
    if grid is None:
        grid = grid_of(header, _lines(name, stream, delimiter, last_line + 1))
    grid.titles, grid.delimiter = top[:at], delimiter
    return grid


def _check_lines(name: str, text: bytes) -> None:
    if re.match(rb"\s*<(!doctype|html|\?xml|table|head|meta)", text[:1000], re.IGNORECASE):
        raise InputError(Fault(name, "is a web page or XML, not a table: open it and save it as CSV or xlsx"))
    start = 0
    while start < len(text):
        end = text.rfind(b"\n", start, start + limits.MAX_LINE_BYTES + 1)
        if end < 0:
            line = text.count(b"\n", 0, start) + 1
            limits.check_bytes(f"{name}, line {line}", len(text), limits.MAX_LINE_BYTES, "its length")
        start = end + 1


def _find_header(name: str, text: bytes, headings: Headings) -> tuple[str, list[NumberedRow], int]:
    head = list(itertools.islice(io.BytesIO(text), limits.MAX_TITLE_ROWS + 1))
    candidates = []
    for delimiter in _DELIMITERS:
        if delimiter == "," or any(delimiter.encode() in line for line in head):
            top = list(_top(name, head, delimiter))
            candidates.append((delimiter, top, headings.best(top)))
    return max(candidates, key=lambda c: (headings.score(c[1][c[2]][1]), len(c[1][c[2]][1])))


def _top(name: str, head: list[bytes], delimiter: str) -> Iterator[NumberedRow]:
    """Yields the first lines one by one, so that a stray quote in a title cannot swallow the header."""
    at = 0
    while at < len(head):
        reader = csv.reader(
            map(bytes.decode, head[at : at + 5]), delimiter=delimiter, skipinitialspace=True, strict=True
        )
        try:
            cells, taken = next(reader), reader.line_num
        except csv.Error:
            cells, taken = [cell.strip(' \n"') for cell in head[at].decode().split(delimiter)], 1
        limits.check_shape(f"{name}, line {at + 1}", 1, len(cells))
        yield at + 1, cells
        at += taken


def _regular_grid(
    header: NumberedRow, text: bytes, start: int, first_line: int, delimiter: str
) -> Grid | None:
    """Reads the body quickly with Arrow if each line is one row as wide as the header, else returns None."""
    body = pa.py_buffer(text)[start:]
    if not header[1] or (text.find(b'"', start) >= 0 and not _well_quoted(body, delimiter)):
        return None
    names = [str(position) for position in range(len(header[1]))]
    try:
        table = pyarrow.csv.read_csv(
            body,
            pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=4 * limits.MIB),
            pyarrow.csv.ParseOptions(delimiter=delimiter, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string()), check_utf8=False),
        )
    except pa.ArrowInvalid:
        return None
    if table.num_rows != text.count(b"\n", start):
        return None
    return Grid(header, table.columns, np.arange(first_line, first_line + table.num_rows, dtype=np.int32))


def _well_quoted(body: pa.Buffer, delimiter: str) -> bool:
    import pyarrow.compute as pc

    offsets = pa.py_buffer(np.array([0, body.size], np.int64))
    whole = pa.Array.from_buffers(pa.large_binary(), 1, [None, offsets, body])
    return bool(pc.match_substring_regex(whole, _WELL_QUOTED.format(delimiter))[0].as_py())


def _lines(name: str, stream: io.BytesIO, delimiter: str, first_line: int) -> Iterator[NumberedRow]:
    padding = re.compile(rf'(?<=[^"{delimiter} ]") +(?=[{delimiter}\n])')
    texts = (padding.sub("", line) if '" ' in line else line for line in map(bytes.decode, stream))
    reader = csv.reader(texts, delimiter=delimiter, skipinitialspace=True, strict=True)
    line = first_line
    try:
        for cells in reader:
            if len(cells) > limits.MAX_COLUMNS:
                limits.check_shape(f"{name}, line {line}", 1, len(cells))
            if cells:
                yield line, cells
            line = first_line + reader.line_num
    except csv.Error as error:
        cause = "a quote is not closed, or a cell goes on after its closing quote"
        if "field limit" in str(error):
            cause = (
                f"a cell is over the limit of {csv.field_size_limit():,} characters, or a quote is not closed"
            )
        raise InputError(Fault(f"{name}, line {line}", cause)) from None
