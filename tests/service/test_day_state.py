"""The states of a trading day."""

import pytest

from indexcalc.service.day_state import TRANSITIONS, DayPhase, DayState, Reading


def running(opened):
    state = DayState(opened)
    assert not state.takes_ticks
    state.set_reading(Reading.RUNNING)
    return state


def test_every_state_has_its_transitions():
    assert TRANSITIONS.keys() == {*DayPhase, *Reading}


def test_a_day_takes_no_ticks_while_it_awaits_its_open():
    state = running(opened=False)
    assert state.takes_ticks
    state.advance(DayPhase.AWAITING_OPEN)
    assert not state.takes_ticks and not state.opened
    state.advance(DayPhase.OPEN)
    assert state.takes_ticks and state.opened


def test_a_day_that_opens_while_paused_stays_paused():
    state = DayState(opened=False)
    state.advance(DayPhase.OPEN)
    assert state.opened and not state.takes_ticks


@pytest.mark.parametrize("phase", DayPhase)
def test_an_open_day_has_no_later_phase(phase):
    with pytest.raises(ValueError, match=f"from OPEN to {phase.name}"):
        running(opened=True).advance(phase)


def test_a_day_that_has_failed_cannot_be_resumed_and_remembers_its_open():
    state = running(opened=True)
    state.raise_if_failed()
    state.fail(OverflowError())
    for reading in (Reading.PAUSED, Reading.RUNNING):
        state.set_reading(reading)
        assert state.opened and not state.takes_ticks
    with pytest.raises(OverflowError):
        state.raise_if_failed()
