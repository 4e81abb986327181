"""Warns of things in a data folder that are legal, but more often a mistake than intended."""

import bisect
import datetime as dt
import functools
import math
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from decimal import Decimal
from itertools import pairwise

from indexcalc.model.action import Action, split_factor
from indexcalc.model.action_types import RATIO_OF_A_BONUS
from indexcalc.model.calendar import CalendarEndError, calendar_code
from indexcalc.model.inputs import Inputs
from indexcalc.model.reference_data import ReferenceData

JUMP = 0.25
"""A move from one close to the next that needs an explanation: the tick guard's default."""
FX_JUMP = 0.15
SILENT_DAYS = 5
_SMALLEST_SPLIT = 1.15
"""Below this, a day's own move can hide whether the price fell by the ratio."""
_ALWAYS_DEARER_THAN_A_DOLLAR = ("GBP", "KWD", "BHD", "OMR", "JOD")
_ALWAYS_CHEAPER_THAN_A_DOLLAR = ("JPY", "CNY", "HKD", "INR", "KRW", "TWD", "SEK", "NOK", "DKK", "ZAR", "MXN")

DatedClose = tuple[dt.date, Decimal]


def data_warnings(inputs: Inputs, reference: ReferenceData) -> Iterator[str]:
    """Yields warnings of unpriced members, prices on holidays, unexplained jumps and unlikely FX rates."""
    prices = _PriceChecks(inputs, reference)
    yield from prices.unpriced_members()
    yield from prices.on_holidays()
    yield from prices.jumps()
    yield from _fx_warnings(inputs)


class _PriceChecks:
    """Checks the closes of every security that is ever in an index."""

    def __init__(self, inputs: Inputs, reference: ReferenceData) -> None:
        self.inputs, self.reference = inputs, reference
        self.closes: dict[str, list[DatedClose]] = {security: [] for security in reference.securities}
        self.unknown_symbols: set[str] = set()
        for day in sorted(inputs.prices):
            ids = reference.listings.on(day)
            for symbol, close in inputs.prices[day].items():
                if symbol in ids:
                    self.closes[ids[symbol]].append((day, close))
                else:
                    self.unknown_symbols.add(symbol)
        self.indices: dict[str, set[str]] = defaultdict(set)
        """For each security, the indices that it is ever in."""
        self.actions: dict[str, list[Action]] = defaultdict(list)
        for index, members in reference.first_members.items():
            for security in members:
                self.indices[security].add(index)
        for event in reference.events:
            self.actions[event.security].append(event.action)
            if event.action.kind.joins and event.action.index:
                self.indices[event.security].add(event.action.index)

    def unpriced_members(self) -> Iterator[str]:
        alike = {_stem(symbol): symbol for symbol in sorted(self.unknown_symbols)}
        days = sorted(day for day, closes in self.inputs.prices.items() if closes)
        for security, indices in self.indices.items():
            symbol, closes = self.reference.securities[security].symbol, self.closes[security]
            member = f"{symbol}, a member of {', '.join(sorted(indices)[:3])},"
            if not closes:
                hint = f": is {alike[_stem(symbol)]} meant to be it?" if _stem(symbol) in alike else ""
                yield f"prices.csv: {member} never has a price{hint}"
                continue
            leaves = any(action.kind.leaves for action in self.actions[security])
            if len(days) - bisect.bisect_right(days, closes[-1][0]) >= SILENT_DAYS and not leaves:
                cause = "is it suspended, or is a delete or rename missing?"
                yield f"prices.csv: {member} has no price after {closes[-1][0]}: {cause}"

    def on_holidays(self) -> Iterator[str]:
        closed: dict[tuple[dt.date, tuple[str, ...]], list[str]] = {}
        exchanges = {
            code: exchange
            for family in self.reference.families.values()
            for code, exchange in family.calendar.exchanges.items()
        }

        @functools.cache
        def trades(code: str, day: dt.date) -> bool:
            try:
                return exchanges[code].session(day) is not None
            except CalendarEndError:
                return True

        for security in self.indices:
            codes = self._calendars(security)
            for day, _ in self.closes[security]:
                if not any(trades(code, day) for code in codes):
                    closed.setdefault((day, codes), []).append(security)
        for (day, codes), securities in sorted(closed.items()):
            more = f" and {len(securities) - 1} more have prices" if len(securities) > 1 else " has a price"
            reason = "a holiday" if day.weekday() < 5 else f"a {day:%A}"
            symbol = self.reference.symbol(securities[0], day)
            yield f"prices.csv: {symbol}{more} on {day}, {reason} and no trading day of {', '.join(codes)}"

    def _calendars(self, security: str) -> tuple[str, ...]:
        codes = {code for index in self.indices[security] for code in self.reference.indices[index].calendar}
        own = calendar_code(self.reference.securities[security].exchange)
        return (own,) if own and own in codes else tuple(sorted(codes))

    def jumps(self) -> Iterator[str]:
        for security in self.indices:
            actions = self.actions[security]
            dates = [action.date for action in actions]
            receipt = float(self.reference.securities[security].figures.adr_ratio)
            for before, after in pairwise(self.closes[security]):
                between = actions[
                    bisect.bisect_right(dates, before[0]) : bisect.bisect_right(dates, after[0])
                ]
                split = float(split_factor(between)) if between else 1.0
                for action in between:
                    if action.kind.sets_adr_ratio and action.ratio:
                        split, receipt = split * receipt / float(action.ratio), float(action.ratio)
                if between or abs(float(after[1]) / float(before[1]) - 1) > JUMP:
                    symbol = self.reference.symbol(security, after[0])
                    yield from _jump_warnings(symbol, before, after, split, between)


