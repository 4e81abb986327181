"""Treats additions, deletions and new weights. Only an addition can change the security itself."""

from indexcalc.closing.treatments.night_state import NightState, Treatment
from indexcalc.closing.treatments.share_and_iwf_changes import apply_figure
from indexcalc.model.reference_data import Event


def _size_joiner(night: NightState, event: Event) -> None:
    for name, value in (("shares", event.action.shares), ("iwf", event.action.iwf)):
        if value is not None and night.has_index(event.action):
            apply_figure(night, event.security, name, value, event.action)


TREATMENTS = {"add": Treatment(set_figures=_size_joiner), "delete": Treatment(), "reweight": Treatment()}
