"""Generates each company's corporate actions, and moves its prices and volumes to match."""

import bisect
import datetime as dt
import random
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from decimal import Decimal
from fractions import Fraction
from typing import Any

import numpy as np

from indexcalc.model.action import Action
from indexcalc.model.action_types import ACTION_TYPES
from indexcalc.model.universe import Holding, UniverseRow, Value
from indexcalc.sample.companies import PARENTS, SECTORS, Company, holdings

# For each kind of event, the markets that have it and the part of their companies that it affects in a year.
RATES = {
    "split": ("us china dr overseas", 0.03),
    "special_dividend": ("us china dr overseas", 0.015),
    "rights": ("us china dr overseas", 0.01),
    "spin_off": ("us dr overseas", 0.005),
    "adr_ratio": ("dr overseas", 0.02),
    "offering": ("us china dr", 0.08),
    "buy_back": ("us china dr", 0.25),
    "block_sale": ("us china dr", 0.08),
    "rename": ("us dr", 0.005),
    "classify": ("us china", 0.01),
    "merger": ("us china dr", 0.015),
    "delisting": ("us china dr", 0.01),
    "special_treatment": ("china", 0.02),
    "parent_change": ("dr", 0.04),
    "us listing": ("us", 0.03),
    "china listing": ("china", 0.04),
    "dr listing": ("dr", 0.03),
}
QUARTER = dt.timedelta(days=91)


@dataclass(slots=True)
class CompanyHistory:
    """Holds one company's prices and events on its exchange's `days`. A NaN in `closes` means no close."""

    company: Company
    days: list[dt.date]
    closes: np.ndarray
    volumes: np.ndarray
    renamed: tuple[dt.date, str] | None = None
    actions: list[Action] = field(default_factory=list)
    facts: list[UniverseRow] = field(default_factory=list)
    holdings: list[Holding] = field(default_factory=list)

    def symbol(self, day: dt.date) -> str:
        return self.renamed[1] if self.renamed and day >= self.renamed[0] else self.company.symbol

    def add_action(self, at: int, kind: str, **terms: Any) -> None:
        day = self.days[at]
        symbol = self.company.symbol if ACTION_TYPES[kind].renames else self.symbol(day)
        self.actions.append(Action(day, symbol, kind, **terms))

    def add_facts(self, day: dt.date, **values: Value) -> None:
        self.facts.append(UniverseRow(day, self.symbol(day), values))

    def fraction_of_close(self, at: int, share: float) -> Decimal:
        """Returns a fraction of the previous close, rounded to cents."""
        return Decimal(max(1, round(self.closes[at - 1] * share * 100))) / 100

    def reprice(self, at: int, adjusted: float) -> None:
        factor = adjusted / self.closes[at - 1]
        self.closes[at:] *= factor
        self.volumes[at:] /= factor


def assign_events(histories: list[CompanyHistory], first: dt.date, years: float, rng: random.Random) -> None:
    """Gives each company at most one event, so that none conflict. Dividends and earnings come on top."""
    free = [own for own in histories if own.days[-1] > first and "company" not in own.company.facts]
    rng.shuffle(free)
    sizes = Counter(history.company.market for history in histories)
    for kind, (markets, rate) in RATES.items():
        count = max(1, round(rate * min(years, 1) * sum(sizes[market] for market in markets.split())))
        chosen = [history for history in free if history.company.market in markets.split()][:count]
        taken = set(map(id, chosen))
        free = [history for history in free if id(history) not in taken]
        for history in chosen:
            at = rng.randrange(bisect.bisect_right(history.days, first), len(history.days))
            if kind == "merger":
                buyer = next(
                    other for other in reversed(free) if other.company.market == history.company.market
                )
                free = [other for other in free if other is not buyer]
                _merge(history, buyer, at)
            else:
                _apply_event(history, kind, at, rng)


def _merge(history: CompanyHistory, buyer: CompanyHistory, at: int) -> None:
    ratio = Fraction(max(1, round(history.company.price / buyer.company.price * 100)), 100)
    history.add_action(at, "merger", other=buyer.company.symbol, ratio=ratio)
    history.closes[at:] = np.nan


