"""The closing job: the close, the next book, the levels and their messages, all or nothing."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal
from typing import Literal

from indexcalc.app.desk.queueing import apply_late
from indexcalc.app.desk.sources import unsound_sources
from indexcalc.app.desk.work import Work
from indexcalc.app.settings import Settings
from indexcalc.closing.checks import doubts
from indexcalc.closing.close import closing_levels
from indexcalc.closing.history import Chain, calendar_warning
from indexcalc.ledger import books, closes, outbox
from indexcalc.ledger.books import ChainWriter
from indexcalc.ledger.quotes import Quotes
from indexcalc.model.book import Book, Close, ClosingLevel
from indexcalc.model.family import Family
from indexcalc.model.faults import Fault, InputError

_NAMED = 20


@dataclass(frozen=True, slots=True)
class Outcome:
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


class Closer:
    """Closes one family's days, in order."""

    def __init__(self, work: Work, family: Family, *, announces: bool) -> None:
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

    def close_until(self, until: dt.date) -> int:
        """With no checks but those of `calc`. Returns the number of days."""
        if self.book is None:
            if until > self.family.calendar.last_day:
                self.family.calendar.after(self.family.calendar.last_day)  # Raises, and says what to do.
            return 0
        return sum(
            bool(self.store(close, following)) for close, following in self.chain.days(self.book, until)
        )

    def store(self, close: Close, following: Book | None) -> list[ClosingLevel]:
        connection, entry, name = self.work.connection, self.work.entry, self.family.name
        if self._first:
            self._writer.add_book(close.book, None)
            self._first = False
        link, next_id = self._writer.add_close(close), None
        if following:
            next_link = self._writer.add_book(following, close)
            self.work.shelf.put(next_link, following)
            next_id = next_link.id
        levels = closing_levels(self.family, close)
        closes.put_levels(connection, entry, levels)
        closes.put_edition(connection, entry, name, close.date, link.id, next_id, self.announces)
        outbox.put(connection, entry, levels if self.announces else (), latest=True)
        self.book = following
        return levels


def close_one_day(work: Work, name: str, day: dt.date, settings: Settings, force: bool) -> Outcome:
    """The caller rolls back unless it says "closed"."""
    last = closes.edition(work.connection, name)
    if last and day <= last.date:
        return Outcome(name, day, "already")
    try:
        reasons = apply_late(work, name, day)
        family = work.reference.families[name]
        closer = Closer(work, family, announces=True)
        if closer.book is None or closer.book.date != day:
            family.calendar.trades(day)  # Past the calendar's end this raises, and says what to do.
            cause = f"the next day to close is {closer.book and closer.book.date}, not {day}"
            raise InputError(Fault(f"family {name}", cause))
        close, following = next(closer.chain.days(closer.book, day))
    except InputError as error:
        return Outcome(name, day, "waiting", tuple(map(str, error.faults)), faults=error.faults)
    traded = closer.chain.traded(day)
    limits = Decimal(str(settings.max_unpriced)), Decimal(str(settings.suspect_move))
    reasons += doubts(work.reference, family, close, traded, *limits, work.warn)
    reasons += unsound_sources(work, family, close)
    remarks = _stand_ins(work, close, traded)
    if reasons and not force:
        return Outcome(name, day, "waiting", tuple(reasons), tuple(closing_levels(family, close)), remarks)
    if warning := calendar_warning(family, day):
        work.warn(warning)
    return Outcome(name, day, "closed", tuple(reasons), tuple(closer.store(close, following)), remarks)


def _stand_ins(work: Work, close: Close, traded: Mapping[str, Decimal]) -> tuple[str, ...]:
    listings = work.reference.listings
    sources = Quotes(work.connection, "close", close.book.family, listings).sources(close.date)
    symbols = listings.symbols(close.date)
    members = set().union(*(basket.shares for basket in close.baskets.values()))
    groups = {
        "the last trade stands in": [
            symbols[s] for s in members if sources.get(symbols.get(s, "")) == "last trade"
        ],
        "the previous close stands": [symbols.get(s, s) for s in members - traded.keys()],
    }
    return tuple(
        f"{words} for {', '.join(sorted(names)[:_NAMED])}"
        + (f" and {len(names) - _NAMED} more" if names[_NAMED:] else "")
        for words, names in groups.items()
        if names
    )
