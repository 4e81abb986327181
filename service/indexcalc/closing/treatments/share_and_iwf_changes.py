"""Treats changes of shares and IWF, which stay pending until the maintenance rules make them due."""

from dataclasses import replace
from decimal import Decimal
from functools import partial

from indexcalc.closing.action_timing import falls_due
from indexcalc.closing.treatments.night_state import NightState, Treatment
from indexcalc.model.action import Action
from indexcalc.model.book import DueReason, Pending
from indexcalc.model.calendar import CalendarEndError
from indexcalc.model.reference_data import Event


def _schedule(night: NightState, event: Event) -> None:
    security, action, name = event.security, event.action, event.action.kind.figure
    assert name
    if night.day <= (night.reference.securities[security].as_of or night.reference.first_day):
        return
    due, why = action.date, DueReason()
    if night.family.maintenance and security in night.members:
        try:
            in_force = getattr(night.figures(security), name)
            due, why = falls_due(night.family, action, in_force, partial(night.is_in, security))
        except CalendarEndError as error:
            night.faults += [action.fault(f"its due date cannot be set: {fault}") for fault in error.faults]
    waiting = night.pending.get((security, name))
    if waiting and waiting.why == why:  # Or else a figure that is updated daily would never fall due.
        due = min(due, waiting.due)
    night.pending[security, name] = Pending(getattr(action, name), due, why, action)


def apply_due_figures(night: NightState) -> None:
    for (security, name), waiting in sorted(night.pending.items()):
        if waiting.due <= night.day:
            apply_figure(night, security, name, waiting.value, waiting.action)


def apply_figure(night: NightState, security: str, name: str, value: Decimal, action: Action) -> None:
    """Puts a value of "shares" or "iwf" in force, and drops any that is pending."""
    night.pending.pop((security, name), None)
    figures = night.figures(security)
    figures = replace(figures, shares=value) if name == "shares" else replace(figures, iwf=value)
    night.set_figures(security, action, figures)


TREATMENTS = {"shares": Treatment(schedule_figure=_schedule), "iwf": Treatment(schedule_figure=_schedule)}
