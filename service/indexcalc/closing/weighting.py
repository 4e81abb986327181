"""Calculates index shares from weights, the factors that cap weights, and an index's first basket."""

from collections.abc import Mapping
from decimal import Decimal

from indexcalc.closing.valuation import Valuation
from indexcalc.model.book import Basket, Book
from indexcalc.model.index_definition import IndexDefinition, Return, Series
from indexcalc.model.input_errors import Fault, InputError, refuse
from indexcalc.model.precision import ONE, ZERO, plain

NOTIONAL = Decimal(1_000_000)
"""The market value, in its first currency, at which an equal or fixed index is set."""


def weighted_shares(
    index: IndexDefinition, weights: Mapping[str, Decimal], valuation: Valuation, marks: Mapping[str, Decimal]
) -> dict[str, Decimal]:
    """Returns the index shares that give these weights and a market value of `NOTIONAL`."""
    total, currency = sum(sorted(weights.values()), ZERO), index.currencies[0]
    return {
        security: weight
        * NOTIONAL
        / (total * valuation.price(security, marks) * valuation.rate(security, currency))
        for security, weight in weights.items()
    }


def cap_factors(
    index: IndexDefinition,
    shares: Mapping[str, Decimal],
    valuation: Valuation,
    marks: Mapping[str, Decimal],
    others: Decimal = ZERO,
) -> dict[str, Decimal]:
    """Returns the factors for `shares` that keep every weight within the cap, leaving out factors of 1.

    The excess goes to the rest in proportion. `others` is the value of members that are left as they are.
    """
    cap, currency = index.cap or ONE, index.currencies[0]
    values = {s: n * valuation.price(s, marks) * valuation.rate(s, currency) for s, n in shares.items()}
    ranked = sorted((s for s in values if values[s]), key=lambda s: (-values[s], s))
    if not others and ranked and len(ranked) * cap < 1:
        cause = (
            f"a cap of {plain(cap)} is impossible on {valuation.day}: its {len(ranked)} members would "
            f"weigh only {plain(cap * len(ranked))} together"
        )
        raise InputError(Fault(f"index {index.id}", cause))
    rest, count = others + sum((values[s] for s in ranked), ZERO), 0
    while count < len(ranked) and (count + 1) * cap < 1:
        if values[ranked[count]] * (1 - count * cap) <= cap * rest:
            break
        rest, count = rest - values[ranked[count]], count + 1
    ceiling = cap * rest / (1 - count * cap)
    return {security: ceiling / values[security] for security in sorted(ranked[:count])}


def first_levels(index: IndexDefinition) -> dict[Series, Decimal]:
    kinds: tuple[Return, ...] = ("price", *index.returns)
    return {(kind, name): index.first_level((kind, name)) for kind in kinds for name in index.currencies}


def first_basket(
    index: IndexDefinition,
    book: Book,
    valuation: Valuation,
    exits: Mapping[str, Decimal],
    members: Mapping[str, Decimal | None] | None = None,
) -> Basket:
    """Returns the basket at an index's first close. `exits` are prices that replace closes, as of leavers."""
    reference = valuation.reference
    members = dict(sorted((reference.first_members[index.id] if members is None else members).items()))
    marks = {security: price for security, price in exits.items() if security in members}
    unpriced = [s for s in members if not valuation.prices.get(s) and not (index.parents and s in marks)]
    _refuse_unpriced(index, book, valuation, unpriced, len(members))
    targets = {s: weight or ZERO for s, weight in members.items()} if index.weighting == "fixed" else {}
    factors = {}
    if index.weighting == "price":
        shares = dict.fromkeys(members, ONE)
    elif index.weighting == "float_cap":
        figures = ((s, book.figures_of(reference.securities[s])) for s in members)
        shares = {security: own.float_shares or ZERO for security, own in figures}
        refuse(
            Fault("securities.csv", f"{reference.symbol(s, book.date)} needs shares, to be in {index.id}")
            for s in (shares if index.parents else ())
            if not shares[s]
        )
        if index.cap:
            factors = cap_factors(index, shares, valuation, marks)
            shares |= {security: shares[security] * factor for security, factor in factors.items()}
    else:
        weights = targets or {s: ONE for s in members if valuation.prices.get(s)}
        shares = weighted_shares(index, weights, valuation, {})
    levels = first_levels(index)
    divisors = {c: valuation.market_value(shares, marks, c) / levels["price", c] for c in index.currencies}
    return Basket(shares, divisors, levels, marks, targets, factors)


def _refuse_unpriced(
    index: IndexDefinition, book: Book, valuation: Valuation, unpriced: list[str], members: int
) -> None:
    symbols = [valuation.reference.symbol(security, book.date) for security in unpriced]
    if len(symbols) == members and index.optional:
        cause = (
            f"no member of {index.id} has a close by {book.date}, its start. To take it over on a later "
            f'day, give it a start_date and levels under [[index]] id = "{index.id}"; to start the '
            f"family afresh, give a base_date under [family.{index.family}]"
        )
        raise InputError(Fault("prices.csv", cause))
    refuse(Fault("prices.csv", f"{s} of {index.id} has no close by {book.date}, its start") for s in symbols)
