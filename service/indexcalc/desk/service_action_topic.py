"""Queues actions from Kafka together with the position that they were read up to. Every call blocks."""

from collections.abc import Sequence
from dataclasses import replace

import sqlalchemy as sa

from indexcalc.desk.action_queue import Receipt
from indexcalc.desk.desk import Desk
from indexcalc.ledger import action_topic, journal
from indexcalc.ledger.action_topic import ActionTopicPosition as ActionTopicPosition
from indexcalc.ledger.action_topic import Superseded
from indexcalc.model.action import Action


class StalePositionError(Exception):
    """The topic or the stored position is no longer as it was read: another instance may have been first."""


class ActionTopicStore:
    """Keeps the position on one topic. A write raises `StalePositionError` unless `old` is still stored."""

    def __init__(self, desk: Desk, topic: str) -> None:
        self._desk, self._topic, self._who = desk, topic, f"topic {topic}"

    def position(self) -> ActionTopicPosition:
        with self._desk.ledger.reading() as connection:
            return action_topic.read_position(connection, self._topic)

    def has_seen(self, actions: Sequence[Action]) -> bool:
        """Returns whether the ledger has, had or has refused every one of the actions."""
        with self._desk.ledger.reading() as connection:
            return action_topic.has_seen(connection, actions)

    def superseded(self, position: ActionTopicPosition) -> Superseded:
        """Returns the actions that a refilled topic must not bring back: none, unless reading restarted."""
        with self._desk.ledger.reading() as connection:
            return Superseded(connection, position.restart_entry)

    def move(
        self, old: ActionTopicPosition, new: ActionTopicPosition, what: str = "", *, restart: bool = False
    ) -> ActionTopicPosition:
        """Replaces the position, with `what` in the journal. `restart` says that reading begins again."""
        with self._desk.ledger.writing() as connection:
            entry = journal.record(connection, self._who, what) if what else 0
            new = replace(new, restart_entry=entry) if restart else new
            self._put(connection, old, new)
        return new

    def queue(
        self, actions: list[Action], old: ActionTopicPosition, new: ActionTopicPosition, notes: list[str]
    ) -> list[Receipt]:
        """Queues the actions, replaces the position and adds `notes` to the journal, in one transaction."""

        def move(connection: sa.Connection) -> None:
            self._put(connection, old, new)
            for note in notes:
                journal.record(connection, self._who, note)

        return self._desk.queue(actions, who=self._who, also=move)

    def _put(self, connection: sa.Connection, old: ActionTopicPosition, new: ActionTopicPosition) -> None:
        if action_topic.read_position(connection, self._topic) != old:
            raise StalePositionError
        action_topic.put_position(connection, self._topic, new)
