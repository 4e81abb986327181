"""Applies one night's actions to the securities of a family: their prices, figures and payouts.

Each entry of `model.action_types` names a module of this package, whose `TREATMENTS` must have that type.
"""

import importlib
from collections.abc import Iterable, Sequence

from indexcalc.closing.treatments.night_state import NightState, Treatment
from indexcalc.closing.treatments.share_and_iwf_changes import apply_due_figures
from indexcalc.model.action import NUMBERS, Action
from indexcalc.model.action_types import ACTION_TYPES
from indexcalc.model.reference_data import Event

TREATMENTS: dict[str, Treatment] = {
    name: importlib.import_module(f"{__name__}.{kind.treatment}").TREATMENTS[name]
    for name, kind in ACTION_TYPES.items()
}


def apply_actions(night: NightState, events: Sequence[Event]) -> None:
    """Runs each stage of `Treatment` for all the events before the next. Errors go to `night.faults`."""
    night.joiners = {e.security for e in events if e.action.kind.joins and night.has_index(e.action)}
    _check_conflicts(night, events)
    treated = [(event, TREATMENTS[event.action.type]) for event in events]
    for event, treatment in treated:
        if treatment.issue_shares:
            treatment.issue_shares(night, event)
    for event, treatment in treated:
        if treatment.adjust_price:
            night.move_price(event, treatment.adjust_price(night, event, night.adjustment(event.security)))
    night.check_prices()
    for event, treatment in treated:
        if treatment.set_figures:
            treatment.set_figures(night, event)
    for event, treatment in treated:
        if treatment.schedule_figure:
            treatment.schedule_figure(night, event)
    apply_due_figures(night)


def _check_conflicts(night: NightState, events: Iterable[Event]) -> None:
    seen: dict[tuple[object, ...], Action] = {}
    for event in events:
        action = event.action
        if action.kind.once_a_day:
            first = seen.setdefault(
                (event.security, action.type, action.date, action.index, event.other), action
            )
            if any(getattr(first, name) != getattr(action, name) for name in ("ratio", *NUMBERS)):
                night.refuse(event.security, action.fault(f"the {action} contradicts the {first}"))
