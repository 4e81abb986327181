"""Repairs symbols that Excel took for values: 000001 saved as 1, 1E5 as 1.00E+05, MAR1 as 1-Mar.

A cell is repaired only where the other tables leave one symbol that it can have been.
"""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from decimal import Decimal

import numpy as np

from indexcalc.files.tables import Table
from indexcalc.files.tables.distinct_cells import DistinctCells
from indexcalc.files.tables.header import name_key
from indexcalc.model.action_types import ACTION_TYPES
from indexcalc.model.input_errors import Fault, Warn

_NUMERIC = re.compile(r"(\d+(\.\d+)?|\d,\d+(?=E))(E\+?\d{1,3})?", re.ASCII | re.IGNORECASE)
_MONTHS = "JAN|FEB|MAR|APR|MAY|JUN|JUL|AUG|SEP|OCT|NOV|DEC"
_AS_EXCEL_WRITES = re.compile(
    rf"(0|[1-9]\d*)(\.\d*[1-9]|\.0)?|\d([.,]\d+)?E\+\d+|TRUE|FALSE|True|False|WAHR|\d\d?-(?i:{_MONTHS})",
    re.ASCII,
)
_SIX_DIGIT_EXCHANGES = ("XSHE", "XKRX", "XKOS", "SHENZHEN")
_ADVICE = "Import the column as Text, or correct it"


def excel_value(symbol: str) -> object:
    """Returns the number, truth value or date that Excel makes of a symbol, or None if it stays text."""
    if _NUMERIC.fullmatch(symbol):
        return Decimal(symbol.replace(",", "."))
    if symbol.upper() in ("TRUE", "FALSE", "WAHR"):
        return "FALSE" if symbol.upper() == "FALSE" else "TRUE"
    if date := re.fullmatch(rf"({_MONTHS})(?:CH|T)?(\d\d?)|(\d\d?)-({_MONTHS})", symbol.upper()):
        return date[1] or date[4], int(date[2] or date[3])
    return None


def possible_originals(symbols: Iterable[str], known: Collection[str]) -> dict[str, list[str]]:
    """Returns, for each unknown symbol that Excel seems to have changed, the known ones it may have been."""
    damaged = [symbol for symbol in symbols if symbol not in known and _AS_EXCEL_WRITES.fullmatch(symbol)]
    by_value: dict[object, list[str]] = {}
    for symbol in sorted(known) if damaged else ():
        by_value.setdefault(excel_value(symbol), []).append(symbol)
    return {symbol: by_value[value] for symbol in damaged if (value := excel_value(symbol)) in by_value}


def repair_folder_symbols(
    tables: Mapping[str, Table], indices: Collection[str], known: Collection[str], warn: Warn
) -> None:
    """Repairs the symbols in all of a folder's tables. `known` are those that a ledger has already."""
    securities = tables.get("securities")
    others = [tables[name] for name in ("members", "prices", "actions") if name in tables]
    listed = set(known)
    if securities is not None:
        _repair_securities(securities, others, known, warn)
        listed |= _symbols(securities.cells["symbol"])
    if (actions := tables.get("actions")) is not None and "other" in actions:
        listed |= _repair_renames(actions, listed, others, warn)
    for table in others:
        repair_symbols(table, "symbol", listed, warn)
        repair_symbols(table, "other", listed, warn)
        repair_symbols(table, "index", indices, warn)


def repair_symbols(table: Table, column: str, known: Collection[str], warn: Warn) -> None:
    """Repairs a column against the symbols that are known to be right."""
    if column not in table:
        return
    cells = table.cells[column]
    present = _symbols(cells)
    intact = _has_leading_zeros(cells)
    repairs = {}
    for symbol, candidates in possible_originals(sorted(present), known).items():
        if len(candidates) == 1 and not (intact and "close" in table):
            repairs[symbol] = candidates[0]
        elif not all(_priced_together(table, symbol, candidate) for candidate in candidates):
            # Prices may be of any security, so 1 among intact symbols need not be 000001.
            cause = f"{symbol} may be what Excel left of {' or '.join(candidates)}, or another security"
            table.faults.append(Fault(_place(table, cells, symbol), f"{cause}. {_ADVICE}"))
    _repair(table, cells, repairs, warn)
    _warn_of_near_misses(table, cells, known, warn)


def repair_tick_symbols(table: Table, known: Collection[str], warn: Warn) -> None:
    """Repairs a tick file's symbols. A feed may carry 1 too, so it is 000001 only if no zeros survive."""
    cells = table.cells["symbol"]
    present = _symbols(cells)
    if not _has_leading_zeros(cells):
        found = possible_originals(sorted(present), known).items()
        repairs = {symbol: was[0] for symbol, was in found if len(was) == 1 and was[0] not in present}
        _repair(table, cells, repairs, warn)
    _warn_of_near_misses(table, cells, known, warn)


