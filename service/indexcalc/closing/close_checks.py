"""Reasons for a close to wait for the operator."""

from collections.abc import Iterator, Mapping
from decimal import Decimal

from indexcalc.closing.valuation import Valuation
from indexcalc.model.book import Close
from indexcalc.model.family import Family
from indexcalc.model.input_errors import Warn
from indexcalc.model.precision import ZERO, plain, precise, rounded
from indexcalc.model.reference_data import ReferenceData

BASIS_POINT = Decimal("0.0001")
_THREE_FOR_TWO = Decimal("1.425"), Decimal("1.575")
_NAMED = 5


@precise
def unpriced(
    reference: ReferenceData, family: Family, close: Close, traded: Mapping[str, Decimal], limit: Decimal
) -> list[str]:
    """Returns a reason for each index of which more than `limit` of the weight has no price that day."""
    valuation = Valuation(reference, close.date, close.prices, close.fx)
    return list(_unpriced(valuation, family, close, traded, limit))


@precise
def missed_splits(
    reference: ReferenceData,
    family: Family,
    close: Close,
    traded: Mapping[str, Decimal],
    limit: Decimal,
    warn: Warn,
) -> list[str]:
    """Returns a reason for each member whose move looks like a split that is not in the book."""
    valuation = Valuation(reference, close.date, close.prices, close.fx)
    return list(_missed_splits(valuation, family, close, traded, limit, warn))


def _unpriced(
    valuation: Valuation, family: Family, close: Close, traded: Mapping[str, Decimal], limit: Decimal
) -> Iterator[str]:
    reference = valuation.reference
    exchanges = {s: family.exchange_of(reference.securities[s]) for s in close.prices.keys() - traded.keys()}
    expected = {s for s, exchange in exchanges.items() if exchange is None or exchange.session(close.date)}
    over = 0
    for name, basket in close.baskets.items():
        missing = sorted((basket.shares.keys() & expected) - basket.marks.keys())
        if not missing:
            continue
        currency = family.indices[name].currencies[0]
        value = sum((basket.shares[s] * close.prices[s] * valuation.rate(s, currency) for s in missing), ZERO)
        share = value and value / close.market_values[name][currency]
        if share > limit and (over := over + 1) <= _NAMED:
            symbols = ", ".join(reference.symbol(security, close.date) for security in missing[:_NAMED])
            more = f" and {len(missing) - _NAMED} more" if len(missing) > _NAMED else ""
            cause = f"{share:.1%} of {name} has no price on {close.date}"
            yield f"{cause}, over the limit of {limit:.1%}: {symbols}{more}"
    if over > _NAMED:
        yield f"so it is with {over - _NAMED} more indices"


def _missed_splits(
    valuation: Valuation,
    family: Family,
    close: Close,
    traded: Mapping[str, Decimal],
    limit: Decimal,
    warn: Warn,
) -> Iterator[str]:
    """Among thousands of small members one halves most days, so a move too small to show only warns."""
    book = close.book
    explained = {item.security for item in book.adjustments if item.is_addition}
    spun = {item.action.symbol for item in book.adjustments if item.action and item.is_spin_off}
    for security, price in sorted(traded.items()):
        previous = book.prices.get(security)
        if not previous or not looks_like_a_split(price, previous, limit):
            continue
        symbol = valuation.reference.symbol(security, close.date)
        if family.spin_offs_join and symbol in spun:
            continue
        effects = []
        for name, basket in book.baskets.items():
            marked = security in close.baskets[name].marks or (
                security in explained and security in basket.marks
            )
            if security in basket.shares and not marked:
                currency = family.indices[name].currencies[0]
                move = abs(price - previous) * basket.shares[security] * valuation.rate(security, currency)
                effects.append(move / close.market_values[name][currency])
        cause = (
            f"{symbol} closes at {plain(price)} on {close.date}, from an adjusted close of "
            f"{plain(rounded(previous, 6))}: a split may be missing or wrong"
        )
        if effects and max(effects) >= BASIS_POINT:
            yield cause
        elif effects:
            warn(f"{cause}, though it moves no index by a basis point")


def looks_like_a_split(price: Decimal, previous: Decimal | None, limit: Decimal) -> bool:
    """Returns whether a price is a factor of `limit` or more from the previous one, or of about 1.5."""
    if not previous:
        return False
    factor = max(price / previous, previous / price)
    return factor >= limit or _THREE_FOR_TWO[0] <= factor <= _THREE_FOR_TWO[1]