def _apply_event(history: CompanyHistory, kind: str, at: int, rng: random.Random) -> None:
    company, close, day = history.company, history.closes[at - 1], history.days[at]
    figures = company.security.figures
    match kind:
        case "split":
            ratio = rng.choice((Fraction(2), Fraction(3), Fraction(3, 2), Fraction(1, 4)))
            history.add_action(at, kind, ratio=ratio)
            history.reprice(at, close / ratio)
        case "special_dividend":
            history.add_action(at, kind, amount=(amount := history.fraction_of_close(at, 0.06)))
            history.reprice(at, close - float(amount))
        case "rights":
            price = history.fraction_of_close(at, 0.7)
            history.add_action(at, kind, ratio=Fraction(1, 4), price=price)
            history.reprice(at, (close + float(price) / 4) / 1.25)
        case "spin_off":
            price = history.fraction_of_close(at, 0.3)
            history.add_action(at, kind, other=f"{company.symbol}S", ratio=Fraction(1, 2), price=price)
            history.reprice(at, close - float(price) / 2)
        case "adr_ratio":
            history.add_action(at, kind, ratio=figures.adr_ratio * 2)
            history.reprice(at, close * 2)
        case "offering" | "buy_back":
            growth = rng.uniform(1.03, 1.15) if kind == "offering" else rng.uniform(0.93, 0.995)
            reason = "public offering" if kind == "offering" else "repurchase"
            shares = Decimal(round(float(figures.shares or 0) * growth))
            history.add_action(at, "shares", shares=shares, reason=reason)
        case "block_sale":
            iwf = min(Decimal("0.89"), figures.iwf + Decimal(rng.randrange(1, 15)) / 100)
            history.holdings += holdings(company, iwf, day)
        case "rename":
            history.renamed = day, f"{company.symbol}N"
            history.add_action(at, kind, other=history.renamed[1])
        case "classify":
            history.add_action(at, kind, attribute="sector", becomes=rng.choice(SECTORS))
        case "delisting":
            history.add_action(at, "delete")
            history.closes[at:] = np.nan
        case "special_treatment":
            history.add_facts(day, st="yes" if company.facts["st"] == "no" else "no")
        case "parent_change":
            joins = company.facts["parent"] == "none" and PARENTS[company.security.country]
            history.add_facts(day, parent=joins or "none")
        case _:
            company.listed = company.facts["listed"] = day
            history.closes[:at] = np.nan


def pay_dividends(history: CompanyHistory, first: dt.date, rng: random.Random, drop: bool) -> None:
    """Adds quarterly dividends for two companies in three. With `drop`, the price falls by each."""
    day = first + dt.timedelta(days=rng.randrange(1, QUARTER.days))
    busy = max((action.date for action in history.actions if not action.kind.figure), default=first)
    pays = rng.random() < 2 / 3
    while pays and (at := bisect.bisect_left(history.days, day)) < len(history.days):
        if not np.isnan(history.closes[at - 1 : at + 1]).any():
            history.add_action(at, "dividend", amount=(amount := history.fraction_of_close(at, 0.005)))
            if drop and history.days[at] > busy:  # An earlier fall would make a later action's terms wrong.
                history.reprice(at, history.closes[at - 1] - float(amount))
        day += QUARTER


def earnings(history: CompanyHistory, first: dt.date, rng: random.Random) -> Iterator[UniverseRow]:
    """Yields earnings reported 40 days after each quarter, from five quarters before the first close."""
    months = (first.year * 12 + first.month - 1) // 3 * 3 - 15
    while (end := dt.date(months // 12, months % 12 + 1, 1) - dt.timedelta(days=1)) < history.days[-1]:
        profit = Decimal(rng.randrange(-4, 100) * 100_000)
        values: dict[str, Value] = {"quarter": end, "earnings": profit}
        if history.company.facts["type"] == "REIT":
            values["ffo"] = profit + 1_000_000
        reported = end + dt.timedelta(days=40)
        yield UniverseRow(reported, history.symbol(reported), values)
        months += 3
