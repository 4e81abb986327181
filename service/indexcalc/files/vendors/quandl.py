"""Converts Quandl's WIKI prices: the closes as traded, never the adjusted ones, with dividends and splits."""

from decimal import Decimal
from fractions import Fraction

from indexcalc.files.prices_and_rates import prices_of
from indexcalc.files.tables import CellType, Column, Row, Table
from indexcalc.files.vendors.vendor_format import Download, DownloadedIndex, FolderRow, Vendor
from indexcalc.model.input_errors import Fault, InputError, Warn, refuse
from indexcalc.model.precision import plain, times

_MAX_DENOMINATOR = 1_000


def _convert(table: Table, warn: Warn) -> Download:
    closes = {day: quotes for day, quotes in prices_of(table).items() if quotes}
    refuse(table.faults)
    if not closes:
        raise InputError(Fault(table.name, "has no close above zero"))
    prices, actions = [], []
    for row in table.rows():
        key = {"date": row["date"], "symbol": row["symbol"]}
        volume = None if row["volume"] is None else Decimal(plain(row["volume"]))
        if row["close"]:
            prices.append(key | {"close": row["close"], "volume": volume})
        actions += [key | action for action in _actions(row)]
    securities = [
        {"symbol": symbol, "currency": "USD", "country": "US"} for symbol in table.coded("symbol")[0]
    ]
    first = min(closes)
    basket = DownloadedIndex(
        dict.fromkeys(closes[first]), None, "", first, "equal", returns=("price", "total"), on_request=True
    )
    tables = {"securities": securities, "prices": prices, "actions": actions}
    return Download("Quandl prices, dividends and splits", tables, basket)


def _actions(row: Row) -> list[FolderRow]:
    for column in ("split_ratio", "ex-dividend"):
        if (row[column] or 0) < 0:
            raise InputError(row.fault(column, "cannot be negative"))
    actions: list[FolderRow] = []
    ratio = _exact(Fraction(row["split_ratio"] or 1))
    if ratio != 1:
        actions.append({"type": "split", "ratio": ratio})
    if row["ex-dividend"]:
        # Quandl's is per share of that day, and an action's per share held the night before.
        actions.append({"type": "dividend", "amount": times(row["ex-dividend"], ratio)})
    return actions


def _exact(ratio: Fraction) -> Fraction:
    """Recovers the simple ratio behind a rounded one: 1:3 from 0.33333333333333."""
    simple = ratio.limit_denominator(_MAX_DENOMINATOR)
    return simple if abs(simple - ratio) * 10**10 < ratio else ratio


QUANDL = Vendor(
    "Quandl prices",
    (
        Column("symbol", CellType.SYMBOL, True, ("ticker",)),
        Column("date", CellType.DATE, True),
        Column("close", CellType.NUMBER, True, may_be_blank=True),
        Column("ex-dividend", CellType.NUMBER, True, ("dividend",), may_be_blank=True),
        Column("split_ratio", CellType.NUMBER, True, ("split",), may_be_blank=True),
        Column("volume", CellType.COUNT),
    ),
    _convert,
)
