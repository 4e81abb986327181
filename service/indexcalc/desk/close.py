"""The closing job: the close, the next book, the levels and their messages, all or nothing."""

import datetime as dt
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal

from indexcalc.closing.close import closing_levels
from indexcalc.closing.history import Chain, calendar_warning
from indexcalc.desk import close_gate
from indexcalc.desk.close_gate import Stage
from indexcalc.desk.queue import apply_late
from indexcalc.desk.transaction import LedgerTransaction
from indexcalc.ledger import books, closes, day_events, outbox
from indexcalc.ledger.books import ChainWriter
from indexcalc.model.book import Book, Close, ClosingLevel
from indexcalc.model.family import Family
from indexcalc.model.input_errors import Fault, InputError
from indexcalc.model.suggested_commands import without_ledger_options


@dataclass(frozen=True, slots=True)
class CloseResult:
    family: str
    date: dt.date
    state: Literal["closed", "already", "waiting"]
    reasons: tuple[str, ...] = ()
    """Why it waits; or, if it was forced, why it would have."""
    levels: tuple[ClosingLevel, ...] = ()
    """Those published, or that would be."""
    remarks: tuple[str, ...] = ()
    """Which prices stood in for official closes."""
    faults: tuple[Fault, ...] = ()
    """Input that cannot be right. No force gets past it."""
    too_early: bool = False
    """The session has not ended. No force gets past that either."""


class Closer:
    """Closes one family's days in order, each through the gate."""

    def __init__(self, work: LedgerTransaction, family: Family, *, announces: bool) -> None:
        self.work, self.family, self.announces = work, family, announces
        self.chain: Chain = work.chain(family, work.warn)
        head = books.head(work.connection, family.name)
        self._writer = ChainWriter(work.connection, work.entry, family.name, head)
        self._first = head is None
        self.book: Book | None = None
        """None where the calendar has run out."""
        if head is None:
            self.book = self.chain.first_book()
        elif head.phase == "open":
            self.book = work.shelf.book(work.connection, family.name, head)

    def close_until(
        self, until: dt.date, stage: Stage, unapplied: list[str], force: bool
    ) -> Iterator[CloseResult]:
        """Yields each day's outcome, and stops at the first that waits. `force` is for `until` alone.

        `unapplied` holds the reasons to wait that `apply_late` gave.
        """
        if self.book is None:
            if until > self.family.calendar.last_day:
                self.family.calendar.after(self.family.calendar.last_day)  # Raises, and says what to do.
            return
        for close, following in self.chain.days(self.book, until):
            found = close_gate.check(self.work, self.family, close, stage, last=close.date == until)
            levels = closes.numbered(self.work.connection, close.date, closing_levels(self.family, close))
            reasons = (*found.reasons,) if found.too_early else (*unapplied, *found.reasons)
            outcome = CloseResult(
                self.family.name, close.date, "closed", reasons, tuple(levels), found.remarks
            )
            if found.too_early or (reasons and not (force and close.date == until)):
                yield replace(outcome, state="waiting", too_early=found.too_early)
                return
            self._store(close, following, levels)
            yield outcome
        if warning := calendar_warning(self.family, until):
            self.work.warn(warning)

    def _store(self, close: Close, following: Book | None, levels: list[ClosingLevel]) -> None:
        connection, entry, name = self.work.connection, self.work.entry, self.family.name
        if self._first:
            self._writer.add_book(close.book, None)
            self._first = False
        link, next_id = self._writer.add_close(close), None
        if following:
            next_link = self._writer.add_book(following, close)
            self.work.shelf.put(next_link, following)
            next_id = next_link.id
        closes.put_levels(connection, entry, levels)
        closes.put_edition(connection, entry, name, close.date, link.id, next_id, self.announces)
        outbox.put(connection, entry, levels if self.announces else (), latest=True)
        self.book = following


def close_one_day(work: LedgerTransaction, name: str, day: dt.date, force: bool) -> CloseResult:
    """The caller rolls back unless it says "closed"."""
    last = closes.edition(work.connection, name)
    if last and day <= last.date:
        return CloseResult(name, day, "already")
    try:
        unapplied = apply_late(work, name, day)
        family = work.reference.families[name]
        closer = Closer(work, family, announces=True)
        if closer.book is None or closer.book.date != day:
            family.calendar.trades(day)  # Past the calendar's end this raises, and says what to do.
            cause = f"the next day to close is {closer.book and closer.book.date}, not {day}"
            raise InputError(Fault(f"family {name}", cause))
        (outcome,) = closer.close_until(day, Stage.RUNNING, unapplied, force)
    except InputError as error:
        return CloseResult(name, day, "waiting", tuple(map(str, error.faults)), faults=error.faults)
    return outcome


def record(work: LedgerTransaction, outcome: CloseResult, why: str) -> bool:
    """Writes a close's remarks, or why it waits, to the journal. Returns whether that was anything new."""
    name, day = outcome.family, outcome.date
    reasons = without_ledger_options("\n".join(outcome.reasons))
    if outcome.state == "closed":
        remarks = (*outcome.remarks, *(f"forced, though {reason}" for reason in reasons.splitlines()))
        for remark in remarks:
            work.note(f"close {name} {day}: {remark}", why)
        return bool(remarks)
    # A close that is asked for before its time is not held up, so it must not raise the alert for one.
    if outcome.state != "waiting" or outcome.too_early or _is_early(work, outcome):
        return False
    if day_events.get(work.connection, name, day, "waiting") == reasons:
        return False
    day_events.put(
        work.connection, work.note(f"the close of {name} {day} waits", reasons), name, day, "waiting", reasons
    )
    return True


def _is_early(work: LedgerTransaction, outcome: CloseResult) -> bool:
    """Whether the service will try this close itself, at a deadline that is still to come."""
    if outcome.faults or not work.is_served(outcome.family, outcome.date):
        return False
    return not work.is_past(work.reference.families[outcome.family].deadline_ns(outcome.date))
