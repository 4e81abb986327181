"""Stores which securities and currencies had an unsound tick source on a family's day."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass, field

import orjson
import sqlalchemy as sa

from indexcalc.ledger import day_events
from indexcalc.ledger.book_json import as_json


@dataclass(frozen=True, slots=True)
class UnsoundSources:
    """Says why tick sources were unsound, in sentences such as "source_silent: ticks/2 ..."."""

    securities: Mapping[str, str] = field(default_factory=dict)
    """By security id."""
    currencies: Mapping[str, str] = field(default_factory=dict)
    final: bool = False
    """Whether the service stored it once the session had ended, and so with all of the day's ticks."""


def put(connection: sa.Connection, entry: int, family: str, day: dt.date, unsound: UnsoundSources) -> None:
    """Replaces what was stored for that family and day."""
    body = {"securities": dict(unsound.securities), "currencies": dict(unsound.currencies)}
    day_events.put(connection, entry, family, day, "unsound", as_json({**body, "final": unsound.final}))


def get(connection: sa.Connection, family: str, day: dt.date) -> UnsoundSources:
    """Returns what was last stored for that family and day, or an empty value."""
    if not (text := day_events.get(connection, family, day, "unsound")):
        return UnsoundSources()
    body = orjson.loads(text)
    return UnsoundSources(body["securities"], body["currencies"], body["final"])
