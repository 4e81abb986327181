"""A data folder, or one of its tables, as the model's inputs."""

import datetime as dt
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from indexcalc.files import records
from indexcalc.files.definitions import read_definitions
from indexcalc.files.layouts import CLOSE, DATE, LAYOUTS, SYMBOL
from indexcalc.files.quotes import fx_of, prices_of
from indexcalc.files.tables import Table, find_table, scan_table
from indexcalc.files.tables.reading import EmptyFileError
from indexcalc.model.action import Action
from indexcalc.model.definition import IndexDefinition
from indexcalc.model.faults import Fault, InputError, Warn, refuse
from indexcalc.model.inputs import Daily, Inputs
from indexcalc.model.reference import Reference

DEFINITIONS = "indices.toml"
NEEDED = ("securities", "members", "prices")


def read_folder(path: Path, warn: Warn, *, partial: bool = False) -> Inputs:
    """Raises `InputError` with every fault found. In a `partial` folder any file may be absent."""
    if not path.is_dir():
        raise InputError(Fault(str(path), "is not a folder" if path.exists() else "there is no such folder"))
    failed: dict[str, tuple[Fault, ...]] = {}
    indices: tuple[IndexDefinition, ...] = ()
    try:
        indices = _definitions(path, warn, partial)
    except InputError as error:
        failed["indices"] = error.faults
    tables: dict[str, Table] = {}
    for name in LAYOUTS:
        try:
            if (table := _table(path, name, warn, partial)) is not None:
                tables[name] = table
        except InputError as error:
            failed[name] = error.faults
    if partial and not (indices or tables or failed):
        raise InputError(Fault(str(path), f"holds none of {DEFINITIONS}, {'.csv, '.join(LAYOUTS)}.csv"))
    inputs = _inputs(indices, tables)
    failed |= {name: tuple(table.faults) for name, table in tables.items() if table.faults}
    faults = [fault for name in ("indices", *LAYOUTS) for fault in failed.get(name, ())]
    if faults and not partial:
        faults += _faults_across(inputs, set(failed))
    refuse(faults)
    return inputs


def read_prices(path: Path, warn: Warn, default_date: dt.date | None = None) -> Daily:
    """With a `default_date`, the file needs no dates."""
    table = scan_table(path, (replace(DATE, required=default_date is None), SYMBOL, CLOSE), warn)
    prices = prices_of(table, default_date)
    refuse(table.faults)
    return prices


def read_actions(path: Path, warn: Warn) -> tuple[Action, ...]:
    table = scan_table(path, LAYOUTS["actions"], warn)
    actions = records.actions_of(table)
    refuse(table.faults)
    return actions


def read_fx(path: Path, warn: Warn) -> Daily:
    table = scan_table(path, LAYOUTS["fx"], warn)
    rates = fx_of(table)
    refuse(table.faults)
    return rates


def _definitions(folder: Path, warn: Warn, partial: bool) -> tuple[IndexDefinition, ...]:
    if (folder / DEFINITIONS).exists():
        return read_definitions(folder / DEFINITIONS, warn)
    if partial:
        return ()
    raise InputError(Fault(DEFINITIONS, f"is missing from {folder}"))


def _table(folder: Path, name: str, warn: Warn, partial: bool) -> Table | None:
    path = find_table(folder, name)
    if path is None:
        if name in NEEDED and not partial:
            raise InputError(Fault(f"{name}.csv", f"is missing from {folder}"))
        return None
    try:
        return scan_table(path, LAYOUTS[name], warn)
    except EmptyFileError:
        if name in NEEDED:
            raise
        warn(f"{path.name}: is empty")
        return None


def _inputs(indices: tuple[IndexDefinition, ...], tables: dict[str, Table]) -> Inputs:
    return Inputs(
        indices,
        records.securities_of(tables["securities"]) if "securities" in tables else (),
        records.members_of(tables["members"]) if "members" in tables else (),
        prices_of(tables["prices"]) if "prices" in tables else {},
        records.actions_of(tables["actions"]) if "actions" in tables else (),
        fx_of(tables["fx"]) if "fx" in tables else {},
        records.withholding_of(tables["withholding"]) if "withholding" in tables else (),
        records.holidays_of(tables["holidays"]) if "holidays" in tables else (),
    )


def _faults_across(inputs: Inputs, failed: set[str]) -> Iterator[Fault]:
    """What does not add up between the tables, but for what follows from rows that could not be read."""
    if failed & {"indices", "securities", "holidays"}:
        return
    try:
        Reference(inputs)
    except InputError as error:
        yield from (
            fault for fault in error.faults if not ("members" in failed and "no members" in fault.cause)
        )
