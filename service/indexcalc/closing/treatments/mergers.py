"""Treats mergers, in which the buyer issues shares to the holders of the target."""

from dataclasses import replace
from decimal import Decimal
from fractions import Fraction
from functools import partial

from indexcalc.closing.action_timing import falls_due
from indexcalc.closing.treatments.night_state import NightState, Treatment
from indexcalc.model.action import Action, split_factor
from indexcalc.model.book import Pending
from indexcalc.model.precision import times
from indexcalc.model.reference_data import Event


def issue_other_shares(night: NightState, event: Event) -> None:
    """Adds `ratio` shares of `other` for each share of the security, to its count and to any pending one."""
    action, other = event.action, event.other
    assert other and action.ratio
    own, theirs = night.closing_figures(event.security).shares, night.figures(other)
    if theirs.shares is None or not night.row_predates(other):
        return
    if own is None:
        cause = f"{action.symbol} needs shares in securities.csv, to size its {action.type}"
        night.refuse_if_held(other, action.fault(cause))
        return
    issued = times(own, action.ratio * _unapplied_splits(night, event))
    later = _delayed_count(night, event, theirs.shares, issued)
    if not later:
        night.set_figures(other, action, replace(theirs, shares=theirs.shares + issued))
    if waiting := night.pending.get((other, "shares")):
        first = later if later and later.due < waiting.due else waiting
        night.pending[other, "shares"] = replace(first, value=waiting.value + issued)
    elif later:
        night.pending[other, "shares"] = later


def _unapplied_splits(night: NightState, event: Event) -> Fraction:
    """Returns the split factor of a target that never entered an index, since the first base date."""
    reference, security = night.reference, event.security
    if not event.action.kind.merges or night.row_predates(security) or reference.securities[security].as_of:
        return Fraction(1)
    earlier = reference.dated(reference.first_day, night.close.date)
    return split_factor(e.action for e in earlier if e.security == security)


def _delayed_count(night: NightState, event: Event, in_force: Decimal, issued: Decimal) -> Pending | None:
    """Returns the buyer's new count of shares, if the maintenance rules make a merger's shares wait."""
    rules, merger, buyer = night.family.maintenance, event.action, event.other
    if not (rules and rules.same_index and merger.kind.merges and buyer in night.members):
        return None
    assert buyer and merger.other
    held = ([night.is_in(s, name) for s in (event.security, buyer)] for name in rules.same_index)
    reason = "same-index merger" if all(next(filter(any, held), [False])) else "merger"
    count = in_force + issued
    change = Action(merger.date, merger.other, "shares", shares=count, reason=reason)
    change = replace(change, announced=merger.announced, place=merger.place)
    due, why = falls_due(night.family, change, in_force, partial(night.is_in, buyer))
    return Pending(count, due, why, change) if due > night.day else None


TREATMENTS = {"merger": Treatment(issue_shares=issue_other_shares)}
