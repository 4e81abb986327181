"""MQTT connections that say, in a retained message and a will, whether their owner is there."""

import asyncio
import contextlib
import logging
import time
from collections.abc import Awaitable, Callable, Coroutine, Sequence
from typing import Any

import orjson

from indexcalc.brokers.interfaces import Connection, Message, MqttBroker
from indexcalc.brokers.mqtt.errors import PublishRefusedError
from indexcalc.service.runtime.context import ServiceContext
from indexcalc.service.runtime.tasks import together

HEARTBEAT_S = 5
LOOK_EVERY_S = 0.5
CONFIRM_WITHIN_S = 12
"""An owner that is there has looked at its presence message twice by then."""

log = logging.getLogger("indexcalc")


class _Watched:
    """A connection that remembers which topics the broker refused when they were last published to."""

    def __init__(self, connection: Connection) -> None:
        self.refused: set[str] = set()
        self._connection = connection
        self._error: PublishRefusedError | None = None

    @property
    def refusal(self) -> str | None:
        return self._error.about(self.refused) if self._error and self.refused else None

    async def retained(self, topics: Sequence[str]) -> dict[str, bytes]:
        return await self._connection.retained(topics)

    async def publish(self, messages: Sequence[Message]) -> None:
        try:
            await self._connection.publish(messages)
        except PublishRefusedError as error:
            self.refused.difference_update(message.topic for message in messages)
            self.refused |= error.topics
            self._error = error
            raise
        if self.refused:
            self.refused.difference_update(message.topic for message in messages)


async def stay_connected(
    parts: ServiceContext,
    bulletin: MqttBroker,
    part: str,
    topic: str,
    work: Callable[[Connection], Coroutine[Any, Any, None]],
    before: Callable[[], Awaitable[None]] | None = None,
    stalled: Callable[[], bool] | None = None,
) -> None:
    """Runs `work` on each new connection, and reports under `part` an outage or a refused topic.

    The topic is also the client id, so a successor's connection ends that of a frozen predecessor.
    """

    def presence(online: bool) -> Message:
        more = {"stalled": not online or stalled()} if stalled else {}
        return Message(topic, orjson.dumps({"online": online, "instance": parts.state.instance} | more))

    async def tell(connection: Connection) -> Message:
        with contextlib.suppress(PublishRefusedError):
            await connection.publish([told := presence(True)])
        return told

    async def keep_telling(connection: _Watched, told: Message) -> None:
        """Publishes the presence again when it changes, was refused, or has been replaced."""
        checked = time.monotonic()
        while True:
            await asyncio.sleep(LOOK_EVERY_S)
            again = presence(True) != told
            if time.monotonic() - checked >= HEARTBEAT_S:
                checked, found = time.monotonic(), await connection.retained([topic])
                again |= topic in connection.refused or found.get(topic, told.payload) != told.payload
            if again:
                told = await tell(connection)
            report(connection)

    def report(connection: _Watched) -> None:
        if refusal := connection.refusal:
            parts.troubles.report(part, refusal)
        else:
            parts.troubles.clear(part)

    async def connected(unwatched: Connection) -> None:
        told = await tell(connection := _Watched(unwatched))
        report(connection)
        await together(work(connection), keep_telling(connection, told))

    async def attempt() -> None:
        if before:
            await before()
        await bulletin.session(topic, presence(False), connected)

    parts.troubles.expect(part)
    try:
        await parts.troubles.retry(part, attempt)
    finally:
        parts.troubles.forget(part)


async def keep_asking(connection: Connection, topic: str) -> None:
    """Reads the instance's own presence message until that fails, and then warns once."""
    while await connection.retained([topic]):  # noqa: ASYNC110
        await asyncio.sleep(HEARTBEAT_S)
    log.warning(
        "MQTT does not give back the retained message of %s. Let its user read what it publishes, "
        "or the service cannot check that a retained level never goes backwards",
        topic,
    )
    await asyncio.Future()


async def clear_departed(parts: ServiceContext, connection: Connection) -> None:
    """Sets to offline the presence messages whose owners have gone. Runs once on a connection.

    A broker that crashes forgets the wills of its clients, and may bring back `"online": true` for one
    that left long ago. So each such message of another process gets `"unconfirmed": true`. An owner that
    is there replaces it, and what is left is set to offline.
    """
    while True:
        await asyncio.sleep(HEARTBEAT_S)  # After an outage, the others connect again meanwhile.
        with contextlib.suppress(PublishRefusedError):
            await _ask_and_clear(parts, connection)
            await asyncio.Future()


async def _ask_and_clear(parts: ServiceContext, connection: Connection) -> None:
    presence, state = parts.topics.presence, parts.state
    found = await connection.retained([presence(kind, "#") for kind in ("instances", "families")])
    own = {
        presence("families", name) for name, family in state.families.items() if family.phase != "starting"
    }
    own.add(presence("instances", state.instance))
    online = {topic: said for topic in found.keys() - own if (said := _if_online(found[topic]))}
    if asked := {topic: orjson.dumps(said | {"unconfirmed": True}) for topic, said in online.items()}:
        await connection.publish([Message(*item) for item in asked.items()])
        await asyncio.sleep(CONFIRM_WITHIN_S)
        found = await connection.retained(sorted(asked))
        gone = (topic for topic in asked if found.get(topic) == asked[topic])
        await connection.publish([Message(topic, _offline(online[topic])) for topic in gone])


def _if_online(payload: bytes) -> dict[str, object] | None:
    with contextlib.suppress(ValueError):
        if isinstance(said := orjson.loads(payload), dict) and said.get("online") is True:
            return said
    return None


def _offline(said: dict[str, object]) -> bytes:
    """Returns the will that its owner would have left."""
    stalled = {"stalled": True} if "stalled" in said else {}
    return orjson.dumps({"online": False, "instance": said.get("instance")} | stalled)
