"""Treats bonus issues. Those of one day add up: 3 for 10 and 2 for 10 turn 10 shares into 15."""

import math
from dataclasses import replace

from indexcalc.closing.price_adjustment import PriceAdjustment
from indexcalc.closing.treatments.night_state import NightState, Treatment
from indexcalc.model.action import split_factor
from indexcalc.model.reference_data import Event


def _bonus(night: NightState, event: Event, before: PriceAdjustment) -> PriceAdjustment:
    action, earlier = event.action, [step.action for step in night.steps.get(event.security, ())]
    bonuses = [other for other in (*earlier, action) if other.kind.adds_up]
    alone_and_in_total = split_factor([action]), split_factor(bonuses)
    for other in earlier:
        alike = any(math.isclose(split_factor([other]), own, rel_tol=1e-3) for own in alone_and_in_total)
        if alike and other.kind.is_split and other.fingerprint != action.fingerprint:
            night.warn(str(action.fault(f"the {action} may be the same event as the {other}; both count")))
    return replace(before, split=before.split / split_factor(earlier) * split_factor([*earlier, action]))


TREATMENTS = {"bonus": Treatment(adjust_price=_bonus)}
