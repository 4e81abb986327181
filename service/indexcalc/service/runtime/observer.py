"""Lets the demo, the web side and the interpreter's tuning watch what the service does."""

from collections.abc import Sequence

from indexcalc.desk import OutboxMessage
from indexcalc.model.book import Book
from indexcalc.wire.levels import LevelMessage


class Observer:
    """Receives the service's events. It is called on the event loop, so it must be quick."""

    def on_book(self, book: Book) -> None:
        """Called when a family's calculator has taken a new day's book, or a rebuilt one."""

    def on_levels(self, levels: Sequence[LevelMessage]) -> None:
        """Called when Kafka has acknowledged these levels."""

    def on_close(self, close: OutboxMessage) -> None:
        """Called when Kafka has acknowledged a close, on the leader alone."""
