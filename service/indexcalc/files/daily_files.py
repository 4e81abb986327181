"""Writes an edition of the daily files, whole or not at all: <root>/<date>/<family>/r<number>/."""

import datetime as dt
import fcntl
import hashlib
import os
import shutil
from collections.abc import Callable, Sequence
from pathlib import Path

from indexcalc.closing.daily_tables import Report
from indexcalc.files.report_writer import write_report

MANIFEST = "SHA256SUMS"
"""In the format that `sha256sum --check` reads."""


def write_edition(
    root: Path, day: dt.date, family: str, number: int, reports: Callable[[], Sequence[Report]]
) -> Path:
    """Writes an edition's folder unless it exists. It appears by one rename, and never changes after."""
    folder = root / str(day) / family / f"r{number}"
    root.mkdir(parents=True, exist_ok=True)
    lock = os.open(root, os.O_RDONLY)
    try:
        fcntl.flock(lock, fcntl.LOCK_EX)
        scratch = root / ".partial"
        shutil.rmtree(scratch, ignore_errors=True)  # What a killed writer left.
        if not folder.exists():
            scratch.mkdir()
            _write(scratch, reports())
            folder.parent.mkdir(parents=True, exist_ok=True)
            scratch.rename(folder)
            for parent in folder.parents[:3]:
                _sync(parent)
    finally:
        os.close(lock)
    return folder


def _write(folder: Path, reports: Sequence[Report]) -> None:
    for report in reports:
        write_report(folder, report)
    lines = []
    for path in sorted(folder.iterdir()):
        with path.open("rb") as file:
            lines.append(f"{hashlib.file_digest(file, 'sha256').hexdigest()}  {path.name}\n")
    (folder / MANIFEST).write_text("".join(lines), encoding="ascii")
    for path in (*folder.iterdir(), folder):
        _sync(path)


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
