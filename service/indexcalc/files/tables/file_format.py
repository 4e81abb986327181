"""Unpacks gzip and zip, and tells text, workbooks and Parquet apart by content, never by name."""

import enum
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path, PurePosixPath
from typing import IO

from indexcalc.files.tables import limits
from indexcalc.model.input_errors import Fault, InputError

ARCHIVE_ERRORS = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, RuntimeError, ValueError)
"""What the standard library raises for an archive that is cut short, damaged or encrypted."""
_MAX_WRAPPINGS = 3
_TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".xls", ".parquet", ".gz", ".jsonl")
_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
_NOT_TABLES = {
    b"%PDF": "a PDF document",
    b"BZh9": "a bzip2 archive",
    b"\xfd7zXZ": "an xz archive",
    b"7z\xbc\xaf": "a 7-Zip archive",
    b"Rar!\x1a": "a RAR archive",
    b"\x28\xb5\x2f\xfd": "a Zstandard archive",
    b"version https://git-lfs": "a Git LFS pointer, whose content has not been fetched",
}


class Format(enum.Enum):
    """Names the kinds of file that can hold a table."""

    TEXT = enum.auto()
    WORKBOOK = enum.auto()
    PARQUET = enum.auto()


def unpack(path: Path) -> tuple[Format, bytes]:
    data = _content(path)
    try:
        for _ in range(_MAX_WRAPPINGS):
            if data.startswith(b"\x1f\x8b"):
                data = _gunzip(path.name, data)
            elif data.startswith((b"PK\x03\x04", b"PK\x05\x06")):
                archive = zipfile.ZipFile(io.BytesIO(data))
                if _WORKBOOK_PARTS & set(archive.namelist()):
                    return Format.WORKBOOK, data
                data = _unzip(path.name, archive)
            else:
                return _format(path.name, data), data
    except ARCHIVE_ERRORS as error:
        raise InputError(
            Fault(path.name, f"the archive is cut short, damaged or encrypted: {error}")
        ) from None
    raise InputError(Fault(path.name, "is an archive inside archives: unpack it"))


def _content(path: Path) -> bytes:
    try:
        limits.check_bytes(path.name, path.stat().st_size, limits.MAX_FILE_BYTES, "its size")
        if path.is_file():
            return path.read_bytes()
        content = io.BytesIO()
        with path.open("rb") as pipe:
            while block := pipe.read(limits.MIB):
                content.write(block)
                limits.check_bytes(path.name, content.tell(), limits.MAX_FILE_BYTES, "its size")
        return content.getvalue()
    except OSError as error:
        raise InputError(Fault(str(path), f"cannot be read: {error.strerror}")) from None


def _format(name: str, data: bytes) -> Format:
    for magic, what in _NOT_TABLES.items():
        if data.startswith(magic):
            raise InputError(Fault(name, f"is {what}, not a table: save it as CSV, xlsx or Parquet"))
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        return Format.WORKBOOK
    return Format.PARQUET if data.startswith(b"PAR1\x15") else Format.TEXT


def _gunzip(name: str, data: bytes) -> bytes:
    return _bounded(name, lambda: gzip.GzipFile(fileobj=io.BytesIO(data)))


def _unzip(name: str, archive: zipfile.ZipFile) -> bytes:
    files = {PurePosixPath(entry.filename): entry for entry in archive.infolist() if not entry.is_dir()}
    visible = [path for path in files if not path.name.startswith(".") and "__MACOSX" not in path.parts]
    tables = [path for path in visible if path.suffix.lower() in _TABLE_SUFFIXES] or visible
    tables = [path for path in tables if not path.name.lower().startswith(("readme", "license"))] or tables
    if len(tables) != 1:
        listed = ", ".join(repr(str(path)) for path in tables[:5]) or "no file"
        raise InputError(Fault(name, f"a zip archive must hold one table, and this holds {listed}"))
    entry = files[tables[0]]
    limits.check_bytes(name, entry.file_size, limits.MAX_UNPACKED_BYTES, "its unpacked size")
    return _bounded(name, lambda: archive.open(entry))


def _bounded(name: str, opened: Callable[[], IO[bytes] | gzip.GzipFile]) -> bytes:
    """Measures a large stream before it keeps any of it, as an archive's own figures may be false."""
    with opened() as stream:
        start = stream.read(64 * limits.MIB)
        size = len(start)
        if size == 64 * limits.MIB and not re.search(rb"[\r\n]", start):
            limits.check_bytes(f"{name}, line 1", size, limits.MAX_LINE_BYTES, "its unpacked length")
        while block := stream.read(limits.MIB):
            size += len(block)
            limits.check_bytes(name, size, limits.MAX_UNPACKED_BYTES, "its unpacked size")
    if size == len(start):
        return start
    with opened() as stream:
        return stream.read(size)
