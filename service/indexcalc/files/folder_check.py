"""Finds everything that can be known to be wrong with a data folder, in one pass."""

from pathlib import Path

from indexcalc.closing.history import calculate
from indexcalc.files.data_warnings import data_warnings
from indexcalc.files.folder import scan_folder
from indexcalc.model.input_errors import InputError, Warn, ignore, refuse
from indexcalc.model.inputs import Inputs
from indexcalc.model.reference_data import ReferenceData


def check_folder(path: Path, warn: Warn) -> Inputs:
    """Warns of what is suspect, then raises `InputError` with every fault."""
    scan = scan_folder(path, warn)
    faults = list(scan.faults)
    try:
        reference = ReferenceData(scan.inputs)
    except InputError as error:
        raise InputError(*(faults or error.faults)) from None
    if scan.inputs.prices or "prices" not in scan.failed:
        for warning in data_warnings(scan.inputs, reference):
            warn(warning)
    try:
        calculate(scan.inputs, ignore if faults else warn, warns_of_non_trading_days=False)
    except InputError as error:
        # With rows dropped, a missing price or rate may be just a consequence. An impossible action is not.
        faults += [
            fault for fault in error.faults if not scan.faults or fault.place.lower().startswith("actions")
        ]
    refuse(faults)
    return scan.inputs
