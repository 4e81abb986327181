"""The generated markets that the load test runs on."""

import dataclasses
import datetime as dt
import random
import tomllib
from decimal import Decimal

from indexcalc.files.definitions import parse_definitions
from indexcalc.model.index_definition import IndexDefinition
from indexcalc.model.input_errors import ignore
from indexcalc.model.inputs import Inputs, Member
from indexcalc.model.security import Figures, Security
from indexcalc.sample import generate_market

BASE, DAY = dt.date(2025, 2, 28), dt.date(2025, 3, 3)
"""Every exchange that is used here trades on both, and for the two weeks from `DAY`."""


def five_families(securities: int = 9000, last: dt.date = DAY) -> Inputs:
    """The shipped ones. Shanghai's keeps New York's hours here, so that all five take ticks at once."""
    market = generate_market(securities, BASE, last)
    document = tomllib.loads(market.indices_toml, parse_float=Decimal)
    document["family"]["sp-citic"]["calendar"] = "XNYS"
    inputs = market.inputs
    return dataclasses.replace(
        inputs,
        indices=parse_definitions(document, ignore),
        prices={day: closes for day, closes in inputs.prices.items() if day <= BASE},
        fx={day: rates for day, rates in inputs.fx.items() if day <= BASE},
    )


def baskets(indices: int, members: int, securities: int, calendar: str = "XNYS", **rules: object) -> Inputs:
    """One family of cap-weighted indices with random members."""
    chance = random.Random(1)
    symbols = [f"{calendar[1]}{number}" for number in range(securities)]
    names = [f"{calendar}{number:05}" for number in range(indices)]
    rules |= {"calendar": calendar, "base_date": BASE, "base_value": 1000}
    return Inputs(
        indices=tuple(IndexDefinition.model_validate({"id": name, **rules}) for name in names),
        securities=tuple(
            Security(symbol, exchange=calendar, figures=Figures(Decimal(chance.randrange(10**7, 10**10))))
            for symbol in symbols
        ),
        members=tuple(Member(name, symbol) for name in names for symbol in chance.sample(symbols, members)),
        prices={BASE: {symbol: Decimal(chance.randrange(800, 50_000)) / 100 for symbol in symbols}},
    )
