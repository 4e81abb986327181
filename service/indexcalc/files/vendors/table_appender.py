"""Adds rows to one table of a data folder."""

import contextlib
import gzip
from codecs import BOM_UTF8
from collections.abc import Iterable, Iterator, Mapping
from decimal import Decimal
from fractions import Fraction
from pathlib import Path
from typing import Any

from indexcalc.files.folder_columns import LAYOUTS
from indexcalc.files.row_values import action_type
from indexcalc.files.safe_csv import CsvCell, csv_bytes
from indexcalc.files.tables import CellType, Column, Table, dialect_for, find_table, read_table
from indexcalc.files.tables.encoding import as_utf8
from indexcalc.files.tables.file_format import Format, unpack
from indexcalc.files.tables.reader import EmptyFileError
from indexcalc.files.vendors.vendor_format import FolderRow
from indexcalc.model.action import ratio_text
from indexcalc.model.input_errors import Warn, ignore
from indexcalc.model.precision import ONE, plain, times

_KEYS = {
    "securities": ("symbol",),
    "members": ("index", "symbol"),
    "prices": ("date", "symbol"),
    "actions": ("date", "symbol", "type"),
    "fx": ("date", "currency"),
}
_MUST_AGREE = ("close", "per_usd", "ratio", "amount", "currency", "shares")
_FIGURES = ("shares", "iwf", "as_of")
_VOLUME = Column("volume", CellType.COUNT)


class TableAppender:
    """Adds new rows to a table and fills its blanks. It never changes a value that the table has."""

    def __init__(self, folder: Path, name: str) -> None:
        self.name = name
        self.columns = LAYOUTS[name] + ((_VOLUME,) if name == "prices" else ())
        self.source = find_table(folder, name) if folder.is_dir() else None
        packed = self.source is not None and self.source.name == f"{name}.csv.gz"
        self.path = folder / (f"{name}.csv.gz" if packed else f"{name}.csv")
        self.dialect = dialect_for(self.path)
        self.table: Table | None = None
        self.header: list[str] = []
        self.records: list[FolderRow] = []
        self.added = self.filled = 0
        self.lossless = True
        """Whether writing it again loses nothing of the file, not even its form."""
        if self.source:
            with contextlib.suppress(EmptyFileError):
                self.table = read_table(self.source, self.columns, ignore)

    def take_rows(self) -> None:
        """Copies the existing rows into `records`. Call it after the symbols of `table` are repaired."""
        if self.table is None or self.source is None:
            return
        self.header = list(self.table.header)
        self.records = [{**row.extras, **row.values} for row in self.table.rows()]
        form, data = unpack(self.source)
        text = as_utf8(self.source.name, data, self.dialect) if form is Format.TEXT else b""
        self.lossless = self.source == self.path and text == self._csv().removeprefix(BOM_UTF8).replace(
            b"\r\n", b"\n"
        )

    def add(self, records: Iterable[FolderRow], warn: Warn) -> None:
        known = {self._key(record): record for record in self.records}
        differences: list[str] = []
        for record in records:
            given = {name: value for name, value in record.items() if value not in (None, "")}
            if (old := known.get(self._key(record))) is None:
                known[self._key(record)] = given
                self.records.append(given)
                self.added += 1
            else:
                differences += self._differences(old, given)
                self.filled += _fill(old, given)
        if differences:
            more = f", as are {len(differences) - 1:,} more that differ" if len(differences) > 1 else ""
            warn(f"{self.path.name}: {differences[0]}. The folder's is kept{more}")

    def content(self) -> bytes:
        """Returns the file's bytes. Plain ASCII gets no byte-order mark, as many scripts trip over one."""
        data = self._csv()
        if data.removeprefix(BOM_UTF8).isascii() and not self.dialect.encoding:
            data = data.removeprefix(BOM_UTF8)
        return gzip.compress(data, 6, mtime=0) if self.path.suffix == ".gz" else data

    def _key(self, record: Mapping[str, Any]) -> tuple[object, ...]:
        return tuple(action_type(record[n]) if n == "type" else record[n] for n in _KEYS[self.name])

    def _differences(self, old: FolderRow, new: FolderRow) -> Iterator[str]:
        for name in _MUST_AGREE:
            if old.get(name) and name in new and old[name] != new[name]:
                what = " ".join(map(str, self._key(new)))
                yield f"the {name} of {what} is {old[name]} in the folder and {new[name]} in the download"

    def _csv(self) -> bytes:
        used = {name: None for record in self.records for name, value in record.items() if value is not None}
        ordered = [column.name for column in self.columns if column.name in used or column.required]
        header = list(dict.fromkeys([*self.header, *ordered, *used]))
        return csv_bytes(
            header, ([self._cell(record.get(name)) for name in header] for record in self.records)
        )

    def _cell(self, value: Any) -> CsvCell:
        if isinstance(value, Fraction):  # As a number where that is exact, so that it gets the decimal mark.
            number = Decimal(plain(times(ONE, value)))
            value = number if Fraction(number) == value else ratio_text(value)
        if isinstance(value, Decimal) and self.dialect.decimal == "," and value >= 0:
            return f"{value:f}".replace(".", ",")
        cell: CsvCell = value
        return cell


def _fill(old: FolderRow, new: FolderRow) -> bool:
    """Fills blank cells. Shares, IWF and their date go together, or not at all."""
    has_figures = any(old.get(name) is not None for name in (*_FIGURES, "adr_ratio"))
    blanks = [name for name in new if not old.get(name) and not (name in _FIGURES and has_figures)]
    changes = {name: new[name] for name in blanks if old.get(name) != new[name]}
    old |= changes
    return bool(changes)
