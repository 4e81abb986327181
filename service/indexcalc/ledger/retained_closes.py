"""Reads the outbox for MQTT, where each series has a topic of its own with one retained message."""

import sqlalchemy as sa

from indexcalc.ledger.outbox import OutboxMessage, position
from indexcalc.ledger.tables import outbox


def unsent_after(connection: sa.Connection, last_id: int, limit: int) -> list[OutboxMessage]:
    """Returns the messages after `last_id` that are not marked as sent to MQTT, oldest first."""
    after = max(last_id, position(connection, "mqtt"))
    return _read(connection, outbox.select().where(outbox.c.id > after).order_by(outbox.c.id).limit(limit))


def to_retain(connection: sa.Connection) -> list[OutboxMessage]:
    """Returns, for each series, the message that the broker should retain."""
    series = outbox.c.index_id, outbox.c.kind, outbox.c.currency
    last = sa.select(sa.func.max(outbox.c.id)).where(outbox.c.latest).group_by(*series)
    return _read(connection, outbox.select().where(outbox.c.id.in_(last)).order_by(outbox.c.id))


def known(connection: sa.Connection, payloads: list[str]) -> set[str]:
    """Returns those of the payloads that this ledger has announced."""
    found: set[str] = set()
    for first in range(0, len(payloads), 500):
        among = outbox.c.payload.in_(payloads[first : first + 500])
        found.update(connection.execute(sa.select(outbox.c.payload).where(among)).scalars())
    return found


def _read(connection: sa.Connection, query: sa.Select[tuple[object, ...]]) -> list[OutboxMessage]:
    return [
        OutboxMessage(row.id, row.index_id, row.kind, row.currency, row.payload.encode(), row.latest)
        for row in connection.execute(query)
    ]
