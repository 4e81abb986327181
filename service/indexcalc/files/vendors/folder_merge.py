"""Adds a download to a data folder. Nothing is written until all of it is known to fit."""

import itertools
import json
import tomllib
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from pydantic import ValidationError

from indexcalc.files.definitions import read_definitions
from indexcalc.files.folder import DEFINITIONS
from indexcalc.files.symbol_repair import repair_folder_symbols
from indexcalc.files.toml import toml_text
from indexcalc.files.vendors.table_appender import TableAppender
from indexcalc.files.vendors.vendor_format import Download, DownloadedIndex, FolderRow
from indexcalc.model.currency import USD
from indexcalc.model.index_definition import IndexDefinition
from indexcalc.model.input_errors import Fault, InputError, Warn, ignore, refuse
from indexcalc.model.precision import precise
from indexcalc.model.shortened_lists import abridged

BASE_VALUE = 1000
_ORDER = ("securities", "prices", "actions", "fx", "members")
"""Each table is written before those that name its rows."""


@precise
def merge(download: Download, folder: Path, index: str | None, warn: Warn) -> list[str]:
    """Merges a download into a folder, and returns a line of report for each file that changed."""
    if folder.exists() and not folder.is_dir():
        raise InputError(Fault(str(folder), "is not a folder"))
    definitions = folder / DEFINITIONS
    defined = {found.id for found in read_definitions(definitions, ignore)} if definitions.exists() else set()
    basket = _chosen_index(download, index, warn)
    rows = {name: records for name, records in download.tables.items() if records}
    tables = _open(
        folder, {*rows, *(["members"] if basket else [])}, defined, rows.get("securities", []), warn
    )
    contents = {folder / name: content for name, content in download.files.items()}
    contents = {path: new for path, new in contents.items() if not path.exists() or path.read_bytes() != new}
    refuse(Fault(path.name, "is in the folder already, and differs") for path in contents if path.exists())
    report = [f"{path.name}: written" for path in contents]
    if "securities" in rows:
        rows["securities"] = _in_kept_currencies(rows, tables["securities"], bool(defined), warn)
    definition = None
    if basket:
        rows["members"] = _members(basket, tables["members"], warn)
        if basket.date and rows["members"] and basket.id not in defined:
            basket = _weighted(basket, rows["securities"], tables["securities"], warn)
            definition = _with_index(definitions, basket)
    for name, table in tables.items():
        table.add(rows[name], warn)
    changed = [table for table in tables.values() if table.added or table.filled]
    contents |= {table.path: table.content() for table in changed}
    originals = {
        table.source: _backup_path(table.source) for table in changed if table.source and not table.lossless
    }
    report += [_summary(table, originals) for table in changed]
    if basket and definition:
        contents[definitions] = definition
        report.append(f"{DEFINITIONS}: added {basket.id}, at {BASE_VALUE} on {basket.date}")
    _write(folder, contents, originals)
    return report


def _chosen_index(download: Download, index: str | None, warn: Warn) -> DownloadedIndex | None:
    basket = download.basket
    if basket is None or (basket.on_request and index is None):
        if index is not None:
            warn(f"--index {index} is not used: the file has no members")
        return None
    basket = replace(basket, id=basket.id if index is None else index)
    if basket.id is None:
        raise InputError(Fault("--index", "is needed, as the file does not say which index it is of"))
    if basket.on_request and any(
        security["symbol"] == basket.id for security in download.tables["securities"]
    ):
        first = min(price["date"] for price in download.tables["prices"] if price["symbol"] == basket.id)
        basket = replace(basket, members={basket.id: None}, date=first)
    try:
        IndexDefinition.model_validate(_keys(basket) | {"base_date": basket.date or "2000-01-03"})
    except ValidationError as error:
        causes = (item["msg"].removeprefix("Value error, ") for item in error.errors())
        raise InputError(*(Fault("--index", cause) for cause in causes)) from None
    return basket


def _open(
    folder: Path, names: set[str], indices: set[str], securities: list[FolderRow], warn: Warn
) -> dict[str, TableAppender]:
    tables = {name: TableAppender(folder, name) for name in _ORDER if name in names}
    read = {name: appender.table for name, appender in tables.items() if appender.table is not None}
    repair_folder_symbols(read, indices, {security["symbol"] for security in securities}, warn)
    refuse(fault for table in read.values() for fault in table.faults)
    for table in tables.values():
        table.take_rows()
    return tables


