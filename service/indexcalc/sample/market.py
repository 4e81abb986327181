"""Assembles the generated companies and their events into the inputs of the five shipped families."""

import datetime as dt
import functools
import random
import tomllib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from decimal import Decimal

import numpy as np

from indexcalc.files.definitions import parse_definitions, shipped_definitions
from indexcalc.files.prices_and_rates import ValuesByDate
from indexcalc.files.shipped_families import shipped_names
from indexcalc.model.calendar import Calendar, Exchange, calendar_code
from indexcalc.model.input_errors import Fault, InputError, ignore
from indexcalc.model.inputs import Inputs, Withholding
from indexcalc.model.universe import Universe, UniverseRow
from indexcalc.sample.companies import (
    COUNTS,
    PARENTS,
    PER_USD,
    Company,
    companies,
    first_members,
    holdings,
    scaled,
)
from indexcalc.sample.company_histories import CompanyHistory, assign_events, earnings, pay_dividends

MIN_SECURITIES, MAX_SECURITIES = 100, 50_000
_EXCHANGES = ("XNYS", "XLON", "XSES", "XSHG")


@dataclass(frozen=True, slots=True)
class Market:
    """Holds a generated market: what a data folder and its review tables would give."""

    inputs: Inputs
    universe: Universe
    indices_toml: str
    """The text from which `inputs.indices` was read."""


def generate_market(
    securities: int = 300,
    first: dt.date = dt.date(2025, 1, 2),
    last: dt.date = dt.date(2025, 1, 10),
    *,
    seed: int = 1,
    history_months: int = 0,
    volatility: float = 0.015,
) -> Market:
    """Generates closes from `history_months` before `first` to `last`, on each exchange's trading days.

    `volatility` is that of a day's return. At 0, only actions move a price, so no price level should move.
    """
    if not MIN_SECURITIES <= securities <= MAX_SECURITIES or last < first:
        cause = f"it needs {MIN_SECURITIES} to {MAX_SECURITIES} securities, and a last day from {first} on"
        raise InputError(Fault("generated market", cause))
    rng, noise = random.Random(seed), np.random.default_rng(seed)
    calendars = {code: Calendar([Exchange(code)]) for code in _EXCHANGES}
    start = min(own.on_or_before(first) for own in calendars.values()) - dt.timedelta(31 * history_months)
    days = {code: list(calendar.days(start, last)) for code, calendar in calendars.items()}
    every_day = sorted(set().union(*days.values()))
    trend = dict(zip(every_day, noise.normal(0, volatility / 2, len(every_day)), strict=True))
    trends = {code: np.array([trend[day] for day in own]) for code, own in days.items()}
    generated = companies(securities, first, rng)
    histories = []
    for company in generated:
        code = calendar_code(company.security.exchange) or ""
        histories.append(_random_history(company, days[code], trends[code], volatility, noise))
    assign_events(histories, first, (last - first).days / 365, rng)
    for history in histories:
        pay_dividends(history, first, rng, drop=volatility > 0)
    text = _indices_toml(securities, first)
    actions = (action for history in histories for action in history.actions)
    inputs = Inputs(
        parse_definitions(tomllib.loads(text, parse_float=Decimal), ignore),
        tuple(company.security for company in generated),
        tuple(first_members(generated)),
        _quotes(histories, lambda history: history.closes, 2 if volatility else 8),
        tuple(sorted(actions, key=lambda action: action.date)),
        _fx(every_day, volatility / 5, noise),
        tuple(
            Withholding(country, Decimal(rng.choice((10, 15, 25, 30))) / 100)
            for country in (*PARENTS, "US", "CN")
        ),
    )
    return Market(inputs, _universe(histories, first, rng), text)


def _random_history(
    company: Company, days: list[dt.date], trend: np.ndarray, volatility: float, noise: np.random.Generator
) -> CompanyHistory:
    closes = company.price * np.exp(np.cumsum(trend + noise.normal(0, volatility, len(days))))
    figures = company.security.figures
    units = float(figures.shares or 0) / float(figures.adr_ratio)
    return CompanyHistory(
        company, days, closes, units * company.turnover * noise.uniform(0.5, 1.5, len(days))
    )


def _quotes(
    histories: Sequence[CompanyHistory], series: Callable[[CompanyHistory], np.ndarray], decimals: int
) -> ValuesByDate:
    """Returns a series by date and symbol. Equal numbers share one object, as there can be millions."""
    number = functools.cache(lambda units: Decimal(max(1, int(units))).scaleb(-decimals))
    quotes: ValuesByDate = {}
    for history in histories:
        traded = ~np.isnan(history.closes)
        units = np.rint(series(history) * 10**decimals).tolist()
        symbol, renamed = history.company.symbol, history.renamed
        for day, value, trades in zip(history.days, units, traded.tolist(), strict=True):
            if trades:
                quotes.setdefault(day, {})[history.symbol(day) if renamed else symbol] = number(value)
    return dict(sorted(quotes.items()))


def _round_lots(history: CompanyHistory) -> np.ndarray:
    lot = 10 ** np.maximum(0, np.floor(np.log10(history.volumes)) - 2)
    return np.asarray(np.rint(history.volumes / lot) * lot)


def _fx(days: list[dt.date], volatility: float, noise: np.random.Generator) -> ValuesByDate:
    walks = {
        currency: rate * np.exp(np.cumsum(noise.normal(0, volatility, len(days))))
        for currency, rate in PER_USD.items()
        if currency != "USD"
    }
    return {day: {c: Decimal(f"{walk[at]:.4f}") for c, walk in walks.items()} for at, day in enumerate(days)}


def _universe(histories: Sequence[CompanyHistory], first: dt.date, rng: random.Random) -> Universe:
    facts = [UniverseRow(None, history.company.symbol, history.company.facts) for history in histories]
    issuers = (history.company for history in histories)
    holders = [row for company in issuers for row in holdings(company, company.security.figures.iwf, None)]
    for history in histories:
        facts += history.facts
        holders += history.holdings
        if history.company.market in ("us", "china"):
            facts += earnings(history, first, rng)
    return Universe(tuple(facts), tuple(holders), _quotes(histories, _round_lots, 0))


def _indices_toml(securities: int, first: dt.date) -> str:
    lines = ["# Generated sample data: no company, price or action in this folder is real.", ""]
    lines += [f"families = {list(shipped_names())}".replace("'", '"'), ""]
    for name in shipped_names():
        lines += [f"[family.{name}]", f"base_date = {first}", ""]
    for index in (index for name in shipped_names() for index in shipped_definitions(name)):
        if index.id not in COUNTS or not index.review:
            continue
        if (count := scaled(COUNTS[index.id], securities)) != index.review.count:
            lines += ["[[index]]", f'id = "{index.id}"', f"review.count = {count}"]
            if rank := index.review.keep_rank:
                lines.append(f"review.keep_rank = {scaled(rank, securities)}")
            lines.append("")
    return "\n".join(lines)