def _jump_warnings(
    symbol: str, before: DatedClose, after: DatedClose, split: float, actions: Sequence[Action]
) -> Iterator[str]:
    payouts = [action for action in actions if action.kind.pays_out]
    expected = float(before[1])
    for action in payouts:
        if action.amount is not None:
            expected -= float(action.amount)
        elif not (action.kind.offers_shares and action.ratio and action.price is not None):
            return  # What it takes off the price is for the close to work out.
        elif action.price < before[1]:
            expected, split = expected + float(action.price) * action.ratio, split + action.ratio
    if expected <= 0:
        return
    change = float(after[1]) / expected
    move = f"from {before[1]:f} on {before[0]} to {after[1]:f} on {after[0]}"
    cause = next((action for action in actions if action.kind.is_split or action.kind.sets_adr_ratio), None)
    hint = f"; {RATIO_OF_A_BONUS}" if cause and cause.kind.adds_up else ""
    if (
        cause
        and max(split, 1 / split) >= _SMALLEST_SPLIT
        and abs(math.log(change)) < abs(math.log(split)) / 3
    ):
        advice = "the prices look already adjusted for it. Give closes as traded, or check its date"
        yield str(cause.fault(f"{symbol} goes {move} across the {cause}: {advice}{hint}"))
    elif abs(change * split - 1) > JUMP:
        why = f"which the {cause} does not explain" if cause else "with no action to explain it"
        yield f"prices.csv: {symbol} jumps {float(after[1] / before[1]) - 1:+.0%}, {move}, {why}{hint}"


def _fx_warnings(inputs: Inputs) -> Iterator[str]:
    needed = {security.currency.upper() for security in inputs.securities}
    needed |= {currency for index in inputs.indices for currency in index.currencies}
    for currency in sorted(needed | {"GBP"} if "GBX" in needed else needed):
        rates = [(day, inputs.fx[day][currency]) for day in sorted(inputs.fx) if currency in inputs.fx[day]]
        for day, rate in rates[:1]:
            if currency in (_ALWAYS_DEARER_THAN_A_DOLLAR if rate > 1 else _ALWAYS_CHEAPER_THAN_A_DOLLAR):
                meaning = f"per_usd is {currency} for one dollar"
                yield f"fx.csv: {currency} at {rate:f} on {day} looks inverted: {meaning}"
        for (_, earlier), (day, rate) in pairwise(rates):
            if abs(float(rate / earlier) - 1) > FX_JUMP:
                yield f"fx.csv: {currency} jumps from {earlier:f} to {rate:f} on {day}"


def _stem(symbol: str) -> str:
    """Returns one spelling for BRK.B and brk-b, and for 600519 and 600519.SH."""
    return re.sub(r"\.[A-Z]{2}$| .*|[\W_]", "", symbol.upper()).lstrip("0")
