"""Defines the error for messages that an MQTT broker received, but did not pass on."""

from collections.abc import Iterable

from indexcalc.brokers.interfaces import BrokerError


class PublishRefusedError(BrokerError):
    """Raised by `Connection.publish` after it has sent every message. The connection is still usable.

    `certain` is false where the messages may have gone out after all: an MQTT 3.1.1 broker behaves alike
    for a user who may not publish to a topic and for one who may not read it.
    """

    def __init__(self, cause: str, topics: Iterable[str], *, certain: bool) -> None:
        self.cause, self.topics, self.certain = cause, frozenset(topics), certain
        super().__init__(self.about(self.topics))

    def about(self, topics: Iterable[str]) -> str:
        """Returns the cause, followed by the first of these topics and the number of the others."""
        first, *others = sorted(topics)
        return f"{self.cause}: {first}" + (f" and {len(others)} more" if others else "")
