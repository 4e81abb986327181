"""Treats bonus issues. Those of one day add up: 3 for 10 and 2 for 10 turn 10 shares into 15."""

from dataclasses import replace

from indexcalc.closing.price_adjustment import PriceAdjustment
from indexcalc.closing.treatments.night_state import NightState, Treatment
from indexcalc.model.reference_data import Event


def _bonus(night: NightState, event: Event, before: PriceAdjustment) -> PriceAdjustment:
    action, steps = event.action, night.steps.get(event.security, ())
    assert action.ratio
    so_far = 1 + sum(step.action.ratio or 0 for step in steps if step.action.kind is action.kind)
    return replace(before, split=before.split / so_far * (so_far + action.ratio))


TREATMENTS = {"bonus": Treatment(adjust_price=_bonus)}
