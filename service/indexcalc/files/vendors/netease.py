"""Converts NetEase's daily quotes of a Chinese stock."""

from itertools import pairwise

from indexcalc.files.prices_and_rates import prices_of
from indexcalc.files.tables import CellType, Column, Row, Table
from indexcalc.files.vendors.vendor_format import Download, DownloadedIndex, FolderRow, Vendor
from indexcalc.model.input_errors import Fault, InputError, Warn, refuse
from indexcalc.model.precision import rounded

_B_SHARES = {"900": "USD", "200": "HKD"}


def _convert(table: Table, warn: Warn) -> Download:
    codes = table.cells["symbol"]
    codes.values = [code.zfill(6) if code and code.isdigit() else code for code in codes.values]
    prices_of(table)
    refuse(table.faults)
    histories: dict[str, list[Row]] = {}
    for row in sorted(table.rows(), key=lambda row: row["date"]):
        if row["close"]:  # Zero while the stock is suspended.
            histories.setdefault(row["symbol"], []).append(row)
    if not histories:
        raise InputError(Fault(table.name, "has no close above zero"))
    for rows in histories.values():
        _warn_of_actions(rows, warn)
    prices = [
        {name: row[name] for name in ("date", "symbol", "close", "volume")}
        for rows in histories.values()
        for row in rows
    ]
    first = min(price["date"] for price in prices)
    members = [symbol for symbol, rows in histories.items() if rows[0]["date"] == first]
    basket = DownloadedIndex(
        dict.fromkeys(members), None, "", first, "equal", ("XSHG",), "CNY", on_request=True
    )
    securities = [_security(rows) for rows in histories.values()]
    return Download("NetEase quotes", {"securities": securities, "prices": prices}, basket)


def _security(rows: list[Row]) -> FolderRow:
    first, symbol = rows[0], rows[0]["symbol"]
    security = {
        "symbol": symbol,
        "name": rows[-1]["name"],
        "exchange": "XSHE" if symbol[0] in "023" else "XSHG" if symbol.startswith(("6", "900")) else None,
        "currency": _B_SHARES.get(symbol[:3], "CNY"),
        "country": "CN",
    }
    if first["market cap"] and first["float cap"]:
        shares = rounded(first["market cap"] / first["close"], 0)
        iwf = rounded(first["float cap"] / first["market cap"], 4)
        if shares > 0 and 0 < iwf <= 1:
            security |= {"shares": shares, "iwf": iwf, "as_of": first["date"]}
    return security


def _warn_of_actions(rows: list[Row], warn: Warn) -> None:
    """Warns of ex-dates. The file lists no actions, but its previous close is adjusted on those days."""
    for before, row in pairwise(rows):
        if row["previous close"] and row["previous close"] != before["close"]:
            cause = f"the previous close is {row['previous close']}, not {before['close']}"
            warn(f"{row.place}: {cause}: {row['symbol']} has an action on {row['date']} for actions.csv")


NETEASE = Vendor(
    "NetEase quotes",
    (
        Column("date", CellType.DATE, True, ("日期",)),
        Column("symbol", CellType.SYMBOL, True, ("股票代码",)),
        Column("name", CellType.TEXT, True, ("名称",), may_be_blank=True),
        Column("close", CellType.NUMBER, True, ("收盘价",), may_be_blank=True),
        Column("previous close", CellType.NUMBER, False, ("前收盘",)),
        Column("volume", CellType.COUNT, False, ("成交量",)),
        Column("market cap", CellType.NUMBER, False, ("总市值",)),
        Column("float cap", CellType.NUMBER, False, ("流通市值",)),
    ),
    _convert,
    marker="股票代码",
)
