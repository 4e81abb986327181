"""Writes CSV that opens correctly in a spreadsheet, and in which no text runs as a formula."""

import csv
import datetime as dt
import io
import os
import re
import stat
import sys
from collections.abc import Iterable, Iterator, Sequence
from decimal import Decimal
from pathlib import Path
from typing import TextIO

CsvCell = str | Decimal | int | dt.date | None
"""Give numbers as Decimal or int: the text "-1" is guarded like any other."""

FORMULA = re.compile(r"'*\s*[-=+@\t\r\uff1d\uff0b\uff0d\uff20]")
"""Text that a spreadsheet would run, or that looks guarded already. An apostrophe goes before either."""
_RATIO_COLUMNS = ("ratio", "adr_ratio")


def cell_text(cell: CsvCell) -> str:
    if isinstance(cell, str):
        return f"'{cell}" if FORMULA.match(cell) else cell
    if isinstance(cell, Decimal):
        return f"{cell:f}"
    return "" if cell is None else str(cell)


def row_texts(header: Sequence[str], rows: Iterable[Sequence[CsvCell]]) -> Iterator[list[str]]:
    """Yields each row as text that a spreadsheet will neither run nor mistake for a time."""
    ratios = [at for at, name in enumerate(header) if name in _RATIO_COLUMNS]
    for row in rows:
        texts = list(map(cell_text, row))
        for at in ratios:
            texts[at] = _not_a_time(texts[at])
        yield texts


def _not_a_time(ratio: str) -> str:
    """Rewrites 3:2 as 1.5 and 1:3 as 1-for-3, as Excel would take both for times of day."""
    if not (pair := re.fullmatch(r"([0-9]+):([1-9][0-9]*)", ratio)):
        return ratio
    ten_thousandths, rest = divmod(int(pair[1]) * 10_000, int(pair[2]))
    if rest:
        return f"{pair[1]}-for-{pair[2]}"
    return f"{Decimal(f'{ten_thousandths}E-4'):f}".rstrip("0").rstrip(".")


def csv_bytes(header: Sequence[str], rows: Iterable[Sequence[CsvCell]]) -> bytes:
    """Returns CSV as UTF-8 with a byte-order mark, without which Excel garbles Chinese names."""
    return _csv_text(header, rows, "\r\n").encode("utf-8-sig")


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[CsvCell]]) -> None:
    path.write_bytes(csv_bytes(header, rows))


def print_csv(header: Sequence[str], rows: Iterable[Sequence[CsvCell]]) -> None:
    """Prints CSV to stdout, as UTF-8 whatever the locale.

    Text beyond ASCII that starts a file gets the byte-order mark that Excel needs. A pipe never does.
    """
    text = _csv_text(header, rows, "\n")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8", newline="\n")
    if not text.isascii() and _starts_a_file(sys.stdout):
        sys.stdout.write("\ufeff")
    sys.stdout.write(text)
    sys.stdout.flush()


def _starts_a_file(stream: TextIO) -> bool:
    stream.flush()
    try:
        status = os.fstat(stream.fileno())
    except (OSError, ValueError):
        return False
    return stat.S_ISREG(status.st_mode) and status.st_size == 0


def _csv_text(header: Sequence[str], rows: Iterable[Sequence[CsvCell]], line_end: str) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator=line_end)
    writer.writerow(map(cell_text, header))
    writer.writerows(row_texts(header, rows))
    return text.getvalue()
