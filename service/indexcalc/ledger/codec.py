"""Books and closes as JSON.

A row's `body` holds what changes daily: prices, levels, divisors. Its `changes` hold only what differs from
the row before in members, index shares and figures, so an unchanged index costs nothing from day to day.
"""

import dataclasses
import datetime as dt
from collections.abc import Callable, Iterable, Mapping
from decimal import Decimal
from fractions import Fraction
from typing import Any

import orjson

from indexcalc.model.action import NUMBERS, Action
from indexcalc.model.book import Adjustment, Basket, Book, Close, ClosingLevel, Payout, Pending
from indexcalc.model.definition import Series
from indexcalc.model.security import Figures

Json = dict[str, Any]
_HOLDINGS = [item.name for item in dataclasses.fields(Basket) if item.name not in ("divisors", "levels")]
_NO_BASKET = Basket({}, {}, {})
_ACTION_FIELDS: dict[str, Callable[[str], Any]] = {
    "date": dt.date.fromisoformat,
    "announced": dt.date.fromisoformat,
    "ratio": lambda text: Fraction(text.replace(":", "/")),
    **dict.fromkeys(NUMBERS, Decimal),
}


def as_json(value: object) -> str:
    """Keys are sorted, so equal states give equal text. Decimals and fractions become exact strings."""
    return orjson.dumps(value, default=str, option=orjson.OPT_SORT_KEYS).decode()


def action_from(texts: Mapping[str, str], place: str = "") -> Action:
    """Checks nothing, so that a later release's stricter checks cannot keep an old ledger shut."""
    return Action(**{name: _ACTION_FIELDS.get(name, str)(text) for name, text in texts.items()}, place=place)


def encode_book(book: Book, previous: Close | None) -> tuple[Json, Json]:
    """The body and the changes."""
    body = {
        "prices": _delta(previous.prices if previous else {}, book.prices),
        "fx": book.fx,
        "baskets": _encode_levels(book.baskets),
        "dormant": {index: _encode_series(levels) for index, levels in book.dormant.items()},
        "payouts": {s: [p.dividend, p.special, p.withholding] for s, p in book.payouts.items()},
        "pending": [
            [*key, p.value, p.due, p.why, p.action.texts()] for key, p in sorted(book.pending.items())
        ],
        "adjustments": [
            [item.index, item.type, item.security, item.action and item.action.texts(), item.market_value]
            for item in book.adjustments
        ],
    }
    changes = _holdings_delta(previous.baskets if previous else {}, book.baskets)
    if figures := _delta(previous.book.figures if previous else {}, book.figures):
        changes["figures"] = {s: own and [own.shares, own.iwf, own.adr_ratio] for s, own in figures.items()}
    return body, changes


def encode_close(close: Close) -> tuple[Json, Json]:
    body = {
        "prices": close.prices,
        "fx": close.fx,
        "baskets": _encode_levels(close.baskets),
        "resting": sorted(close.resting),
        "market_values": close.market_values,
        "dividend_points": {index: _encode_series(points) for index, points in close.dividend_points.items()},
    }
    return body, _holdings_delta(close.book.baskets, close.baskets)


def decode_book(
    family: str, day: dt.date, body: Json, previous: Json | None, changes: Iterable[Json]
) -> Book:
    """`previous` is the body of the close before, and `changes` those of every row from the first to this."""
    holdings: dict[str, dict[str, Json]] = {}
    figures: Json = {}
    for change in changes:
        figures |= change.get("figures", {})
        for index, parts in change.get("baskets", {}).items():
            for part, delta in parts.items():
                holdings.setdefault(index, {}).setdefault(part, {}).update(delta)
    baskets = {
        index: _basket(own, {part: _decimals(values) for part, values in holdings.get(index, {}).items()})
        for index, own in body["baskets"].items()
    }
    return Book(
        family=family,
        date=day,
        baskets=baskets,
        prices=_decimals((previous["prices"] if previous else {}) | body["prices"]),
        fx=_decimals(body["fx"]),
        figures={
            s: Figures(f[0] and Decimal(f[0]), Decimal(f[1]), Fraction(f[2])) for s, f in figures.items() if f
        },
        dormant={index: _decode_series(levels) for index, levels in body["dormant"].items()},
        payouts={security: Payout(*map(Decimal, parts)) for security, parts in body["payouts"].items()},
        pending={
            (security, name): Pending(Decimal(value), dt.date.fromisoformat(due), why, action_from(action))
            for security, name, value, due, why, action in body["pending"]
        },
        adjustments=tuple(
            Adjustment(index, kind, security, action and action_from(action), _decimals(values))
            for index, kind, security, action, values in body["adjustments"]
        ),
    )


def decode_close(book: Book, body: Json, changes: Json) -> Close:
    baskets = {}
    for index, own in body["baskets"].items():
        holdings = {part: getattr(book.baskets.get(index, _NO_BASKET), part) for part in _HOLDINGS}
        for part, delta in changes.get("baskets", {}).get(index, {}).items():
            holdings[part] = _decimals({**holdings[part], **delta})
        baskets[index] = _basket(own, holdings)
    values = {index: _decimals(own) for index, own in body["market_values"].items()}
    points = {index: _decode_series(own) for index, own in body["dividend_points"].items()}
    prices, fx = _decimals(body["prices"]), _decimals(body["fx"])
    return Close(book, baskets, prices, fx, values, points, frozenset(body["resting"]))


def decode_levels(day: dt.date, body: Json) -> list[ClosingLevel]:
    """Of a close's body, the price series included even where it is not published."""
    return [
        ClosingLevel(day, index, kind, currency, level, Decimal(own["divisors"][currency]))
        for index, own in body["baskets"].items()
        for (kind, currency), level in _decode_series(own["levels"]).items()
    ]


def _basket(own: Json, holdings: Mapping[str, Mapping[str, Decimal]]) -> Basket:
    parts = {part: holdings.get(part, {}) for part in _HOLDINGS}
    return Basket(divisors=_decimals(own["divisors"]), levels=_decode_series(own["levels"]), **parts)


def _encode_levels(baskets: Mapping[str, Basket]) -> Json:
    return {
        index: {"divisors": own.divisors, "levels": _encode_series(own.levels)}
        for index, own in baskets.items()
    }


def _encode_series(values: Mapping[Series, Decimal]) -> Json:
    return {f"{kind} {currency}": value for (kind, currency), value in values.items()}


def _decode_series(texts: Json) -> dict[Any, Decimal]:
    return {tuple(name.split()): Decimal(text) for name, text in texts.items()}


def _decimals(texts: Json) -> dict[str, Decimal]:
    """In the order of their keys, as the order of a sum decides its last digit. None marks a removal."""
    return {name: Decimal(texts[name]) for name in sorted(texts) if texts[name] is not None}


def _holdings_delta(old: Mapping[str, Basket], new: Mapping[str, Basket]) -> Json:
    baskets = {}
    emptied = dict.fromkeys(old.keys() - new.keys(), _NO_BASKET)  # Such an index may get members again.
    for index, basket in (*new.items(), *emptied.items()):
        before = old.get(index, _NO_BASKET)
        deltas = ((part, _delta(getattr(before, part), getattr(basket, part))) for part in _HOLDINGS)
        if parts := {part: delta for part, delta in deltas if delta}:
            baskets[index] = parts
    return {"baskets": baskets} if baskets else {}


def _delta(old: Mapping[str, Any], new: Mapping[str, Any]) -> Json:
    if old is new:
        return {}
    changed = {name: value for name, value in new.items() if old.get(name) != value}
    return changed | dict.fromkeys(old.keys() - new.keys())
