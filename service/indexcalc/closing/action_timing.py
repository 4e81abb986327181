"""When an action applies: its trading day, and how long the maintenance rules hold it back."""

import datetime as dt
import re
from collections.abc import Callable
from dataclasses import replace
from decimal import Decimal

from indexcalc.model.action import Action
from indexcalc.model.calendar import DAY, Calendar
from indexcalc.model.family import Family
from indexcalc.model.maintenance_rules import Freeze, MaintenanceRule, Weekly
from indexcalc.model.reference_data import Event, ReferenceData
from indexcalc.model.schedule import WEEKDAYS, Schedule

WEEK = DAY * 7
LONGEST_CLOSURE = DAY * 31


def effective_day(reference: ReferenceData, family: Family, event: Event) -> dt.date:
    """The first trading day on or after the action's date."""
    calendar, action = family.calendar, event.action
    if len(calendar.exchanges) > 1 and (exchange := family.exchange_of(reference.securities[event.security])):
        own = Calendar([exchange])
        if action.kind.affects_price or (action.shares and _counts_a_waiting_split(reference, own, event)):
            calendar = own
    return calendar.on_or_after(action.date)


def _counts_a_waiting_split(reference: ReferenceData, own: Calendar, event: Event) -> bool:
    """A count of shares is after all else on its date, so it must not come before the split that it holds."""
    date = event.action.date
    return any(
        other.security == event.security and other.action.kind.multiplies_shares
        for other in reference.dated(own.on_or_before(date), date)
    )


def due_events(reference: ReferenceData, family: Family, previous: dt.date, day: dt.date) -> list[Event]:
    """Those to apply between the close of `previous` and the open of `day`, in a fixed order."""
    events = reference.dated(previous, day)
    if len(family.calendar.exchanges) > 1:
        recent = reference.dated(max(previous - LONGEST_CLOSURE, family.calendar.first_day), day)
        events = [event for event in recent if effective_day(reference, family, event) == day]
    distinct = {_identity(event): event for event in events}
    return sorted(distinct.values(), key=lambda event: event.action.order)


def _identity(event: Event) -> tuple[str, str | None]:
    """The same for two deliveries of an action, even under the names before and after a rename."""
    action = event.action
    if action.symbol != event.security:
        action = replace(action, symbol=event.security)
    return action.fingerprint, action.id if action.kind.affects_price else None


def falls_due(
    family: Family, action: Action, in_force: Decimal | None, is_in: Callable[[str], bool] = lambda _: False
) -> tuple[dt.date, str]:
    """For a `shares` or `iwf` action: the date before which it is not in force, and the reason.

    `is_in` tells whether an index holds the security.
    """
    new = action.shares if action.kind.figure == "shares" else action.iwf
    if family.maintenance is None or not in_force or new is None:
        return action.date, "on its date"
    rules = (rule for rule in family.maintenance.rules if rule.covers(is_in))
    rule = next((r for r in rules if _matches(r, action, in_force, new)), None)
    if rule is None:
        return action.date, "on its date"
    calendar, freeze = family.calendar, family.maintenance.freeze
    freeze = None if rule.in_freeze == "goes ahead" else freeze
    if isinstance(rule.when, Schedule):
        named = rule.when.next(calendar.before(action.date), calendar)
        due, when = named + DAY, f"waits for the close of the {rule.when.day} of {named:%B %Y}"
    elif isinstance(rule.when, Weekly):
        due, when = _weekly(rule.when, freeze, calendar, action.announced or action.date)
    else:
        due, when = _at_once(rule, freeze, calendar, action.date)
    return max(due, action.date), f"{_described(rule)} {when}"


def _matches(rule: MaintenanceRule, action: Action, in_force: Decimal, new: Decimal) -> bool:
    size, scale = abs(new - in_force), in_force if rule.measure == "relative" else 1
    return (
        rule.change == action.kind.figure
        and (rule.at_least is None or size >= rule.at_least * scale)
        and (rule.over is None or size > rule.over * scale)
        and (not rule.reasons or _letters(action.reason or "") in map(_letters, rule.reasons))
    )


def _letters(reason: str) -> str:
    return re.sub(r"[\W_]", "", reason).casefold()


def _described(rule: MaintenanceRule) -> str:
    words = f"a change of {rule.change}"
    unit = "%" if rule.measure == "relative" else " points"
    if rule.at_least is not None:
        words += f" of {float(rule.at_least * 100):g}{unit} or more"
    if rule.over is not None:
        words += f" of over {float(rule.over * 100):g}{unit}"
    return words + (" for this reason" if rule.reasons else "")


def _weekly(cycle: Weekly, freeze: Freeze | None, calendar: Calendar, known: dt.date) -> tuple[dt.date, str]:
    announced = known + DAY * ((WEEKDAYS.index(cycle.weekday) - known.weekday()) % 7)
    while freeze and (named := _frozen_around(freeze, calendar, known, announced)):
        if known <= named:
            return named + DAY, f"falls in the freeze, and joins the rebalance of {named}"
        known = announced = announced + WEEK
    made = announced + WEEK * cycle.notice_weeks
    return made + DAY, f"goes in the weekly cycle, after a {cycle.weekday.title()}'s close"


def _at_once(
    rule: MaintenanceRule, freeze: Freeze | None, calendar: Calendar, date: dt.date
) -> tuple[dt.date, str]:
    day = calendar.on_or_after(date)
    named = _frozen_around(freeze, calendar, day, day) if freeze else None
    if freeze and named and rule.in_freeze == "waits":
        thawed = named if day <= named else calendar.after(named, freeze.days_after)
        return thawed + DAY, f"waits out the freeze around {named}"
    if named and named - DAY * named.weekday() <= day <= named:
        return named + DAY, f"falls in the week of the rebalance of {named}, and joins it"
    return date, "is made at once"


def _frozen_around(freeze: Freeze, calendar: Calendar, known: dt.date, day: dt.date) -> dt.date | None:
    """The scheduled date whose freeze covers `day`, or whose run-up covers `known`."""
    margin = DAY * (2 * max(freeze.days_before, freeze.days_after) + 14)
    for named in freeze.around.dates(known - margin, day + margin, calendar):
        close = calendar.on_or_before(named)
        start = calendar.before(close, freeze.days_before)
        if start <= known <= named or start <= day <= calendar.after(close, freeze.days_after):
            return named
    return None
