"""Converts China Securities Index files: an index's weights at a close, or its list of members."""

import re
from decimal import Decimal

from indexcalc.files.tables import CellType, Column, Row, Table
from indexcalc.files.vendors.exchange_names import exchange_code
from indexcalc.files.vendors.vendor_format import Download, DownloadedIndex, FolderRow, Vendor
from indexcalc.model.calendar import calendar_code
from indexcalc.model.input_errors import Fault, InputError, Warn

_MAINLAND = ("XSHG", "XSHE", "BJSE")


def _column(english: str, *chinese: str, kind: CellType = CellType.TEXT, required: bool = False) -> Column:
    """Describes a column by its names. Newer files put both languages in one header."""
    return Column(english, kind, required, tuple(name + english for name in chinese) + chinese)


def _convert(table: Table, warn: Warn) -> Download:
    rows = list(table.rows())
    for column in ("date", "index code"):
        if len(values := {str(row[column]) for row in rows}) > 1:
            raise InputError(
                Fault(table.name, f"has more than one {column}: {', '.join(sorted(values)[:3])}")
            )
    first = rows[0]
    securities = [_security(row) for row in rows]
    members: dict[str, Decimal | None] = {}
    for security, row in zip(securities, rows, strict=True):
        if members.setdefault(security["symbol"], row["weight"]) != row["weight"]:
            raise InputError(row.fault("weight", f"{security['symbol']} is listed twice, with two weights"))
    in_name = re.search(r"(?<![0-9A-Z])([0-9H]\d{5})(?=cons|closeweight)", table.name)
    index = first["index code"] or (in_name[1] if in_name else None)
    calendars = {calendar_code(security["exchange"] or "") for security in securities}
    basket = DownloadedIndex(
        members,
        index.zfill(6) if index and index.isdigit() else index,
        first["index name(eng)"] or first["index name"] or "",
        first["date"],
        "fixed" if "weight" in table else "float_cap",
        tuple(sorted(filter(None, calendars))) or ("XSHG",),
        "HKD" if all(security["currency"] == "HKD" for security in securities) else "CNY",
    )
    kind = f"CSI weights of {basket.date}" if "weight" in table else "CSI member list"
    return Download(kind, {"securities": securities}, basket)


def _security(row: Row) -> FolderRow:
    exchange = exchange_code(row["exchange(eng)"] or row["exchange"])
    symbol, english = row["constituent code"], row["constituent name(eng)"]
    mainland = exchange in _MAINLAND
    return {
        "symbol": symbol.zfill(6) if mainland and symbol.isdigit() else symbol,  # Excel strips the zeros.
        "name": row["constituent name"] or english,
        "exchange": exchange,
        "currency": row["trading currency"] or ("HKD" if exchange == "XHKG" else "CNY"),
        "country": "CN" if mainland else None,
        "english_name": english if row["constituent name"] else None,
    }


CSI = Vendor(
    "CSI weights and member lists",
    (
        _column("constituent code", "成份券代码", "成分券代码", kind=CellType.SYMBOL, required=True),
        _column("exchange", "交易所", required=True),
        _column("exchange(eng)", "交易所英文名称"),
        _column("constituent name", "成份券名称", "成分券名称"),
        _column("constituent name(eng)", "成份券英文名称", "成分券英文名称"),
        _column("date", "日期", kind=CellType.DATE),
        _column("index code", "指数代码", kind=CellType.SYMBOL),
        _column("index name", "指数名称"),
        _column("index name(eng)", "指数英文名称"),
        _column("weight", "权重", kind=CellType.WEIGHT),
        _column("trading currency", "交易货币", kind=CellType.CURRENCY),
    ),
    _convert,
)