def _in_kept_currencies(
    rows: Mapping[str, list[FolderRow]], table: TableAppender, in_use: bool, warn: Warn
) -> list[FolderRow]:
    """Returns the securities, keeping each one's currency. Once an index exists, a blank one stays USD."""
    kept = {record["symbol"]: record["currency"] for record in table.records}
    priced = {price["symbol"] for price in rows.get("prices", ())}
    securities, clashes, blank = [], [], []
    for security in rows["securities"]:
        symbol, currency = security["symbol"], security.get("currency")
        if symbol in priced and currency and kept.get(symbol) not in (None, currency):
            cause = f"{symbol} is in {kept[symbol]}, and the download's closes for it are in {currency}"
            clashes.append(Fault(table.path.name, f"{cause}: import the file into another folder"))
        stays = in_use and symbol in kept and kept[symbol] is None and currency not in (None, USD)
        blank += [f"{symbol} in {currency}"] if stays else []
        securities.append(security | {"currency": None} if stays else security)
    refuse(clashes)
    if blank:
        cause = f"a blank currency means USD and is kept, but the download has {abridged(blank)}"
        warn(f"{table.path.name}: {cause}")
    return securities


def _members(basket: DownloadedIndex, table: TableAppender, warn: Warn) -> list[FolderRow]:
    """Returns the member rows to add. An index keeps its existing members, as its history rests on them."""
    had = {record["symbol"] for record in table.records if record["index"] == basket.id}
    if not had or had == set(basket.members):
        return [
            {"index": basket.id, "symbol": name, "weight": weight} for name, weight in basket.members.items()
        ]
    sides = {
        "only the file has": basket.members.keys() - had,
        "only the folder has": had - basket.members.keys(),
    }
    changes = "; ".join(f"{side} {abridged(sorted(symbols))}" for side, symbols in sides.items() if symbols)
    advice = "Enter the changes in actions.csv, or import the file under another --index"
    warn(f"{table.path.name}: {basket.id} keeps the members that it has ({changes}). {advice}")
    return []


def _weighted(
    basket: DownloadedIndex, securities: list[FolderRow], table: TableAppender, warn: Warn
) -> DownloadedIndex:
    """Gives a second fund in a folder fixed weights, as a security has only one number of shares."""
    held = {security["symbol"]: security.get("shares") for security in securities}
    taken = any(
        (record["shares"], record["iwf"], record["adr_ratio"], record["as_of"])
        not in ((None, None, None, None), (held[record["symbol"]], None, None, basket.date))
        for record in table.records
        if held.get(record["symbol"])
    )
    if basket.weighting != "float_cap" or not taken:
        return basket
    warn(
        f"{table.path.name} has other shares for these stocks, so {basket.id} starts from the fund's weights"
    )
    return replace(basket, weighting="fixed")


def _keys(basket: DownloadedIndex) -> dict[str, object]:
    return {
        "id": basket.id,
        "name": "".join(filter(str.isprintable, basket.name)) or basket.id,
        "calendar": basket.calendars[0] if len(basket.calendars) == 1 else basket.calendars,
        "base_date": basket.date,
        "base_value": BASE_VALUE,
        "weighting": basket.weighting,
        "currencies": [basket.currency],
        "returns": basket.returns,
    }


def _with_index(path: Path, basket: DownloadedIndex) -> bytes:
    """Returns indices.toml as it is, comments included, with one more index at its end."""
    text = toml_text(path.read_bytes()) if path.exists() else ""
    lines = (
        f"{key} = {value if key == 'base_date' else json.dumps(value, ensure_ascii=False)}\n"
        for key, value in _keys(basket).items()
    )
    text += ("" if not text else "\n" if text.endswith("\n") else "\n\n") + "[[index]]\n" + "".join(lines)
    try:
        tomllib.loads(text)
    except ValueError:
        raise InputError(
            Fault(path.name, "cannot be added to: write each index as a table headed [[index]]")
        ) from None
    return text.encode()


def _backup_path(path: Path) -> Path:
    names = (f"{path.name}.bak{number or ''}" for number in itertools.count())
    return next(backup for name in names if not (backup := path.with_name(name)).exists())


def _summary(table: TableAppender, originals: Mapping[Path, Path]) -> str:
    line = f"{table.path.name}: added {table.added:,} row{'' if table.added == 1 else 's'}"
    line += f", and filled blanks in {table.filled:,}" if table.filled else ""
    if table.source and table.source in originals:
        line += f"; the file as it was is {originals[table.source].name}"
    return line


def _write(folder: Path, contents: Mapping[Path, bytes], originals: Mapping[Path, Path]) -> None:
    """Writes drafts, then renames them, so that a full disk stops it before any table has changed."""
    folder.mkdir(parents=True, exist_ok=True)
    drafts = {path: path.with_name(f".{path.name}.new") for path in contents}
    try:
        for path, draft in drafts.items():
            draft.write_bytes(contents[path])
        for original, backup in originals.items():
            backup.write_bytes(original.read_bytes())
        for path, draft in drafts.items():
            draft.replace(path)
        for original in originals:
            if not any(original.samefile(path) for path in contents):
                original.unlink()
    finally:
        for draft in drafts.values():
            draft.unlink(missing_ok=True)
