"""Stores what has been published: each series' levels by revision, and each family's day by edition."""

import datetime as dt
from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from decimal import Decimal

import sqlalchemy as sa

from indexcalc.ledger.tables import editions, levels
from indexcalc.model.book import ClosingLevel, Withdrawal

SeriesDay = tuple[dt.date, str, str, str]


@dataclass(frozen=True, slots=True)
class Edition:
    """Identifies a published close with the book after it. A restatement or a rebuilt book adds one."""

    id: int
    entry: int
    family: str
    date: dt.date
    number: int
    close: int
    next: int | None
    announced: bool
    """False for history that was loaded before the family went live: it gets no messages and no files."""
    withdrawn: bool = False
    """True for the edition that takes back the day's earlier ones."""


_EDITION = editions.c["id", "entry", "family", "date", "number", "close", "next", "announced", "withdrawn"]
"""The columns that fill an `Edition`, in the order of its fields."""


def key_of(level: ClosingLevel | Withdrawal) -> SeriesDay:
    return level.date, level.index, level.kind, level.currency


def put_levels(connection: sa.Connection, entry: int, rows: Iterable[ClosingLevel | Withdrawal]) -> None:
    values = [
        {
            "entry": entry,
            "date": row.date,
            "index_id": row.index,
            "kind": row.kind,
            "currency": row.currency,
            "revision": row.revision,
            "level": str(row.level) if isinstance(row, ClosingLevel) else "",
            "divisor": str(row.divisor) if isinstance(row, ClosingLevel) else "",
        }
        for row in rows
    ]
    if values:
        connection.execute(levels.insert(), values)


def with_revisions(
    connection: sa.Connection, day: dt.date, rows: Iterable[ClosingLevel]
) -> list[ClosingLevel]:
    """Returns a day's new levels, each with a revision above that of any withdrawal of its series."""
    taken = {key_of(row): row.revision for row in withdrawals(connection, day)}
    return [replace(row, revision=taken[key_of(row)] + 1) if key_of(row) in taken else row for row in rows]


def withdrawals(
    connection: sa.Connection, day: dt.date | None = None, entry: int | None = None
) -> list[Withdrawal]:
    """Returns the withdrawals of one day and journal entry, or all, oldest first."""
    c = levels.c
    query = sa.select(c.date, c.index_id, c.kind, c.currency, c.revision).where(c.level == "").order_by(c.id)
    query = query.where(c.date == day) if day else query
    query = query.where(c.entry == entry) if entry else query
    return [Withdrawal(*row) for row in connection.execute(query)]


def published(
    connection: sa.Connection,
    *,
    index: str | None = None,
    first: dt.date | None = None,
    last: dt.date | None = None,
    dates: Collection[dt.date] | None = None,
    before_entry: int | None = None,
    revisions: bool = False,
) -> list[ClosingLevel]:
    """Returns the current closes, or every revision with a level, by date, index, return and currency."""
    c = levels.c
    query = sa.select(c.date, c.index_id, c.kind, c.currency, c.level, c.divisor, c.revision).order_by(c.id)
    query = query.where(c.index_id == index) if index is not None else query
    query = query.where(c.date >= first) if first else query
    query = query.where(c.date <= last) if last else query
    query = query.where(c.date.in_(dates)) if dates is not None else query
    query = query.where(c.entry < before_entry) if before_entry else query
    rows = connection.execute(query).all()
    found = [
        ClosingLevel(day, name, kind, currency, Decimal(level), Decimal(divisor), revision)
        for day, name, kind, currency, level, divisor, revision in (
            rows if revisions else {row[:4]: row for row in rows}.values()
        )
        if level
    ]
    return sorted(found, key=key_of)


def publishing_entries(connection: sa.Connection) -> dict[SeriesDay, int]:
    """Returns the journal entry of each level's latest revision."""
    c = levels.c
    rows = connection.execute(sa.select(c.date, c.index_id, c.kind, c.currency, c.entry).order_by(c.id))
    return {(day, index, kind, currency): entry for day, index, kind, currency, entry in rows}


def put_edition(
    connection: sa.Connection,
    entry: int,
    family: str,
    day: dt.date,
    close: int,
    book: int | None,
    announced: bool,
    *,
    withdrawn: bool = False,
) -> None:
    """Adds a day's next edition. `close` and `book` are ids of rows in `books`."""
    previous = newest_edition(connection, family, day)
    row = {"entry": entry, "family": family, "date": day, "close": close, "next": book}
    row |= {"announced": announced, "withdrawn": withdrawn, "number": previous.number + 1 if previous else 1}
    connection.execute(editions.insert(), row)


def edition(connection: sa.Connection, family: str, day: dt.date | None = None) -> Edition | None:
    """Returns the current edition of that day, or of the last day closed. A withdrawn day has none."""
    c, later = editions.c, editions.alias("later").c
    superseded = sa.exists().where(later.family == c.family, later.date == c.date, later.number > c.number)
    query = sa.select(*_EDITION).where(c.family == family, ~c.withdrawn, ~superseded).order_by(c.date.desc())
    row = connection.execute((query.where(c.date == day) if day else query).limit(1)).first()
    return Edition(*row) if row else None


def newest_edition(connection: sa.Connection, family: str, day: dt.date) -> Edition | None:
    """Returns a day's highest edition, even if that is its withdrawal."""
    query = sa.select(*_EDITION).filter_by(family=family, date=day).order_by(editions.c.number.desc())
    row = connection.execute(query.limit(1)).first()
    return Edition(*row) if row else None


def count_closing_entries(connection: sa.Connection, family: str) -> int:
    """Returns the number of loads and closes that have added days to the family."""
    query = sa.select(sa.func.count(editions.c.entry.distinct())).filter_by(family=family, number=1)
    return connection.execute(query).scalar_one()


def announced_editions(connection: sa.Connection, after: int) -> list[Edition]:
    """Returns the announced editions whose ids are above `after`, oldest first."""
    query = sa.select(*_EDITION).where(editions.c.announced, editions.c.id > after).order_by(editions.c.id)
    return [Edition(*row) for row in connection.execute(query)]


def has_announced(connection: sa.Connection, family: str) -> bool:
    query = sa.select(editions.c.id).where(editions.c.family == family, editions.c.announced).limit(1)
    return connection.execute(query).first() is not None
