"""The tables of the daily files, at the rulebooks' precisions."""

import datetime as dt
import itertools
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal

from indexcalc.closing.outlook import Coming, coming_actions
from indexcalc.closing.timing import due_events
from indexcalc.closing.valuation import Valuation
from indexcalc.model.action import NUMBERS, ratio_text
from indexcalc.model.book import Basket, Book, Close, ClosingLevel
from indexcalc.model.calendar import CalendarEndError
from indexcalc.model.family import Family
from indexcalc.model.numbers import ZERO, precise, rounded
from indexcalc.model.reference import Reference

Cell = str | int | Decimal | dt.date | None
Column = type[str] | type[int] | type[dt.date] | int
"""A type, or the decimals of a number."""


@dataclass(frozen=True, slots=True)
class Report:
    name: str
    columns: Mapping[str, Column]
    rows: Sequence[Sequence[Cell]]


_SERIES: dict[str, Column] = {"index": str, "return": str, "currency": str}
_CONSTITUENT: dict[str, Column] = {
    "date": dt.date,
    "index": str,
    "symbol": str,
    "name": str,
    "exchange": str,
    "country": str,
    "sector": str,
    "currency": str,
    "price": 6,
    "fx": 14,
    "shares": 0,
    "iwf": 4,
    "adr_ratio": str,
    "index_shares": 10,
    "market_value": 4,
    "weight": 10,
}


def _report(name: str, columns: Mapping[str, Column], rows: Iterator[Sequence[Cell]]) -> Report:
    kinds = list(columns.values())
    shown = [
        [
            rounded(c, kind) if isinstance(c, Decimal) and isinstance(kind, int) else c
            for c, kind in zip(row, kinds, strict=True)
        ]
        for row in rows
    ]
    return Report(name, columns, shown)


@precise
def index_levels(close: Close, following: Book | None, levels: Sequence[ClosingLevel]) -> Report:
    columns: dict[str, Column] = {"date": dt.date, **_SERIES, "level": 2, "full_level": 14, "return_pct": 6}
    columns |= {"market_value": 4, "divisor": 14, "next_divisor": 14, "dividend_points": 14, "members": int}

    def cells(row: ClosingLevel) -> Sequence[Cell]:
        series, opened = (row.kind, row.currency), close.book.baskets.get(row.index)
        tomorrow = following.baskets.get(row.index) if following else None
        return (
            *(row.date, row.index, *series, row.level, row.level),
            (row.level / opened.levels[series] - 1) * 100 if opened else None,
            *(close.market_values[row.index][row.currency], row.divisor),
            tomorrow.divisors[row.currency] if tomorrow else None,
            close.dividend_points.get(row.index, {}).get(series, ZERO),
            *(len(close.baskets[row.index].shares), row.revision),
        )

    return _report("levels", columns | {"revision": int}, map(cells, levels))


@precise
def constituents_at_close(
    reference: Reference, family: Family, close: Close, sources: Mapping[str, str]
) -> Report:
    valuation = Valuation(reference, close.date, close.prices, close.fx)
    rows = (
        (
            *cells,
            "set by an action" if security in basket.marks else sources.get(str(cells[2]), "previous close"),
        )
        for security, basket, cells in _constituents(valuation, family, close.book, close.baskets)
    )
    return _report("constituents-close", _CONSTITUENT | {"price_source": str}, rows)


@precise
def constituents_for_open(reference: Reference, family: Family, book: Book | None) -> Report:
    """Empty where the calendar has run out."""
    rows: Iterator[Sequence[Cell]] = iter(())
    if book:
        valuation, payouts = Valuation(reference, book.date, book.prices, book.fx), book.payouts
        rows = (
            (*cells, payouts[security].dividend if security in payouts else ZERO)
            for security, _, cells in _constituents(valuation, family, book, book.baskets)
        )
    return _report("constituents-open", _CONSTITUENT | {"dividend": 6}, rows)


def _constituents(
    valuation: Valuation, family: Family, book: Book, baskets: Mapping[str, Basket]
) -> Iterator[tuple[str, Basket, Sequence[Cell]]]:
    """`fx` and `market_value` are in the index's first currency."""
    reference = valuation.reference
    symbols = reference.listings.symbols(book.date)
    for index, basket in baskets.items():
        currency = family.indices[index].currencies[0]
        total = valuation.market_value(basket.shares, basket.marks, currency)
        for security, held in basket.shares.items():
            own = reference.securities[security]
            figures = book.figures.get(security) or own.figures
            price, rate = valuation.price(security, basket.marks), valuation.rate(security, currency)
            value = held * price * rate
            names = (
                symbols.get(security, own.symbol),
                own.name,
                own.exchange,
                own.country,
                own.sector,
                own.currency,
            )
            sizes = figures.shares, figures.iwf, ratio_text(figures.adr_ratio), held, value, value / total
            yield security, basket, (book.date, index, *names, price, rate, *sizes)


def actions_to_come(reference: Reference, family: Family, today: dt.date, book: Book | None) -> Report:
    """Those in the next open, and the later ones that are public."""
    coming: list[Coming] = []
    if book:
        members = set().union(*(basket.shares for basket in book.baskets.values()))
        applied = {item.action for item in book.adjustments if item.action}
        applied |= {
            event.action
            for event in due_events(reference, family, today, book.date)
            if event.security in members and event.action.type in ("dividend", "rename")
        }
        coming = [
            Coming(action, book.date, "in the next open") for action in sorted(applied, key=lambda a: a.order)
        ]
        coming += [item for item in coming_actions(reference, family, book) if item.is_public(today)]
    columns: dict[str, Column] = {
        "effective": dt.date,
        "date": dt.date,
        "symbol": str,
        "type": str,
        "index": str,
    }
    columns |= {"ratio": str, "other": str, **dict.fromkeys(NUMBERS, 10), "shares": 0, "id": str, "why": str}
    rows = (
        (
            *(item.day, action.date, action.symbol, action.type, action.index),
            *(ratio_text(action.ratio) if action.ratio else None, action.other),
            *(*(getattr(action, name) for name in NUMBERS), action.key, item.why),
        )
        for item in coming
        for action in [item.action]
    )
    return _report("actions", columns, rows)


@precise
def monthly_returns(
    reference: Reference, family: Family, levels: Sequence[ClosingLevel], month_ends: Collection[dt.date]
) -> Report:
    """From one month's last close to the next. A series' first month runs from its first close."""
    series: dict[tuple[str, str, str], list[ClosingLevel]] = {}
    for row in levels:
        if row.date in month_ends or row.date == reference.first_close[row.index]:
            series.setdefault((row.index, row.kind, row.currency), []).append(row)
    complete = {day: "yes" if _ends_its_month(family, day) else "no" for day in month_ends}
    rows = (
        (
            *key,
            f"{end.date:%Y-%m}",
            start.date,
            end.date,
            end.level,
            (end.level / start.level - 1) * 100,
            complete[end.date],
        )
        for key, own in sorted(series.items())
        for start, end in itertools.pairwise(own)
    )
    columns: dict[str, Column] = {**_SERIES, "month": str, "from": dt.date, "to": dt.date, "level": 2}
    return _report("monthly-returns", columns | {"return_pct": 6, "complete": str}, rows)


def _ends_its_month(family: Family, day: dt.date) -> bool:
    try:
        return family.calendar.after(day).month != day.month
    except CalendarEndError:
        return True
