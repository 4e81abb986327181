"""Treats splits and changes of ADR ratio, which divide the same value among more or fewer units."""

from dataclasses import replace

from indexcalc.closing.price_adjustment import PriceAdjustment
from indexcalc.closing.treatments.night_state import NightState, Treatment
from indexcalc.model.reference_data import Event


def _split(night: NightState, event: Event, before: PriceAdjustment) -> PriceAdjustment:
    action = event.action
    assert action.ratio
    if before.split != 1:
        night.warn(str(action.fault(f"{action.symbol} splits twice on {night.day}; both count")))
    return replace(before, split=before.split * action.ratio)


def _adr_ratio(night: NightState, event: Event, before: PriceAdjustment) -> PriceAdjustment:
    assert event.action.ratio
    return replace(before, receipts=night.closing_figures(event.security).adr_ratio / event.action.ratio)


TREATMENTS = {"split": Treatment(adjust_price=_split), "adr_ratio": Treatment(adjust_price=_adr_ratio)}
