"""Works out the levels of `market.py` in fractions, with none of the package's code."""

from fractions import Fraction

from tests.compatibility import market
from tests.compatibility.market import FRIDAY, MONDAY, THURSDAY, TUESDAY, WEDNESDAY

DIVIDENDS = {THURSDAY: {"COD": "0.5"}, FRIDAY: {"ASH": "0.2"}}


def levels(index, last_day, last_prices):
    """The price and total return levels on `last_day` at `last_prices`, after the correct earlier closes."""
    floated = {symbol: market.SHARES[symbol] * Fraction(market.IWF[symbol]) for symbol in market.SYMBOLS}
    weigh = _capped if index == "CAPPED" else lambda shares, prices: dict(shares)
    before = _fractions(market.CLOSES[TUESDAY])
    shares = weigh(floated, before)
    price = total = Fraction(1000)
    for day in (day for day in (WEDNESDAY, THURSDAY, FRIDAY, MONDAY) if day <= last_day):
        if day == THURSDAY:  # The split.
            shares["ASH"] *= 2
            before["ASH"] /= 2
        if day == MONDAY:  # The deferred shares, which have been split since, the deferred IWF, and new caps.
            shares = weigh(floated | {"ASH": 2 * 10_200, "BAY": 9_000 * Fraction("0.85")}, before)
        prices = _fractions(last_prices if day == last_day else market.CLOSES[day])
        paid = _value(shares, _fractions(DIVIDENDS.get(day, {})))
        price *= _value(shares, prices) / _value(shares, before)
        total *= (_value(shares, prices) + paid) / _value(shares, before)
        before = prices
    return {"price": price, "total": total}


def closes(last_day):
    """The published closes up to that day, by date, index and return."""
    published = market.CLOSES | {THURSDAY: market.CLOSES[THURSDAY] | market.FIRST_GIVEN[THURSDAY]}
    return {
        (day, index, kind): level
        for day, prices in published.items()
        if day <= last_day
        for index in market.INDICES
        for kind, level in levels(index, day, prices).items()
    }


def live_prices(until_s):
    """The accepted prices at a time on Friday, under the tick guard and the operator's instructions."""
    prices = _fractions(market.CLOSES[THURSDAY])
    held = {symbol: [] for symbol in prices}
    events = [
        (tick.at_s, "close" if tick.close else "tick", tick.stock, tick.price) for tick in market.ticks()
    ]
    for at_s, kind, target, *argument in sorted([*events, *market.INSTRUCTIONS], key=lambda event: event[0]):
        if at_s > until_s:
            break
        if kind == "release":
            prices[target], held[target] = held[target][-1], []
        elif kind in ("tick", "close", "override"):
            price = Fraction(*argument)
            if kind == "tick" and abs(price / prices[target] - 1) > 0.25 and len(held[target]) < 2:
                held[target].append(price)
            else:
                prices[target], held[target] = price, []
    return prices


def _capped(shares, prices):
    """Index shares for a portfolio worth 1, in which no member weighs more than the cap."""
    cap, at_cap = Fraction(market.CAP), set()
    while True:
        rest = {symbol: shares[symbol] * prices[symbol] for symbol in shares if symbol not in at_cap}
        weights = {s: value / sum(rest.values()) * (1 - cap * len(at_cap)) for s, value in rest.items()}
        if max(weights.values()) <= cap:
            return {symbol: weights.get(symbol, cap) / prices[symbol] for symbol in shares}
        at_cap |= {symbol for symbol, weight in weights.items() if weight > cap}


def _value(shares, prices):
    return sum(shares[symbol] * price for symbol, price in prices.items())


def _fractions(prices):
    return {symbol: Fraction(price) for symbol, price in prices.items()}
