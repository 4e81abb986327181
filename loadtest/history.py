"""`calc` on 500 members from data in memory: five years beside py-beacon-kit, and at ten times the days.

Run `python -m loadtest.history`. Times are processor time, the least of three runs.
"""

import datetime as dt
import importlib
import logging
import random
import sys
from collections.abc import Callable
from dataclasses import dataclass
from decimal import Decimal

import pandas as pd

from indexcalc.closing.history import calculate
from indexcalc.model.index_definition import IndexDefinition
from indexcalc.model.input_errors import ignore
from indexcalc.model.inputs import Inputs, Member
from indexcalc.model.security import Figures, Security
from loadtest.closes import FIRST_DAY, random_walks, timed, trading_days

MEMBERS = 500
YEAR_DAYS = 252
RUNS = 3
MAX_GROWTH = 15
"""The most that ten times the days may multiply the time by."""
Levels = dict[dt.date, float]


@dataclass(frozen=True)
class HistoryTimes:
    """In seconds."""

    peer: float
    five_years: float
    one_year: float
    ten_years: float


def market(years: int) -> Inputs:
    """A cap-weighted price index, with no actions: the two programs model those differently."""
    chance, symbols = random.Random(1), [f"S{number}" for number in range(MEMBERS)]
    rules = {"id": "I", "calendar": "XNYS", "base_date": FIRST_DAY, "base_value": 1000}
    return Inputs(
        indices=(IndexDefinition.model_validate(rules),),
        securities=tuple(
            Security(symbol, figures=Figures(Decimal(chance.randrange(10**7, 10**10)))) for symbol in symbols
        ),
        members=tuple(Member("I", symbol) for symbol in symbols),
        prices=random_walks(symbols, trading_days(years * YEAR_DAYS), chance),
    )


def ours(inputs: Inputs) -> Callable[[], Levels]:
    return lambda: {row.date: float(row.level) for row in calculate(inputs, ignore)}


def beacon(inputs: Inputs) -> Callable[[], Levels]:
    """Building its tables is not in its time."""
    data, index = importlib.import_module("beacon.data"), importlib.import_module("beacon.index")
    logging.getLogger("beacon").setLevel(logging.ERROR)
    shares = {security.symbol: int(security.figures.shares or 0) for security in inputs.securities}
    prices = pd.DataFrame(
        [
            (symbol, pd.Timestamp(day), float(close), shares[symbol])
            for day, closes in inputs.prices.items()
            for symbol, close in closes.items()
        ],
        columns=["IDENTIFIER", "DATE", "CLOSE", "SHARES_OUTSTANDING"],
    )
    listings = pd.DataFrame(
        [(symbol, symbol, "USD", "XNYS", "2000-01-01") for symbol in shares],
        columns=["IDENTIFIER", "NAME", "CURRENCY", "EXCHANGE", "DATE_FROM"],
    )
    source = data.DataFetcher(
        data.MarketData.from_dataframe(prices), data.ReferenceData.from_dataframe(listings)
    )
    definition = index.IndexDefinition(
        index_id="I",
        index_name="I",
        base_date=str(FIRST_DAY),
        base_value=1000.0,
        currency="USD",
        eligibility_rules=[],
        weighting_scheme=index.MarketCapWeighted(),
        rebalancing_frequency="ANNUAL",
        calendar="XNYS",
        universe_identifiers=list(shares),
    )

    def run() -> Levels:
        result = index.IndexCalculator(definition, source).run(end_date=str(max(inputs.prices)))
        return {day.date(): float(level) for day, level in result.index_levels.items()}

    return run


def best(run: Callable[[], Levels]) -> tuple[float, Levels]:
    return min((timed(run) for _ in range(RUNS)), key=lambda outcome: outcome[0])


def measure() -> HistoryTimes:
    """Needs py-beacon-kit. The two must agree on every level."""
    inputs = market(5)
    (peer, expected), (five_years, levels) = best(beacon(inputs)), best(ours(inputs))
    if levels.keys() != expected.keys() or any(abs(levels[d] / expected[d] - 1) > 1e-9 for d in levels):
        raise SystemExit("calc and py-beacon-kit differ")
    return HistoryTimes(peer, five_years, best(ours(market(1)))[0], best(ours(market(10)))[0])


def main() -> int:
    times = measure()
    growth = times.ten_years / times.one_year
    print(f"Five years: py-beacon-kit {times.peer:.2f} s, calc {times.five_years:.2f} s")
    print(f"calc is {times.peer / times.five_years:.1f} times as fast (must 1, aim 3)")
    print(f"Ten times the days take {growth:.1f} times as long")
    return times.five_years > times.peer or growth > MAX_GROWTH


if __name__ == "__main__":
    sys.exit(main())
