"""Stores close messages in the close's own transaction, and how far each channel has sent them."""

from collections.abc import Iterable
from dataclasses import dataclass

import orjson
import sqlalchemy as sa

from indexcalc.ledger.tables import cursors, outbox
from indexcalc.model.book import ClosingLevel, Withdrawal
from indexcalc.model.precision import published, shown_divisor

CHANNELS = ("kafka", "mqtt")


@dataclass(frozen=True, slots=True)
class OutboxMessage:
    """Holds one series' close message, ready for Kafka or MQTT."""

    id: int
    index: str
    kind: str
    currency: str
    payload: bytes
    latest: bool
    """False for the restatement of an earlier day, which must not replace a retained message."""


def close_message(level: ClosingLevel | Withdrawal) -> str:
    """Returns the JSON of a close. A withdrawal has null for both numbers, so nobody can settle on it."""
    message: dict[str, object] = {
        "index": level.index,
        "return": level.kind,
        "currency": level.currency,
        "date": level.date,
        "level": None,
        "divisor": None,
        "revision": level.revision,
    }
    if isinstance(level, Withdrawal):
        message["withdrawn"] = True
    else:
        message["level"] = orjson.Fragment(published(level.level, 2))
        message["divisor"] = orjson.Fragment(f"{shown_divisor(level.divisor):f}")
    return orjson.dumps(message).decode()


def put(
    connection: sa.Connection, entry: int, levels: Iterable[ClosingLevel | Withdrawal], latest: bool
) -> None:
    rows = [
        {"entry": entry, "index_id": level.index, "kind": level.kind, "currency": level.currency}
        | {"payload": close_message(level), "latest": latest}
        for level in levels
    ]
    if rows:
        connection.execute(outbox.insert(), rows)


def unsent(connection: sa.Connection, channel: str, limit: int) -> list[OutboxMessage]:
    query = (
        outbox.select().where(outbox.c.id > position(connection, channel)).order_by(outbox.c.id).limit(limit)
    )
    return [
        OutboxMessage(row.id, row.index_id, row.kind, row.currency, row.payload.encode(), row.latest)
        for row in connection.execute(query)
    ]


def depth(connection: sa.Connection, channel: str) -> int:
    """Returns the number of messages that the channel has not sent."""
    query = sa.select(sa.func.count()).select_from(outbox).where(outbox.c.id > position(connection, channel))
    return connection.execute(query).scalar_one()


def position(connection: sa.Connection, channel: str) -> int:
    """Returns the id of the last message that the channel has sent, or zero."""
    return connection.execute(sa.select(cursors.c.position).filter_by(channel=channel)).scalar() or 0


def advance(connection: sa.Connection, channel: str, to: int) -> None:
    """Moves a channel's position forward, and never backwards."""
    if not (current := position(connection, channel)):
        connection.execute(cursors.insert(), {"channel": channel, "position": to})
    elif to > current:
        connection.execute(cursors.update().filter_by(channel=channel).values(position=to))
