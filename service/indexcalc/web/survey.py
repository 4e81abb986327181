"""The ledger as last read. A scrape or a stream takes this, and never waits for the database."""

import dataclasses
import datetime as dt
import re
import time
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from indexcalc.closing.outlook import Coming
from indexcalc.ledger import closes, outbox
from indexcalc.model.action import Action
from indexcalc.model.book import Book
from indexcalc.model.reference import Reference
from indexcalc.model.status import DeskStatus
from indexcalc.web.source import Desk

WITHHELD = "withheld: it concerns a change that has not been announced"


@dataclass(frozen=True, slots=True)
class Survey:
    version: int
    taken: float
    """Epoch seconds."""
    reference: Reference
    status: DeskStatus
    opened: frozenset[str]
    """The families whose next book has opened."""
    coming: Mapping[str, list[Coming]]
    """By family, with the actions that are in a book which has not opened."""
    unannounced: frozenset[Action]
    generated: bool
    """Whether a security says that it is made up."""
    answers: dict[str, bytes] = dataclasses.field(default_factory=dict)
    """Those of the API that hold until the ledger changes."""

    def public(self, family: str) -> list[Coming]:
        return [item for item in self.coming.get(family, ()) if item.action not in self.unannounced]

    def is_secret(self, book: Book) -> bool:
        """Whether it shows a change that is neither announced nor in effect."""
        status = self.status.families.get(book.family)
        if status and status.last_close and book.date <= status.last_close:
            return False
        if status and book.date == status.book_date and book.family in self.opened:
            return False
        today = status and status.last_close
        return any(not item.is_public(today or dt.date.min) for item in _built_into(book))

    def discreet(self, reasons: Iterable[str]) -> list[str]:
        """The cause of a blocked close can name tomorrow's joiner."""
        symbols = "|".join(re.escape(action.symbol) for action in self.unannounced)
        return [
            WITHHELD if symbols and re.search(rf"(?<!\w)({symbols})(?!\w)", reason) else reason
            for reason in reasons
        ]


def take_survey(desk: Desk, last: Survey | None) -> Survey:
    """Blocks. The version is read first, so that a change made meanwhile brings another survey."""
    version = desk.version()
    if last and last.version == version:
        status = dataclasses.replace(last.status, outbox_depth=_depths(desk))
        return dataclasses.replace(last, taken=time.time(), status=status)
    status, reference = desk.status(), desk.reference()
    opened: set[str] = set()
    unannounced: set[Action] = set()
    coming = {}
    for name, own in status.families.items():
        coming[name], today = desk.coming(name), own.last_close or dt.date.min
        if (book := desk.book(name)) and desk.has_opened(name, book.date):
            opened.add(name)
            today = book.date
        elif book:
            coming[name] = _built_into(book) + coming[name]
        unannounced.update(item.action for item in coming[name] if not item.is_public(today))
    generated = any(security.generated for security in reference.securities.values())
    return Survey(
        version, time.time(), reference, status, frozenset(opened), coming, frozenset(unannounced), generated
    )


def _built_into(book: Book) -> list[Coming]:
    actions = {item.action for item in book.adjustments if item.action}
    return [
        Coming(action, book.date, "in the next open") for action in sorted(actions, key=lambda a: a.order)
    ]


def _depths(desk: Desk) -> dict[str, int]:
    with desk.ledger.reading() as connection:
        owed = closes.announced_editions(connection, outbox.position(connection, "files"))
        return {channel: outbox.depth(connection, channel) for channel in outbox.CHANNELS} | {
            "files": len(owed)
        }
