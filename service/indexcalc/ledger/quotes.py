"""Closing prices and FX rates: a row for each day and source, holding what that source changed."""

import datetime as dt
from collections.abc import Iterator, Mapping
from decimal import Decimal
from functools import cached_property
from typing import Literal

import orjson
import sqlalchemy as sa

from indexcalc.ledger.codec import as_json
from indexcalc.ledger.tables import quotes
from indexcalc.model.listings import Listings

Kind = Literal["close", "fx"]
Source = Literal["last trade", "loaded ahead", "official tick", "file", "operator"]
# The higher rank stands, and within a rank the later row. "loaded ahead" is a file's, past `load --until`.
RANK: dict[Source, int] = {"last trade": 0, "loaded ahead": 1, "official tick": 2, "file": 3, "operator": 3}
FROM_TICKS = ("last trade", "official tick")


def put(
    connection: sa.Connection,
    entry: int,
    kind: Kind,
    source: Source,
    day: dt.date,
    values: Mapping[str, Decimal],
    family: str = "",
) -> None:
    """Closes from ticks go by security id, for one family; others by symbol. Zero withdraws one."""
    row = {"entry": entry, "kind": kind, "source": source, "date": day, "family": family}
    connection.execute(quotes.insert(), row | {"body": as_json(values)})


def of_source(
    connection: sa.Connection, kind: Kind, source: Source, day: dt.date, family: str = ""
) -> dict[str, Decimal] | None:
    """None if the source has said nothing of that day."""
    query = sa.select(quotes.c.body).filter_by(kind=kind, date=day, source=source, family=family)
    bodies = connection.execute(query.order_by(quotes.c.id)).scalars().all()
    return (
        {name: Decimal(text) for body in bodies for name, text in orjson.loads(body).items()}
        if bodies
        else None
    )


def days_of(connection: sa.Connection, kind: Kind, *sources: Source) -> set[dt.date]:
    query = sa.select(quotes.c.date).distinct().where(quotes.c.kind == kind, quotes.c.source.in_(sources))
    return set(connection.execute(query).scalars())


def first_close_of(connection: sa.Connection, symbols: set[str]) -> dt.date | None:
    query = sa.select(quotes.c.date, quotes.c.body).filter_by(kind="close").order_by(quotes.c.date)
    with connection.execute(query.execution_options(yield_per=20)) as rows:
        return next((day for day, body in rows if not symbols.isdisjoint(orjson.loads(body))), None)


class Quotes(Mapping[dt.date, Mapping[str, Decimal]]):
    """What stands for one family, by date and symbol or currency. Read on demand, within a transaction."""

    def __init__(
        self,
        connection: sa.Connection,
        kind: Kind,
        family: str,
        listings: Listings,
        before_entry: int | None = None,
    ) -> None:
        self._connection, self._kind, self._listings = connection, kind, listings
        self._where = [quotes.c.kind == kind, quotes.c.family.in_(["", family])]
        if before_entry:
            self._where.append(quotes.c.entry < before_entry)

    def __getitem__(self, day: dt.date) -> Mapping[str, Decimal]:
        texts: dict[str, str] = {}
        for _, values in self._layers(day):
            texts |= values
        return {name: value for name, text in texts.items() if (value := Decimal(text))}

    def __iter__(self) -> Iterator[dt.date]:
        return iter(self._dates)

    def __len__(self) -> int:
        return len(self._dates)

    def sources(self, day: dt.date) -> dict[str, Source]:
        standing = self[day]
        return {name: source for source, values in self._layers(day) for name in values if name in standing}

    def whole(self) -> dict[dt.date, dict[str, Decimal]]:
        """Every day in one query, for FX rates."""
        query = (
            sa.select(quotes.c.date, quotes.c.source, quotes.c.body).where(*self._where).order_by(quotes.c.id)
        )
        days: dict[dt.date, dict[str, str]] = {}
        for row in sorted(self._connection.execute(query), key=lambda row: RANK[row.source]):
            days.setdefault(row.date, {}).update(orjson.loads(row.body))
        return {
            day: {n: value for n, text in texts.items() if (value := Decimal(text))}
            for day, texts in days.items()
        }

    @cached_property
    def _dates(self) -> list[dt.date]:
        return sorted(
            self._connection.execute(sa.select(quotes.c.date).distinct().where(*self._where)).scalars()
        )

    def _layers(self, day: dt.date) -> Iterator[tuple[Source, dict[str, str]]]:
        query = sa.select(quotes.c.source, quotes.c.body).where(*self._where, quotes.c.date == day)
        rows = self._connection.execute(query.order_by(quotes.c.id))
        for source, body in sorted(rows, key=lambda row: RANK[row.source]):
            values = orjson.loads(body)
            if self._kind == "close" and source in FROM_TICKS:
                symbols = self._listings.symbols(day)
                values = {symbols[security]: text for security, text in values.items() if security in symbols}
            yield source, values
