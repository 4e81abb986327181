"""Converts a fund's daily holdings from iShares or SPDR. The shares that it holds become index shares."""

import datetime as dt
import re
from collections import Counter
from collections.abc import Callable
from decimal import Decimal

from indexcalc.files.tables import CellType, Column, Row, Table
from indexcalc.files.tables.date_formats import possible_dates
from indexcalc.files.vendors.exchange_names import country_code, exchange_code
from indexcalc.files.vendors.vendor_format import Download, DownloadedIndex, FolderRow, Vendor
from indexcalc.model.calendar import Calendar, Exchange, calendar_code
from indexcalc.model.currency import USD
from indexcalc.model.input_errors import Fault, InputError, Warn
from indexcalc.model.precision import rounded

_TICKER = Column("ticker", CellType.SYMBOL, True, ("issuer ticker",), may_be_blank=True)
_NAME = Column("name", CellType.TEXT, True)
_WEIGHT_DECIMALS = 18


def _ishares(table: Table, warn: Warn) -> Download:
    rows = _equities(table, _not_an_ishares_stock, warn)
    codes = {calendar_code(exchange_code(row["exchange"]) or "") for row in rows}
    calendars = tuple(sorted(filter(None, codes))) or ("XNYS",)
    # Month-end holdings may be dated on a weekend, and their prices are then the Friday's.
    day = Calendar(map(Exchange, calendars)).on_or_before(_holdings_date(table))
    holdings = _by_symbol(rows, warn)
    home = rows[0]["currency"] or rows[0]["market currency"] or USD
    if not rows[0]["currency"] and home != USD:
        warn(f"{table.name}: no column Currency says what its prices are in, so they are taken as {home}")
    securities, prices, rates = [], [], {}
    for symbol, row in holdings.items():
        currency, close = row["market currency"] or home, row["price"]
        if currency != home:
            if not row["currency"] or not row["fx rate"]:
                raise InputError(
                    row.fault("price", f"no Currency and FX Rate say how it turns into {currency}")
                )
            rates[currency] = row["fx rate"]
            close = rounded(
                (row["market value"] or close * row["shares"]) * row["fx rate"] / row["shares"], 6
            )
        place = {"exchange": exchange_code(row["exchange"]), "currency": currency}
        place["country"] = country_code(row["location"])
        securities.append(_security(symbol, row, day) | place)
        prices.append({"date": day, "symbol": symbol, "close": close})
    if rates:
        warn(f"{table.name}: closes in {', '.join(sorted(rates))} are worked back from rounded FX rates")
    values = {symbol: row["shares"] * row["price"] for symbol, row in holdings.items()}
    total = sum(values.values())
    weights = {symbol: rounded(value / total, _WEIGHT_DECIMALS) for symbol, value in values.items()}
    index, fund = _ishares_fund(table)
    basket = DownloadedIndex(weights, index, fund, day, "float_cap", calendars, home)
    fx = [{"date": day, "currency": name, "per_usd": rate} for name, rate in rates.items() if home == USD]
    return Download(
        f"iShares holdings of {day}", {"securities": securities, "prices": prices, "fx": fx}, basket
    )


def _ishares_fund(table: Table) -> tuple[str | None, str]:
    """Returns the fund's id and name. Its ticker is found only in the file's name."""
    fund = next((title[0] for title in table.titles if title and "ishares" in title[0].lower()), "")
    ticker = re.search(r"([A-Z0-9]+)[_ -]holdings", table.name, re.IGNORECASE)
    return ticker[1].upper() if ticker else re.sub(r"\W+", "_", fund).strip("_").upper()[:64] or None, fund


def _not_an_ishares_stock(row: Row) -> str | None:
    if row["asset class"].lower() != "equity":
        return str(row["asset class"])
    return None if row["price"] and row["price"] > 0 else "no price"


def _spdr(table: Table, warn: Warn) -> Download:
    day = _holdings_date(table)
    rows = _equities(table, _not_an_spdr_stock, warn)
    holdings = _by_symbol(rows, warn)
    securities = [
        _security(symbol, row, day) | {"currency": row["local currency"], "sedol": row["sedol"]}
        for symbol, row in holdings.items()
    ]
    titles = {title[0].rstrip(":").lower(): title[1] for title in table.titles if len(title) > 1}
    weights = {symbol: _fraction(table, row) for symbol, row in holdings.items()}
    basket = DownloadedIndex(
        weights, titles.get("ticker symbol"), titles.get("fund name", ""), day, "float_cap"
    )
    if foreign := sorted({row["local currency"] for row in rows} - {USD, None}):
        warn(f"{table.name}: it holds stocks in {', '.join(foreign)}: add their exchanges to the calendar")
    return Download(f"SPDR holdings of {day}", {"securities": securities}, basket)