def _repair_securities(
    securities: Table, others: Sequence[Table], known: Collection[str], warn: Warn
) -> None:
    cells = securities.cells["symbol"]
    if not _has_leading_zeros(cells):
        repairs = _repairs_from_others(_symbols(cells), others, known)
        for symbol, exchange in zip(securities.values("symbol"), securities.values("exchange"), strict=True):
            if (exchange or "").upper() == "XHKG" and len(repairs.get(symbol, "")) == 6:
                del repairs[symbol]  # Hong Kong's 1 is another company than Shenzhen's 000001.
        _repair(securities, cells, repairs, warn)
    listings = zip(securities.values("symbol"), securities.values("exchange"), strict=True)
    for row, (symbol, exchange) in enumerate(listings):
        if re.fullmatch(r"[1-9]\d{0,4}", symbol or "") and (exchange or "").upper() in _SIX_DIGIT_EXCHANGES:
            cause = (
                f"symbols on {exchange} have six digits: Excel may have taken the leading zeros off {symbol}"
            )
            warn(f"{securities.place(row, 'symbol')}: {cause}, and ticks for {symbol:0>6} will not match it")
            break


def _repair_renames(actions: Table, listed: set[str], others: Sequence[Table], warn: Warn) -> set[str]:
    rows = zip(actions.values("type"), actions.values("other"), strict=True)
    renaming = [name for name, kind in ACTION_TYPES.items() if kind.renames]
    names = {other for kind, other in rows if other and (kind or "").lower() in renaming}
    repairs = _repairs_from_others(names - listed, others, ())
    _repair(actions, actions.cells["other"], repairs, warn)
    return {repairs.get(name, name) for name in names}


def _repairs_from_others(listed: set[str], others: Sequence[Table], known: Collection[str]) -> dict[str, str]:
    """Returns repairs for the table that lists the symbols, from tables that still spell them in full."""
    columns = [_symbols(table.cells["symbol"]) for table in others]
    elsewhere = {symbol for column in columns for symbol in column - listed}
    intact = {symbol for symbol in elsewhere if not _AS_EXCEL_WRITES.fullmatch(symbol)} | set(known)
    return {
        symbol: candidates[0]
        for symbol, candidates in possible_originals(sorted(listed), intact).items()
        if len(candidates) == 1 and not any({symbol, candidates[0]} <= column for column in columns)
    }


def _priced_together(table: Table, first: str, second: str) -> bool:
    """Returns whether `second` has a price on each day that `first` has, which makes them two securities."""
    if "close" not in table:
        return False
    symbols, days = table.array("symbol"), table.array("date")
    return set(days[symbols == first]) <= set(days[symbols == second])


def _repair(table: Table, cells: DistinctCells, repairs: Mapping[str, str], warn: Warn) -> None:
    if repairs:
        symbol, original = next(iter(repairs.items()))
        more = f", and {len(repairs) - 1} more likewise" if len(repairs) > 1 else ""
        what = "took the leading zeros off" if original.lstrip("0") == symbol else "changed"
        warn(f"{_place(table, cells, symbol)}: Excel {what} {original}: {symbol} is read as {original}{more}")
        cells.values = [repairs.get(value, value) for value in cells.values]


def _warn_of_near_misses(table: Table, cells: DistinctCells, known: Collection[str], warn: Warn) -> None:
    unknown_symbols = sorted(symbol for symbol in _symbols(cells) if symbol not in known)
    by_key = {name_key(symbol): symbol for symbol in sorted(known)} if unknown_symbols else {}
    if like := [symbol for symbol in unknown_symbols if name_key(symbol) in by_key]:
        more = f"; {len(like) - 1} more differ likewise" if len(like) > 1 else ""
        cause = f"{like[0]} is not read as {by_key[name_key(like[0])]}, since case and punctuation matter"
        warn(f"{_place(table, cells, like[0])}: {cause}{more}")


def _symbols(cells: DistinctCells) -> set[str]:
    return set(cells.values) - {None}


def _has_leading_zeros(cells: DistinctCells) -> bool:
    return any(re.fullmatch(r"0\d+", symbol) for symbol in _symbols(cells))


def _place(table: Table, cells: DistinctCells, symbol: str) -> str:
    return table.place(int(np.argmax(cells.codes == cells.values.index(symbol))), cells.column.name)
