"""Stores how far the actions topic has been read, and finds the actions that were read before."""

import json
from collections.abc import Iterable
from dataclasses import dataclass

import sqlalchemy as sa

from indexcalc.ledger import service_values, tables
from indexcalc.ledger.book_json import action_from
from indexcalc.ledger.service_tables import positions
from indexcalc.model.action import Action


@dataclass(frozen=True, slots=True)
class ActionTopicPosition:
    """How far the actions topic has been read."""

    offsets: dict[str, int]
    """The next offset of each partition that has been read, by its name, such as `actions/0`."""
    topic_id: str = ""
    """Kafka's id of the topic that these offsets are in. Empty if it is not known."""
    restart_entry: int = 0
    """The journal entry that says that reading last began again from the start, or 0."""


def read_position(connection: sa.Connection, topic: str) -> ActionTopicPosition:
    rows = connection.execute(positions.select())
    offsets = {row.source: row.next_offset for row in rows if row.source.startswith(f"{topic}/")}
    return ActionTopicPosition(offsets, **json.loads(service_values.get(connection, _name(topic)) or "{}"))


def put_position(connection: sa.Connection, topic: str, position: ActionTopicPosition) -> None:
    for name, offset in position.offsets.items():
        connection.execute(positions.delete().filter_by(source=name))
        connection.execute(positions.insert(), {"source": name, "next_offset": offset})
    value = {"topic_id": position.topic_id, "restart_entry": position.restart_entry}
    service_values.put(connection, _name(topic), json.dumps(value))


def has_seen(connection: sa.Connection, actions: Iterable[Action]) -> bool:
    """Returns whether the ledger has, had or has refused every one of the actions."""
    seen = {(key, a.fingerprint) for a, _ in _versions(connection) for key in (a.key, a.fingerprint)}
    refusals = {f"refused: {action}" for action in actions if (action.key, action.fingerprint) not in seen}
    what = tables.journal.c.what
    return not refusals or refusals <= set(connection.scalars(sa.select(what).where(what.like("refused%"))))


class Superseded:
    """The versions of actions that had been amended or cancelled before a journal entry."""

    def __init__(self, connection: sa.Connection, entry: int) -> None:
        versions = _versions(connection, entry)
        latest = {action.key: (action, state) for action, state in versions}
        current = [action for action, state in latest.values() if state != "cancelled"]
        self._forms = _forms(action for action, _ in versions) - _forms(current)

    def __contains__(self, action: Action) -> bool:
        return (_with_id(action) if action.id else action.fingerprint) in self._forms


def _forms(actions: Iterable[Action]) -> set[str]:
    """Returns the forms in which each may be delivered again: with its id, or without."""
    return {form for action in actions for form in (_with_id(action), action.fingerprint)}


def _with_id(action: Action) -> str:
    return json.dumps(action.texts())


def _versions(connection: sa.Connection, before_entry: int | None = None) -> list[tuple[Action, str]]:
    """Returns every version of every action with its state, oldest first."""
    query = tables.actions.select().order_by(tables.actions.c.id)
    if before_entry is not None:
        query = query.where(tables.actions.c.entry < before_entry)
    return [(action_from(json.loads(row.body), row.place), row.state) for row in connection.execute(query)]


def _name(topic: str) -> str:
    return f"progress on {topic}"
