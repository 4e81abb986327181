"""Records who did what, when and why. Every other row points at the entry that wrote it."""

import datetime as dt
import time
from dataclasses import dataclass

import sqlalchemy as sa

from indexcalc.ledger.tables import journal


@dataclass(frozen=True, slots=True)
class JournalEntry:
    """Holds one row of the journal. `at` is an ISO 8601 time in UTC."""

    id: int
    at: str
    who: str
    what: str
    why: str


def record(connection: sa.Connection, who: str, what: str, why: str = "") -> int:
    """Adds an entry, and returns its id."""
    now = dt.datetime.fromtimestamp(time.time(), dt.UTC)
    at = now.isoformat(timespec="milliseconds").replace("+00:00", "Z")
    row = {"at": at, "who": _storable(who), "what": _storable(what), "why": _storable(why)}
    return int(connection.execute(journal.insert().returning(journal.c.id), row).scalar_one())


def last_id(connection: sa.Connection) -> int:
    return connection.execute(sa.select(sa.func.max(journal.c.id))).scalar() or 0


def entries(connection: sa.Connection, last: int | None = None) -> list[JournalEntry]:
    """Returns the `last` newest entries, or all, oldest first."""
    rows = connection.execute(journal.select().order_by(journal.c.id.desc()).limit(last)).all()
    return [JournalEntry(row.id, row.at, row.who, row.what, row.why) for row in reversed(rows)]


def _storable(text: str) -> str:
    """Escapes NUL, which PostgreSQL refuses, and the lone surrogates of a badly encoded argument."""
    return text.replace("\0", "\\0").encode(errors="backslashreplace").decode()