def _fraction(table: Table, row: Row) -> Decimal | None:
    """Returns a row's weight as a fraction. SPDR writes percentages with no sign."""
    weight: Decimal | None = row["weight"]
    signed = any("%" in text for text in (table.cells["weight"].heading, *table.cells["weight"].texts[:3]))
    return weight if weight is None or signed else weight.scaleb(-2)


def _not_an_spdr_stock(row: Row) -> str | None:
    if re.search(r"^CASH_|^999", row["identifier"] or "") or (row["ticker"] or "").startswith("CASH_"):
        return "cash"
    if re.search(r"\b(MONEY MARKET|MONEY MKT|E-?MINI|CONTRA)\b", row["name"], re.IGNORECASE):
        return "not a stock"
    return "no SEDOL, so not a listed stock" if row["sedol"] in (None, "-") else None


def _equities(table: Table, why_left_out: Callable[[Row], str | None], warn: Warn) -> list[Row]:
    rows = []
    for row in table.rows():
        reason = why_left_out(row)
        if not reason and row["ticker"] in (None, "-", "--"):
            reason = "no ticker"
        if not reason and not (row["shares"] and row["shares"] > 0):
            reason = "no shares held"
        if reason:
            warn(f"{row.place}: left out {row['ticker'] or '-'}, {row['name']} ({reason})")
        else:
            rows.append(row)
    if not rows:
        raise InputError(Fault(table.name, "holds no stocks"))
    return rows


def _by_symbol(rows: list[Row], warn: Warn) -> dict[str, Row]:
    """Returns each row under a unique symbol. A fund of several countries can hold one ticker twice."""
    counts = Counter(row["ticker"] for row in rows)
    symbols: dict[str, Row] = {}
    for row in rows:
        symbol = row["ticker"]
        if counts[symbol] > 1:
            symbol += f".{exchange_code(row.values.get('exchange')) or row.values.get('sedol')}"
            warn(f"{row.place}: {row['ticker']} is the ticker of more than one holding, so this is {symbol}")
        if symbols.setdefault(symbol, row) is not row:
            raise InputError(row.fault("ticker", f"{row['ticker']} is also on {symbols[symbol].place}"))
    return symbols


def _security(symbol: str, row: Row, day: dt.date) -> FolderRow:
    sector = None if row["sector"] == "-" else row["sector"]
    shares = row["shares"] if row["shares"] % 1 else row["shares"].to_integral_value()
    return {"symbol": symbol, "name": row["name"], "sector": sector, "shares": shares, "as_of": day}


def _holdings_date(table: Table) -> dt.date:
    for title in table.titles:
        if found := re.search(r"as of:?\s*(.+)", " ".join(title).strip(), re.IGNORECASE):
            try:
                (day,) = set(possible_dates(found[1]).values())
            except ValueError:
                cause = f"the holdings date {found[1][:40]!r} is unclear: write it as 2024-03-01"
                raise InputError(Fault(table.name, cause)) from None
            return day
    raise InputError(Fault(table.name, 'no line above the header says "as of" which date the holdings are'))


ISHARES = Vendor(
    "iShares holdings",
    (
        _TICKER,
        _NAME,
        Column("asset class", CellType.TEXT, True),
        Column("shares", CellType.COUNT, True, ("quantity", "nominal"), may_be_blank=True),
        Column("price", CellType.NUMBER, True, may_be_blank=True),
        Column("market value", CellType.NUMBER),
        Column("weight", CellType.WEIGHT),
        Column("fx rate", CellType.NUMBER),
        *(Column(name, CellType.CURRENCY) for name in ("currency", "market currency")),
        *(Column(name) for name in ("sector", "location", "exchange")),
    ),
    _ishares,
)
SPDR = Vendor(
    "SPDR holdings",
    (
        _TICKER,
        _NAME,
        Column("sedol", CellType.TEXT, True, may_be_blank=True),
        Column("weight", CellType.WEIGHT, True, may_be_blank=True),
        Column("shares", CellType.COUNT, True, ("shares held",), may_be_blank=True),
        Column("local currency", CellType.CURRENCY),
        *(Column(name) for name in ("identifier", "sector")),
    ),
    _spdr,
)
