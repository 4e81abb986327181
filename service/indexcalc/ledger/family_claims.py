"""Reads whether a service has taken a family, without decoding its checkpoint."""

import datetime as dt

import orjson
import sqlalchemy as sa

from indexcalc.ledger.service_tables import calculators


def served_day(connection: sa.Connection, family: str) -> dt.date | None:
    """Returns the day that a service last calculated, or None if none has ever taken the family.

    Where it has saved no readable checkpoint, as when it has only just started, that is `date.max`.
    """
    row = connection.execute(sa.select(calculators.c.progress).filter_by(family=family)).first()
    if row is None:
        return None
    try:
        return dt.date.fromisoformat(orjson.loads(row.progress)["date"])
    except (ValueError, TypeError, KeyError):
        return dt.date.max
