"""The tick guard, for one line and one print at a time."""

from dataclasses import dataclass, field
from typing import Literal

from indexcalc.live.rules import LiveRules
from indexcalc.live.ticks import HIGHEST_PRICE, LOWEST_PRICE

Verdict = Literal["accepted", "bad_price", "late", "held", "repeat", "after_official_close"]

_REMEMBERED_PRINTS = 32
_SLACK = 1 + 1e-12  # A move of exactly the margin passes, whichever way its floats round.


@dataclass(slots=True)
class Hold:
    """A line's latest held prints. It outlasts the hold, so that a repeat cannot start another."""

    ts_ns: int = 0
    prices: list[float] = field(default_factory=list)
    """Those held at `ts_ns`, the newest last."""
    in_a_row: int = 0
    """Zero once the hold is over."""


@dataclass(slots=True)
class Quote:
    """One line's state. Times are zero for never."""

    price: float
    ts_ns: int
    heard_ns: int
    """The newest print, accepted or held."""
    official_ns: int
    hold: Hold

    def take(self, price: float, ts_ns: int, official: bool, rules: LiveRules) -> Verdict:
        if not LOWEST_PRICE <= price <= HIGHEST_PRICE:
            return "bad_price"
        if official:
            if ts_ns < self.official_ns:
                return "late"
            self.official_ns = ts_ns
            return self.accept(price, ts_ns)
        if self.official_ns:
            return "after_official_close"
        if ts_ns < self.heard_ns:
            return "late"
        if self.hold.in_a_row and (ts_ns, price) == (self.ts_ns, self.price):
            return "repeat"
        if not self.price or within(price, self.price, rules):
            return self.accept(price, ts_ns)
        return self._suspect(price, ts_ns, rules)

    def accept(self, price: float, ts_ns: int) -> Verdict:
        self.price = price
        self.ts_ns = max(self.ts_ns, ts_ns)
        self.heard_ns = max(self.heard_ns, ts_ns)
        self.hold.in_a_row = 0
        return "accepted"

    def _suspect(self, price: float, ts_ns: int, rules: LiveRules) -> Verdict:
        hold = self.hold
        if ts_ns == hold.ts_ns and price in hold.prices:
            return "repeat"
        follows = hold.in_a_row and within(price, hold.prices[-1], rules)
        hold.in_a_row = hold.in_a_row + 1 if follows else 1
        if ts_ns != hold.ts_ns:
            # The price that a confirmed hold replaces must not look like news if it comes again.
            hold.ts_ns, hold.prices = ts_ns, [self.price] if ts_ns == self.ts_ns else []
        hold.prices = [*hold.prices[-_REMEMBERED_PRINTS:], price]
        self.heard_ns = ts_ns
        return self.accept(price, ts_ns) if hold.in_a_row >= rules.guard_prints else "held"


def within(price: float, reference: float, rules: LiveRules) -> bool:
    return abs(price - reference) <= rules.guard_margin * reference * _SLACK
