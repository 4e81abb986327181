"""Reads the outbox for the service's MQTT sender. Every call blocks."""

from indexcalc.desk.desk import Desk
from indexcalc.ledger import retained_closes
from indexcalc.ledger.outbox import OutboxMessage


def unsent_after(desk: Desk, last_id: int, limit: int) -> list[OutboxMessage]:
    with desk.ledger.reading() as connection:
        return retained_closes.unsent_after(connection, last_id, limit)


def to_retain(desk: Desk) -> list[OutboxMessage]:
    with desk.ledger.reading() as connection:
        return retained_closes.to_retain(connection)


def known_payloads(desk: Desk, payloads: list[str]) -> set[str]:
    with desk.ledger.reading() as connection:
        return retained_closes.known(connection, payloads)
