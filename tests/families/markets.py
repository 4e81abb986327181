"""Small markets written in a few lines, for the tests of families and reviews."""

import datetime as dt
import tomllib
from decimal import Decimal

from indexcalc.closing.history import Chain, calculate
from indexcalc.files.definitions import parse_definitions
from indexcalc.model.action import parse_action
from indexcalc.model.inputs import Inputs, Member
from indexcalc.model.reference_data import ReferenceData
from indexcalc.model.security import Figures, Security

day = dt.date.fromisoformat


def definitions(text, warn=print):
    return parse_definitions(tomllib.loads(text, parse_float=Decimal), warn)


def security(symbol, shares=100, iwf=1, **columns):
    own = {key: columns.pop(key) for key in ("exchange", "currency", "country", "sector") if key in columns}
    return Security(symbol, figures=Figures(Decimal(shares), Decimal(str(iwf))), attributes=columns, **own)


def action(date, symbol, kind, **terms):
    return parse_action(
        {"date": date, "symbol": symbol, "type": kind} | {k: str(v) for k, v in terms.items()}
    )


def market(text, securities, members, prices, actions=(), **others):
    """`members` is {"X": "A B"}, or {"X": {"A": weight}}; `prices` is {"2024-01-02": {"A": 10}}."""
    weights = {i: dict.fromkeys(row.split()) if isinstance(row, str) else row for i, row in members.items()}
    return Inputs(
        definitions(text),
        tuple(security(row) if isinstance(row, str) else row for row in securities),
        tuple(Member(i, s, w and Decimal(str(w))) for i, row in weights.items() for s, w in row.items()),
        {day(date): {s: Decimal(str(close)) for s, close in row.items()} for date, row in prices.items()},
        tuple(actions),
        **others,
    )


def levels(inputs, index, warn=print, kind="price", currency="USD"):
    rows = calculate(inputs, warn)
    wanted = (row for row in rows if (row.index, row.kind, row.currency) == (index, kind, currency))
    return {str(row.date): round(float(row.level), 6) for row in wanted}


def books(inputs, until=None):
    """Of the one family, by date."""
    reference = ReferenceData(inputs)
    (family,) = reference.families.values()
    chain = Chain(reference, family, inputs.prices, inputs.fx, print)
    days = chain.days(chain.first_book(), day(until) if until else max(inputs.prices))
    return {str(book.date): book for _, book in days}


def held(book, index):
    return " ".join(sorted(book.baskets[index].shares))
