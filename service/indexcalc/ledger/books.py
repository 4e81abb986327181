"""Stores a family's books and closes as a hashed chain of rows: open, close, open.

A revision forks the chain, and the old rows stay.
"""

import datetime as dt
import hashlib
import itertools
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import orjson
import sqlalchemy as sa

from indexcalc.ledger import book_json
from indexcalc.ledger.tables import books
from indexcalc.model.book import Book, Close, ClosingLevel

_LINK = (books.c.id, books.c.date, books.c.phase, books.c.digest)


@dataclass(frozen=True, slots=True)
class Link:
    """Identifies one row of a chain: a day's book (phase "open") or its close (phase "close")."""

    id: int
    date: dt.date
    phase: str
    digest: str
    """SHA-256 of this row and of all before it."""


def head(connection: sa.Connection, family: str) -> Link | None:
    """Returns the newest row: the next book, or the last close where the calendar has run out."""
    query = sa.select(*_LINK).filter_by(family=family).order_by(books.c.id.desc()).limit(1)
    row = connection.execute(query).first()
    return _link(row) if row else None


def chain(connection: sa.Connection, family: str) -> list[Link]:
    """Returns the rows of the current chain, oldest first."""
    last = head(connection, family)
    return [_link(row) for row in _ancestry(connection, last.id, *_LINK)] if last else []


def rewind(connection: sa.Connection, entry: int, book: Link) -> Link:
    """Makes an earlier book the head again, by a copy of its row. The rows after it stay, off the chain."""
    row = {**_row(connection, book.id)._asdict(), "entry": entry}
    del row["id"]
    row_id = connection.execute(books.insert().returning(books.c.id), row).scalar_one()
    return Link(row_id, book.date, book.phase, book.digest)


def digest_of(connection: sa.Connection, row_id: int) -> str:
    return str(connection.execute(sa.select(books.c.digest).filter_by(id=row_id)).scalar_one())


def load_book(connection: sa.Connection, row_id: int) -> Book:
    row = _row(connection, row_id)
    previous = orjson.loads(_row(connection, row.parent).body) if row.parent else None
    texts = (text for (text,) in _ancestry(connection, row_id, books.c.changes))
    changes = itertools.chain.from_iterable(map(book_json.from_lines, texts))
    return book_json.decode_book(row.family, row.date, orjson.loads(row.body), previous, changes)


def load_close(connection: sa.Connection, row_id: int) -> Close:
    row = _row(connection, row_id)
    book = load_book(connection, row.parent)
    return book_json.decode_close(book, orjson.loads(row.body), book_json.from_lines(row.changes))


def load_levels(connection: sa.Connection, row_id: int) -> list[ClosingLevel]:
    row = _row(connection, row_id)
    return book_json.decode_levels(row.date, orjson.loads(row.body))


def first_altered(connection: sa.Connection, family: str) -> Link | None:
    """Returns the first row whose text no longer matches its digest."""
    digest = ""
    for link in chain(connection, family):
        row = _row(connection, link.id)
        digest = _digest(digest, link.date, row.body, row.changes)
        if digest != link.digest:
            return link
    return None


class ChainWriter:
    """Continues a chain after `parent`. Rows of `stored` that come out the same are kept, not copied."""

    def __init__(
        self,
        connection: sa.Connection,
        entry: int,
        family: str,
        parent: Link | None,
        stored: Iterable[Link] = (),
    ) -> None:
        self._connection, self._entry, self._family = connection, entry, family
        self._last = parent
        self._stored = {link.digest: link for link in stored}

    def add_book(self, book: Book, previous: Close | None) -> Link:
        return self._add(book.date, "open", *book_json.encode_book(book, previous))

    def add_close(self, close: Close) -> Link:
        return self._add(close.date, "close", *book_json.encode_close(close))

    def _add(
        self, day: dt.date, phase: str, body: book_json.Json, changes: Iterable[book_json.Change]
    ) -> Link:
        text, delta = book_json.as_json(body), book_json.as_lines(changes)
        digest = _digest(self._last.digest if self._last else "", day, text, delta)
        link = self._stored.get(digest)
        if link is None:
            row = {"entry": self._entry, "family": self._family, "date": day, "phase": phase, "body": text}
            row |= {"parent": self._last and self._last.id, "changes": delta, "digest": digest}
            row_id = self._connection.execute(books.insert().returning(books.c.id), row).scalar_one()
            link = Link(row_id, day, phase, digest)
        self._last = link
        return link


def _link(row: sa.Row[*tuple[Any, ...]]) -> Link:
    return Link(row.id, row.date, row.phase, row.digest)


def _digest(parent: str, day: dt.date, body: str, changes: str | None) -> str:
    return hashlib.sha256(f"{parent}{day}{body}{changes or ''}".encode()).hexdigest()


def _row(connection: sa.Connection, row_id: int) -> sa.Row[*tuple[Any, ...]]:
    return connection.execute(books.select().filter_by(id=row_id)).one()


def _ancestry(
    connection: sa.Connection, row_id: int, *columns: sa.Column[Any]
) -> list[sa.Row[*tuple[Any, ...]]]:
    line = sa.select(books.c.id, books.c.parent).filter_by(id=row_id).cte("line", recursive=True)
    line = line.union_all(sa.select(books.c.id, books.c.parent).join(line, line.c.parent == books.c.id))
    query = sa.select(*columns).where(books.c.id.in_(sa.select(line.c.id))).order_by(books.c.id)
    return list(connection.execute(query))
