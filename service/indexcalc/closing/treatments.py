"""Applies one night's actions to the securities of a family: prices, figures and payouts."""

import datetime as dt
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from fractions import Fraction
from functools import cached_property, partial

from indexcalc.closing.action_timing import falls_due
from indexcalc.closing.price_adjustment import PriceAdjustment
from indexcalc.closing.valuation import Valuation
from indexcalc.model.action import NUMBERS, Action
from indexcalc.model.book import Close, Pending
from indexcalc.model.calendar import CalendarEndError
from indexcalc.model.family import Family
from indexcalc.model.input_errors import Fault, Warn
from indexcalc.model.precision import ONE, ZERO, plain, times
from indexcalc.model.reference_data import Event, ReferenceData
from indexcalc.model.security import Figures


@dataclass(frozen=True, slots=True)
class Step:
    """A security after one more of its actions. Steps give each action its share of a divisor change."""

    action: Action
    terms: PriceAdjustment
    figures: Figures


class Treatments:
    """The work of one night. What cannot be right is left in `faults`."""

    def __init__(
        self, reference: ReferenceData, family: Family, close: Close, day: dt.date, warn: Warn
    ) -> None:
        self.reference, self.family, self.close, self.day, self.warn = reference, family, close, day, warn
        self.valuation = Valuation(reference, close.date, close.prices, close.fx)
        self.steps: dict[str, list[Step]] = {}
        self.pending = dict(close.book.pending)
        self.spun_in: list[Event] = []
        """Spin-offs whose new company joins its parent's indices at zero."""
        self.unpriced: set[str] = set()
        self.faults: list[Fault] = []
        self._joining: set[str] = set()

    def apply(self, events: Sequence[Event]) -> None:
        self._joining = {e.security for e in events if e.action.type == "add" and self._concerns(e.action)}
        self._check_conflicts(events)
        for event in events:
            if event.action.type in ("merger", "class_dividend"):
                self._issue_other(event)
        for event in events:
            if event.action.kind.affects_price:
                self._move_price(event)
        for security in list(self.steps):
            self._check_price(security)
        for event in events:
            if event.action.type == "add" and self._concerns(event.action):
                self._size_joiner(event)
        for event in events:
            if event.action.type in ("shares", "iwf"):
                self._schedule(event)
        self._release_due()

    def terms(self, security: str) -> PriceAdjustment:
        return self.steps[security][-1].terms if security in self.steps else _UNCHANGED

    def figures(self, security: str) -> Figures:
        return self.steps[security][-1].figures if security in self.steps else self.previous(security)

    def previous(self, security: str) -> Figures:
        return self.close.book.figures.get(security) or self.reference.securities[security].figures

    def prices(self) -> Mapping[str, Decimal]:
        """Adjusted previous closes."""
        closes = self.close.prices
        adjusted = {s: self.terms(s).adjusted(closes[s]) for s in self.steps if s in closes}
        prices = {**closes, **adjusted} if adjusted else closes
        return (
            {s: price for s, price in prices.items() if s not in self.unpriced} if self.unpriced else prices
        )

    @cached_property
    def _members(self) -> set[str]:
        return set().union(*(basket.shares for basket in self.close.baskets.values()))

    def _is_in(self, security: str, index: str) -> bool:
        return index in self.close.baskets and security in self.close.baskets[index].shares

    def _concerns(self, action: Action) -> bool:
        return action.index in self.close.baskets

    def _step(self, security: str, action: Action, terms: PriceAdjustment, figures: Figures) -> None:
        self.steps.setdefault(security, []).append(Step(action, terms, figures))

    def _fail(self, security: str, fault: Fault) -> None:
        """Trouble with a security that is in none of its indices must not stop a family's close."""
        if security in self._members or security in self._joining:
            self.faults.append(fault)
        else:
            self.warn(
                f"{fault}; it is in no index of {self.family.name}, where it has no price until it trades"
            )
            self.unpriced.add(security)

    def _refuse(self, security: str, fault: Fault) -> None:
        """For an action that is wrong whoever holds the security. With one family, no other will say so."""
        if self.close.baskets and len(self.reference.families) == 1:
            self.faults.append(fault)
        else:
            self._fail(security, fault)

    def _row_predates(self, security: str) -> bool:
        """Whether tonight's actions come after the security's row of securities.csv, and so move it."""
        return self.day > self.reference.figures_date.get(security, dt.date.max)

    def _check_conflicts(self, events: Iterable[Event]) -> None:
        seen: dict[tuple[object, ...], Action] = {}
        for event in events:
            action = event.action
            if action.type in ("shares", "iwf", "adr_ratio", "merger", "add", "delete", "reweight"):
                key = (
                    event.security,
                    action.type,
                    action.date,
                    action.index,
                    action.type == "merger" and event.other,
                )
                first = seen.setdefault(key, action)
                if any(getattr(first, name) != getattr(action, name) for name in ("ratio", *NUMBERS)):
                    self._refuse(event.security, action.fault(f"the {action} contradicts the {first}"))

    def _issue_other(self, event: Event) -> None:
        """Before the other line's own split, as ratios count shares of the previous close."""
        action, other = event.action, event.other
        assert other and action.ratio
        own, theirs = self.previous(event.security).shares, self.figures(other)
        if theirs.shares is None or not self._row_predates(other):
            return
        if own is None:
            cause = f"{action.symbol} needs shares in securities.csv, to size its {action.type}"
            self._fail(other, action.fault(cause))
            return
        issued = times(own, action.ratio * self._splits_outside(event))
        later = self._issue_held_back(event, theirs.shares, issued)
        if not later:
            self._step(other, action, self.terms(other), replace(theirs, shares=theirs.shares + issued))
        if waiting := self.pending.get((other, "shares")):
            first = later if later and later.due < waiting.due else waiting
            self.pending[other, "shares"] = replace(first, value=waiting.value + issued)
        elif later:
            self.pending[other, "shares"] = later

    def _splits_outside(self, event: Event) -> Fraction:
        """Of a merger's target that never entered an index, so that its row is of the first base date."""
        reference, security = self.reference, event.security
        if (
            event.action.type != "merger"
            or self._row_predates(security)
            or reference.securities[security].as_of
        ):
            return Fraction(1)
        earlier = reference.dated(reference.first_day, self.close.date)
        splits = (e.action for e in earlier if e.security == security and e.action.type == "split")
        return math.prod((action.ratio or Fraction(1) for action in splits), start=Fraction(1))

    def _issue_held_back(self, event: Event, in_force: Decimal, issued: Decimal) -> Pending | None:
        """The buyer's new count, if the maintenance rules make a merger's shares wait."""
        rules, merger, buyer = self.family.maintenance, event.action, event.other
        if not (rules and rules.same_index and merger.type == "merger" and buyer in self._members):
            return None
        assert buyer and merger.other
        held = ([self._is_in(s, name) for s in (event.security, buyer)] for name in rules.same_index)
        reason = "same-index merger" if all(next(filter(any, held), [False])) else "merger"
        count = in_force + issued
        change = Action(merger.date, merger.other, "shares", shares=count, reason=reason)
        change = replace(change, announced=merger.announced, place=merger.place)
        due, why = falls_due(self.family, change, in_force, partial(self._is_in, buyer))
        return Pending(count, due, why, change) if due > self.day else None

    def _move_price(self, event: Event) -> None:
        security, action = event.security, event.action
        before, figures = self.terms(security), self.figures(security)
        after = self._with(event, before)
        growth = after.ordinary / before.ordinary
        if self._row_predates(security):
            if figures.shares is not None:
                figures = replace(figures, shares=times(figures.shares, growth))
            if action.type == "adr_ratio" and action.ratio:
                figures = replace(figures, adr_ratio=action.ratio)
            if waiting := self.pending.get((security, "shares")):
                self.pending[security, "shares"] = replace(waiting, value=times(waiting.value, growth))
        elif growth != 1 and figures.shares and security in self.reference.figures_date:
            cause = f"the shares of {action.symbol} in securities.csv are taken to include this {action.type}"
            self.warn(
                f"{action.fault(cause)}, which precedes its entry; if they do not, give that row an as_of"
            )
        self._step(security, action, after, figures)

    def _with(self, event: Event, terms: PriceAdjustment) -> PriceAdjustment:
        action, close = event.action, self.close.prices.get(event.security)
        ratio, amount = action.ratio or Fraction(0), action.amount or ZERO
        match action.type:
            case "split":
                if terms.split != 1:
                    self.warn(str(action.fault(f"{action.symbol} splits twice on {self.day}; both count")))
                return replace(terms, split=terms.split * ratio)
            case "adr_ratio":
                return replace(terms, receipts=self.previous(event.security).adr_ratio / ratio)
            case "dividend":
                return replace(terms, dividend=terms.dividend + amount)
            case "special_dividend":
                return replace(terms, special=terms.special + amount)
            case "rights" if action.price is None:
                return replace(terms, spun_off=terms.spun_off + amount)
            case "rights":
                if close is None or action.price is None or action.price >= close:
                    return terms
                subscribed = terms.subscribed + times(action.price, ratio)
                return replace(terms, rights=terms.rights + ratio, subscribed=subscribed)
            case _:
                return replace(terms, spun_off=terms.spun_off + times(self._value_of_other(event), ratio))

    def _value_of_other(self, event: Event) -> Decimal:
        """The price of one share of what is handed out, in the currency of the line that hands it out."""
        action, security, other = event.action, event.security, event.other
        if action.type == "class_dividend":
            if other is not None and other in self.close.prices:
                currency = self.reference.securities[security].currency
                return self.close.prices[other] * self.valuation.rate(other, currency)
            if security in self.close.prices:
                self._fail(
                    security, action.fault(f"{action.other} has no close by {self.close.date}", "other")
                )
        elif self.family.spin_offs_join and security in self._members and other not in self._members:
            self._spin_in(event)
        elif action.price is not None:
            return action.price
        else:
            self._fail(security, action.fault(f"spin_off of {action.symbol} needs price", "price"))
        return ZERO

    def _spin_in(self, event: Event) -> None:
        action, other = event.action, event.other
        if other is None:
            cause = f"{action.other} joins at zero, so it needs a row in securities.csv"
            self._fail(event.security, action.fault(cause, "other"))
            return
        assert action.ratio
        parent, own = self.previous(event.security), self.figures(other)
        if parent.shares is not None:
            shares = times(parent.shares, action.ratio * own.adr_ratio / parent.adr_ratio)
            self._step(other, action, self.terms(other), replace(own, shares=shares, iwf=parent.iwf))
        self.spun_in.append(event)

    def _check_price(self, security: str) -> None:
        close = self.close.prices.get(security)
        if close is None:
            return
        final = self.terms(security)
        for step in self.steps[security]:
            terms, action = step.terms, step.action
            paid = terms.special + terms.spun_off + terms.dividend
            if paid and (paid - final.subscribed >= close or terms.special >= close):
                cause = (
                    f"the {action} takes {plain(paid)} a share from {action.symbol}, whose close on "
                    f"{self.close.date} is {plain(close)}: the price would fall to zero or below"
                )
                self._refuse(security, action.fault(cause, "amount" if action.amount else ""))
                return

    def _schedule(self, event: Event) -> None:
        security, action = event.security, event.action
        if self.day <= (self.reference.securities[security].as_of or self.reference.first_day):
            return
        value = action.shares or action.iwf or ONE
        due, why = action.date, "on its date"
        if self.family.maintenance and security in self._members:
            try:
                in_force = getattr(self.figures(security), action.type)
                due, why = falls_due(self.family, action, in_force, partial(self._is_in, security))
            except CalendarEndError as error:
                self.faults += [
                    action.fault(f"its due date cannot be set: {fault}") for fault in error.faults
                ]
        waiting = self.pending.get((security, action.type))
        if waiting and waiting.why == why:  # Or else a figure that is updated daily would never fall due.
            due = min(due, waiting.due)
        self.pending[security, action.type] = Pending(value, due, why, action)

    def _release_due(self) -> None:
        for (security, name), waiting in sorted(self.pending.items()):
            if waiting.due <= self.day:
                self._set(security, name, waiting.value, waiting.action)

    def _size_joiner(self, event: Event) -> None:
        for name, value in (("shares", event.action.shares), ("iwf", event.action.iwf)):
            if value is not None:
                self._set(event.security, name, value, event.action)

    def _set(self, security: str, name: str, value: Decimal, action: Action) -> None:
        self.pending.pop((security, name), None)
        figures = self.figures(security)
        figures = replace(figures, shares=value) if name == "shares" else replace(figures, iwf=value)
        self._step(security, action, self.terms(security), figures)


_UNCHANGED = PriceAdjustment()
