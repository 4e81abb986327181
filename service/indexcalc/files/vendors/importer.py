"""Adds a vendor's download to a data folder, and says what the folder still needs."""

from collections.abc import Iterator
from pathlib import Path

from indexcalc.closing.history import calculate
from indexcalc.files.folder import scan_folder
from indexcalc.files.vendors.folder_merge import merge
from indexcalc.files.vendors.missing_data import missing_data
from indexcalc.files.vendors.recognition import read_download
from indexcalc.model.input_errors import InputError, Warn, ignore
from indexcalc.model.suggested_commands import command

_MAX_FAULTS_SHOWN = 10


def import_download(file: Path, folder: Path, index: str | None, warn: Warn) -> Iterator[str]:
    """Imports a file into a folder, and yields the lines of the report."""
    download = read_download(file, warn)
    changes = merge(download, folder, index, warn)
    yield f"{file.name}: {download.kind}"
    yield from changes or ["Nothing is new: the folder is as it was."]
    missing = _missing(folder)
    yield from (f"Still missing: {gap}" for gap in missing[:_MAX_FAULTS_SHOWN])
    if len(missing) > _MAX_FAULTS_SHOWN:
        yield f"For {len(missing) - _MAX_FAULTS_SHOWN} more, run: {command('check', folder)}"
    if not missing:
        yield f"Nothing is missing. Next: {command('load', folder)}"


def _missing(folder: Path) -> list[str]:
    try:
        scan = scan_folder(folder, ignore, partial=True)
        if found := list(map(str, scan.faults)) or list(missing_data(scan.inputs)):
            return found
        calculate(scan.inputs, ignore)
    except InputError as error:
        return list(map(str, error.faults))
    return []
