"""What has been published: each series' levels by revision, and each family's day by edition."""

import datetime as dt
from collections.abc import Collection, Iterable
from dataclasses import dataclass, fields
from decimal import Decimal

import sqlalchemy as sa

from indexcalc.ledger.tables import editions, levels
from indexcalc.model.book import ClosingLevel

SeriesDay = tuple[dt.date, str, str, str]


@dataclass(frozen=True, slots=True)
class Edition:
    """A close with the book after it. A restatement makes another, and so does a rebuilt book."""

    id: int
    entry: int
    family: str
    date: dt.date
    number: int
    close: int
    next: int | None
    announced: bool
    """False for history that was loaded before the family went live: it gets no messages and no files."""


_EDITION = [editions.c[item.name] for item in fields(Edition)]


def key_of(level: ClosingLevel) -> SeriesDay:
    return level.date, level.index, level.kind, level.currency


def put_levels(connection: sa.Connection, entry: int, rows: Iterable[ClosingLevel]) -> None:
    values = [
        {
            "entry": entry,
            "date": row.date,
            "index_id": row.index,
            "kind": row.kind,
            "currency": row.currency,
            "revision": row.revision,
            "level": str(row.level),
            "divisor": str(row.divisor),
        }
        for row in rows
    ]
    if values:
        connection.execute(levels.insert(), values)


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
    """The latest revision of each, or all of them, by date, index, return and currency."""
    c = levels.c
    query = sa.select(c.date, c.index_id, c.kind, c.currency, c.level, c.divisor, c.revision).order_by(c.id)
    query = query.where(c.index_id == index) if index is not None else query
    query = query.where(c.date >= first) if first else query
    query = query.where(c.date <= last) if last else query
    query = query.where(c.date.in_(dates)) if dates is not None else query
    query = query.where(c.entry < before_entry) if before_entry else query
    rows = [
        ClosingLevel(day, name, kind, currency, Decimal(level), Decimal(divisor), revision)
        for day, name, kind, currency, level, divisor, revision in connection.execute(query)
    ]
    return sorted(rows if revisions else {key_of(row): row for row in rows}.values(), key=key_of)


def publishing_entries(connection: sa.Connection) -> dict[SeriesDay, int]:
    """The journal entry of each level's latest revision."""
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
) -> None:
    previous = edition(connection, family, day)
    row = {
        "entry": entry,
        "family": family,
        "date": day,
        "close": close,
        "next": book,
        "announced": announced,
    }
    connection.execute(editions.insert(), row | {"number": previous.number + 1 if previous else 1})


def edition(connection: sa.Connection, family: str, day: dt.date | None = None) -> Edition | None:
    """The latest of that day, or of the last day closed."""
    query = (
        sa.select(*_EDITION)
        .filter_by(family=family)
        .order_by(editions.c.date.desc(), editions.c.number.desc())
    )
    row = connection.execute((query.filter_by(date=day) if day else query).limit(1)).first()
    return Edition(*row) if row else None


def announced_editions(connection: sa.Connection, after: int) -> list[Edition]:
    query = sa.select(*_EDITION).where(editions.c.announced, editions.c.id > after).order_by(editions.c.id)
    return [Edition(*row) for row in connection.execute(query)]


def has_announced(connection: sa.Connection, family: str) -> bool:
    query = sa.select(editions.c.id).where(editions.c.family == family, editions.c.announced).limit(1)
    return connection.execute(query).first() is not None
