"""Carries one index from a close to the next open: index shares, then one change of divisor."""

from collections.abc import Mapping
from dataclasses import replace
from decimal import Decimal

from indexcalc.closing.membership import Changes
from indexcalc.closing.treatments import Step, Treatments
from indexcalc.closing.valuation import Valuation
from indexcalc.closing.weighting import weighted_shares
from indexcalc.model.action import Action
from indexcalc.model.book import Adjustment, Basket
from indexcalc.model.definition import IndexDefinition
from indexcalc.model.faults import Fault, InputError, refuse
from indexcalc.model.numbers import ONE, ZERO, times

NOISE = Decimal("1e-30")
"""A change of market value below this part of it is the last digit of a division, as after a 1:3 split."""


class Overnight:
    """`opening` values at the adjusted prices. `basket` raises `InputError` for what cannot be right."""

    def __init__(self, index: IndexDefinition, night: Treatments, opening: Valuation) -> None:
        self.index, self.night, self.opening = index, night, opening
        self.closed = night.close.baskets[index.id]
        self.closing_values = night.close.market_values[index.id]
        self.shares = dict(self.closed.shares)
        self.marks = dict(self.closed.marks)
        self.targets = dict(self.closed.targets)
        self.adjustments: list[Adjustment] = []
        self._by_weights = index.weighting in ("equal", "fixed")

    def basket(self, changes: Changes, rebalances: bool) -> Basket:
        for security, action in changes.leavers.items():
            self._leave(security, action)
        for security in sorted(self.night.steps.keys() & self.shares.keys()):
            self._treat(security, self.night.steps[security])
        self._admit(changes)
        if changes.weights or rebalances:
            self._reweight(changes.weights)
        self._spin_in()
        shares = (
            self.closed.shares if self.shares == self.closed.shares else dict(sorted(self.shares.items()))
        )
        return replace(
            self.closed,
            shares=shares,
            divisors=self._divisors(shares),
            marks=self.marks,
            targets=self.targets,
        )

    def _record(self, security: str, action: Action, change: Decimal) -> None:
        """`change` is in the security's currency."""
        values = {name: change * self.opening.rate(security, name) for name in self.index.currencies}
        self._adjust(action.type, security, action, values)

    def _adjust(
        self, kind: str, security: str | None, action: Action | None, values: Mapping[str, Decimal]
    ) -> None:
        values = {
            c: value if abs(value) > NOISE * self.closing_values[c] else ZERO for c, value in values.items()
        }
        self.adjustments.append(Adjustment(self.index.id, kind, security, action, values))

    def _close(self, security: str) -> Decimal:
        return self.night.valuation.price(security, self.closed.marks)

    def _leave(self, security: str, action: Action) -> None:
        self._record(security, action, -self.shares.pop(security) * self._close(security))
        self.marks.pop(security, None)
        self.targets.pop(security, None)

    def _treat(self, security: str, steps: list[Step]) -> None:
        close, held = self._close(security), self.shares[security]
        value = close * held
        if security in self.marks:
            self.marks[security] = self._adjusted(security, close, steps[-1].action)
        for step in steps:
            if step.action.type == "dividend":
                continue
            if self._by_weights:
                self.shares[security] = step.terms.keeping_weight(held, close)
            elif self.index.weighting == "float_cap":
                self.shares[security] = step.figures.float_shares or ZERO
            before, value = value, step.terms.adjusted(close) * self.shares[security]
            self._record(security, step.action, value - before)

    def _adjusted(self, security: str, mark: Decimal, action: Action) -> Decimal:
        terms = self.night.terms(security)
        if (terms.special or terms.spun_off) and min(terms.adjusted(mark), mark - terms.special) <= 0:
            cause = f"{action.symbol} stands at {mark} in {self.index.id}, and would fall to zero or below"
            raise InputError(action.fault(cause))
        return terms.adjusted(mark)

    def _admit(self, changes: Changes) -> None:
        if not changes.joiners:
            return
        refuse(filter(None, (self._unfit(security, action) for security, action in changes.joiners.items())))
        value, target = self._inheritance(changes) if self._by_weights else (ZERO, ZERO)
        for security, action in changes.joiners.items():
            if action.price is not None:
                self.marks[security] = self._adjusted(security, action.price, action)
            price = self.opening.price(security, self.marks)
            if self._by_weights:
                self.shares[security] = value / (
                    price * self.opening.rate(security, self.index.currencies[0])
                )
            elif self.index.weighting == "price":
                self.shares[security] = ONE
            else:
                self.shares[security] = self.night.figures(security).float_shares or ZERO
            if self.index.weighting == "fixed":
                self.targets[security] = target
            self._record(security, action, price * self.shares[security])

    def _unfit(self, security: str, action: Action) -> Fault | None:
        joins = f"{action.symbol} cannot join {self.index.id}"
        if action.price is None and not self.opening.prices.get(security):
            return action.fault(
                f"{joins}: it has no close by {self.night.close.date}, and the add has no price"
            )
        if self.index.weighting == "float_cap" and not self.night.figures(security).shares:
            return action.fault(f"{joins}: it has no shares, in securities.csv or in the add")
        return None

    def _inheritance(self, changes: Changes) -> tuple[Decimal, Decimal]:
        """A joiner's value and target weight: those of the leavers, or else of the stayers, on average."""
        currency = self.index.currencies[0]
        values = {
            s: held * self._close(s) * self.opening.rate(s, currency)
            for s, held in self.closed.shares.items()
        }
        worth = [security for security in values if values[security]]
        peers = [security for security in worth if security in changes.leavers] or worth
        targets = (self.closed.targets.get(security, ZERO) for security in peers)
        return sum((values[s] for s in peers), ZERO) / len(peers), sum(targets, ZERO) / len(peers)

    def _reweight(self, rows: Mapping[str, Action]) -> None:
        # A spin-off that has not traded yet has no price to be weighted at.
        priced = [security for security in self.shares if self.opening.price(security, self.marks)]
        if rows:
            self._check_weights(rows, priced)
            weights = {security: rows[security].weight or ZERO for security in priced}
        elif self.index.weighting == "fixed":
            weights = {security: self.targets[security] for security in priced if self.targets.get(security)}
        else:
            weights = dict.fromkeys(priced, ONE)
        if self.index.weighting == "fixed":
            self.targets = weights
        before = self._market_values(self.shares)
        waiting = {security: self.shares[security] for security in self.shares.keys() - priced}
        self.shares = weighted_shares(self.index, weights, self.opening, self.marks) | waiting
        self.marks = {security: mark for security, mark in self.marks.items() if security in self.shares}
        change = {name: value - before[name] for name, value in self._market_values(self.shares).items()}
        self._adjust("reweight" if rows else "rebalance", None, None, change)

    def _check_weights(self, rows: Mapping[str, Action], members: list[str]) -> None:
        name, day, first = self.index.id, self.night.day, next(iter(rows.values()))
        faults = [
            action.fault(f"{action.symbol} is not a member of {name} on {day}")
            for security, action in rows.items()
            if security not in self.shares
        ]
        if missing := [self.night.reference.symbol(s, day) for s in members if s not in rows]:
            faults.append(first.fault(f"the reweight of {name} on {day} has no row for {', '.join(missing)}"))
        refuse(faults)

    def _spin_in(self) -> None:
        for event in self.night.spun_in:
            parent, child, action = event.security, event.other, event.action
            if parent not in self.shares or child is None or child in self.shares or not action.ratio:
                continue
            if self._by_weights:
                self.shares[child] = times(
                    self.shares[parent], action.ratio / self.night.terms(parent).traded
                )
            else:
                self.shares[child] = self.night.figures(child).float_shares or ZERO
            self.marks[child] = ZERO
            self._record(child, action, ZERO)

    def _market_values(self, shares: Mapping[str, Decimal]) -> dict[str, Decimal]:
        return {name: self.opening.market_value(shares, self.marks, name) for name in self.index.currencies}

    def _divisors(self, shares: Mapping[str, Decimal]) -> Mapping[str, Decimal]:
        if not any(any(adjustment.market_value.values()) for adjustment in self.adjustments):
            return self.closed.divisors
        divisors = dict(self.closed.divisors)
        for currency, value in self._market_values(shares).items():
            if not value:
                cause = f"{self.index.id} would have no member of any value on {self.night.day}"
                last = next((item.action for item in reversed(self.adjustments) if item.action), None)
                raise InputError(last.fault(cause) if last else Fault(f"index {self.index.id}", cause))
            if abs(value - self.closing_values[currency]) > NOISE * value:
                divisors[currency] = value / self.closed.levels["price", currency]
        return divisors
