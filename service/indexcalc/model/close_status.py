"""Where the closing job stands, for operators and their dashboards."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class FamilyStatus:
    last_close: dt.date | None
    book_date: dt.date | None
    """The next day to close. None before the first close, and where the calendar has run out."""
    waiting: tuple[str, ...]
    """Why that day's close waits for the operator, if it does."""
    late_actions: int
    """Those that are not in the book although their day has come."""
    queued_actions: int
    calendar_days_left: int


@dataclass(frozen=True, slots=True)
class DeskStatus:
    families: Mapping[str, FamilyStatus]
    outbox_depth: Mapping[str, int]
    """Messages not yet sent, by channel; and under "files", editions whose files are not yet written."""
