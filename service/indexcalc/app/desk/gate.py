"""The checks that every official close passes, whichever command asks for it."""

import datetime as dt
import enum
from dataclasses import dataclass
from decimal import Decimal

from indexcalc.app.desk.sources import Sources, utc
from indexcalc.app.desk.work import Work
from indexcalc.closing import checks
from indexcalc.ledger import closes, quotes
from indexcalc.model.book import Close
from indexcalc.model.calendar import NS
from indexcalc.model.family import Family

RECENT_NS = 7 * 86_400 * NS


class Stage(enum.Enum):
    """How far a family has come, which decides how much of the gate applies to it."""

    FIRST_LOAD = enum.auto()
    """History that nobody has seen yet. Only the clock is checked."""
    BACKFILL = enum.auto()
    """More old history. History has gaps, so unpriced weight is only a remark."""
    RUNNING = enum.auto()


@dataclass(frozen=True, slots=True)
class Findings:
    reasons: tuple[str, ...] = ()
    """Why the close should wait."""
    remarks: tuple[str, ...] = ()
    """Which prices stood in for official closes."""
    too_early: bool = False
    """The session has not ended. No force gets past it."""


def check(work: Work, family: Family, close: Close, stage: Stage) -> Findings:
    """Returns what stands in the way of a close. Nothing stores a new day's close without asking here."""
    day, end_ns = close.date, family.close_ns(close.date)
    if not work.is_past(end_ns):
        return Findings((f"the session of {day} has not ended: it ends at {utc(end_ns)}",), too_early=True)
    if stage is Stage.FIRST_LOAD and work.is_past(family.deadline_ns(day)):
        return Findings()
    sources = Sources(work, family, close)
    reasons = list(sources.doubts())
    if stage is Stage.FIRST_LOAD:
        return Findings(tuple(reasons))
    traded = sources.traded
    unpriced = checks.unpriced(
        work.reference, family, close, traded, Decimal(str(work.settings.max_unpriced))
    )
    limit = Decimal(str(work.settings.suspect_move))
    splits = checks.missed_splits(work.reference, family, close, traded, limit, work.warn)
    if stage is Stage.BACKFILL:
        return Findings((*splits, *reasons), tuple(unpriced))
    return Findings((*unpriced, *splits, *reasons), sources.remarks())


def stage_of(work: Work, family: Family) -> Stage:
    """Returns the stage at which a load or restatement finds a family.

    It is running once it is served, closed by command, up to date, or being extended load after load.
    """
    connection, last = work.connection, closes.edition(work.connection, family.name)
    if last is None:
        return Stage.FIRST_LOAD
    recent = work.now_ns is not None and work.now_ns - RECENT_NS < _midnight_ns(last.date)
    if recent or work.is_live(family.name):
        return Stage.RUNNING
    in_stages = any(day > last.date for day in quotes.days_of(connection, "close", "loaded ahead"))
    return (
        Stage.RUNNING
        if closes.closing_acts(connection, family.name) > 1 and not in_stages
        else Stage.BACKFILL
    )


def _midnight_ns(day: dt.date) -> int:
    return (day - dt.date(1970, 1, 1)).days * 86_400 * NS
