"""Index shares from weights, and an index's first basket."""

from collections.abc import Mapping
from decimal import Decimal

from indexcalc.closing.valuation import Valuation
from indexcalc.model.book import Basket, Book
from indexcalc.model.definition import IndexDefinition, Return
from indexcalc.model.faults import Fault, refuse
from indexcalc.model.numbers import ONE, ZERO

NOTIONAL = Decimal(1_000_000)
"""The market value, in its first currency, at which an equal or fixed index is set."""


def weighted_shares(
    index: IndexDefinition, weights: Mapping[str, Decimal], valuation: Valuation, marks: Mapping[str, Decimal]
) -> dict[str, Decimal]:
    total, currency = sum(sorted(weights.values()), ZERO), index.currencies[0]
    return {
        security: weight
        * NOTIONAL
        / (total * valuation.price(security, marks) * valuation.rate(security, currency))
        for security, weight in weights.items()
    }


def first_basket(
    index: IndexDefinition, book: Book, valuation: Valuation, exits: Mapping[str, Decimal]
) -> Basket:
    """At the close of the base date. `exits` are the prices of members that leave after it."""
    reference = valuation.reference
    members = dict(sorted(reference.first_members[index.id].items()))
    refuse(
        Fault(
            "prices.csv",
            f"{reference.symbol(s, book.date)} of {index.id} has no close by {book.date}, its start",
        )
        for s in members
        if not valuation.prices.get(s)
    )
    targets = {s: weight or ZERO for s, weight in members.items()} if index.weighting == "fixed" else {}
    if index.weighting == "price":
        shares = dict.fromkeys(members, ONE)
    elif index.weighting == "float_cap":
        figures = ((s, book.figures.get(s) or reference.securities[s].figures) for s in members)
        shares = {security: own.float_shares or ZERO for security, own in figures}
    else:
        shares = weighted_shares(index, targets or dict.fromkeys(members, ONE), valuation, {})
    marks = {security: price for security, price in exits.items() if security in shares}
    kinds: tuple[Return, ...] = ("price", *index.returns)
    levels = {(kind, name): index.first_level((kind, name)) for kind in kinds for name in index.currencies}
    divisors = {c: valuation.market_value(shares, marks, c) / levels["price", c] for c in index.currencies}
    return Basket(shares, divisors, levels, marks, targets)
