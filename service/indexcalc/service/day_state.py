"""Defines the states of a trading day, and the changes between them that are allowed."""

import enum


class DayPhase(enum.Enum):
    """How far the day has come. It only moves forward."""

    BEFORE_OPEN = enum.auto()
    AWAITING_OPEN = enum.auto()
    """The session's ticks have come, and are left unread until the book has been opened."""
    OPEN = enum.auto()
    """The book has been opened, so levels may have been published."""


class Reading(enum.Enum):
    """Whether the day may be given ticks. It can be paused, or fail, in any phase."""

    PAUSED = enum.auto()
    """While the day starts, takes a rebuilt book, or saves its checkpoint for a stop."""
    RUNNING = enum.auto()
    FAILED = enum.auto()
    """The calculator raised an error, so the family must start again from its checkpoint."""


TRANSITIONS: dict[DayPhase | Reading, set[DayPhase | Reading]] = {
    DayPhase.BEFORE_OPEN: {DayPhase.AWAITING_OPEN, DayPhase.OPEN},
    DayPhase.AWAITING_OPEN: {DayPhase.OPEN},
    DayPhase.OPEN: set(),
    Reading.PAUSED: {Reading.RUNNING},
    Reading.RUNNING: {Reading.PAUSED, Reading.FAILED},
    Reading.FAILED: set(),
}


class DayState:
    """Holds a day's phase and reading state. It starts paused, and already open after a restart."""

    def __init__(self, opened: bool) -> None:
        self.phase = DayPhase.OPEN if opened else DayPhase.BEFORE_OPEN
        self.reading = Reading.PAUSED
        self._error: Exception | None = None

    @property
    def opened(self) -> bool:
        return self.phase is DayPhase.OPEN

    @property
    def takes_ticks(self) -> bool:
        return self.reading is Reading.RUNNING and self.phase is not DayPhase.AWAITING_OPEN

    def advance(self, phase: DayPhase) -> None:
        """Moves to a later phase. Raises `ValueError` for any other."""
        if phase not in TRANSITIONS[self.phase]:
            raise ValueError(f"a day cannot go from {self.phase.name} to {phase.name}")
        self.phase = phase

    def set_reading(self, reading: Reading) -> None:
        """Pauses or resumes the day. One that has failed stays so, as its lifecycle may not know yet."""
        if reading in TRANSITIONS[self.reading]:
            self.reading = reading

    def fail(self, error: Exception) -> None:
        self.set_reading(Reading.FAILED)
        self._error = error

    def raise_if_failed(self) -> None:
        if self._error:
            raise self._error
