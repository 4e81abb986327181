"""Keeps MQTT connections that say, in a retained message and a will, whether their owner is online."""

import asyncio
import contextlib
import logging
import time
from collections.abc import Awaitable, Callable, Coroutine, Sequence
from dataclasses import dataclass
from typing import Any

import orjson

from indexcalc.brokers.interfaces import Connection, Message, MqttBroker, Topics
from indexcalc.brokers.mqtt.errors import PublishRefusedError
from indexcalc.service.runtime.tasks import Health, together
from indexcalc.web.service_state import ServiceState

HEARTBEAT_S = 5
CHECK_EVERY_S = 0.5
CONFIRM_WITHIN_S = 12
"""An owner that is there has looked at its presence message twice by then."""

log = logging.getLogger("indexcalc")


class _RefusalTracker:
    """Wraps a connection, and remembers the topics whose last message the broker refused."""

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


@dataclass
class MqttPresence:
    """Opens the service's MQTT connections, each with a presence message."""

    broker: MqttBroker
    topics: Topics
    state: ServiceState
    health: Health

    async def stay_connected(
        self,
        component: str,
        topic: str,
        work: Callable[[Connection], Coroutine[Any, Any, None]],
        before: Callable[[], Awaitable[None]] | None = None,
        stalled: Callable[[], bool] | None = None,
    ) -> None:
        """Runs `work` on each new connection, and reports under `component` an outage or a refused topic.

        The topic is also the client id, so a successor's connection ends that of a frozen predecessor.
        """

        def presence(online: bool) -> Message:
            more = {"stalled": not online or stalled()} if stalled else {}
            return Message(topic, orjson.dumps({"online": online, "instance": self.state.instance} | more))

        async def announce(connection: Connection) -> Message:
            with contextlib.suppress(PublishRefusedError):
                await connection.publish([announced := presence(True)])
            return announced

        async def keep_announcing(connection: _RefusalTracker, announced: Message) -> None:
            """Publishes the presence again when it changes, was refused, or has been replaced."""
            checked = time.monotonic()
            while True:
                await asyncio.sleep(CHECK_EVERY_S)
                again = presence(True) != announced
                if time.monotonic() - checked >= HEARTBEAT_S:
                    checked, found = time.monotonic(), await connection.retained([topic])
                    replaced = found.get(topic, announced.payload) != announced.payload
                    again |= replaced or topic in connection.refused
                if again:
                    announced = await announce(connection)
                report(connection)

        def report(connection: _RefusalTracker) -> None:
            if refusal := connection.refusal:
                self.health.report(component, refusal)
            else:
                self.health.clear(component)

        async def connected(untracked: Connection) -> None:
            announced = await announce(connection := _RefusalTracker(untracked))
            report(connection)
            await together(work(connection), keep_announcing(connection, announced))

        async def attempt() -> None:
            if before:
                await before()
            await self.broker.session(topic, presence(False), connected)

        self.health.expect(component)
        try:
            await self.health.retry(component, attempt)
        finally:
            self.health.forget(component)

    async def mark_departed_offline(self, connection: Connection) -> None:
        """Sets to offline the presence messages whose owners have gone. Runs once on a connection.

        A broker that crashes forgets the wills of its clients, and may bring back `"online": true` for one
        that left long ago. So each such message of another process gets `"unconfirmed": true`. An owner that
        is there replaces it, and what is left is set to offline.
        """
        while True:
            await asyncio.sleep(HEARTBEAT_S)  # After an outage, the others connect again meanwhile.
            with contextlib.suppress(PublishRefusedError):
                await self._ask_and_clear(connection)
                await asyncio.Future()

    async def _ask_and_clear(self, connection: Connection) -> None:
        topic_of, state = self.topics.presence, self.state
        found = await connection.retained([topic_of(kind, "#") for kind in ("instances", "families")])
        own = {topic_of("families", f.name) for f in state.families.values() if f.phase != "starting"}
        own.add(topic_of("instances", state.instance))
        online = {topic: presence for topic in found.keys() - own if (presence := _if_online(found[topic]))}
        asked = {topic: orjson.dumps(presence | {"unconfirmed": True}) for topic, presence in online.items()}
        if asked:
            await connection.publish([Message(*item) for item in asked.items()])
            await asyncio.sleep(CONFIRM_WITHIN_S)
            found = await connection.retained(sorted(asked))
            gone = (topic for topic in asked if found.get(topic) == asked[topic])
            await connection.publish([Message(topic, _offline(online[topic])) for topic in gone])


async def check_retained_reads(connection: Connection, topic: str) -> None:
    """Reads the instance's own presence message until that fails, and then warns once."""
    while await connection.retained([topic]):  # noqa: ASYNC110
        await asyncio.sleep(HEARTBEAT_S)
    log.warning(
        "MQTT does not give back the retained message of %s. Let its user read what it publishes, "
        "or the service cannot check that a retained level never goes backwards",
        topic,
    )
    await asyncio.Future()


def _if_online(payload: bytes) -> dict[str, object] | None:
    with contextlib.suppress(ValueError):
        if isinstance(presence := orjson.loads(payload), dict) and presence.get("online") is True:
            return presence
    return None


def _offline(presence: dict[str, object]) -> bytes:
    """Returns the will that its owner would have left."""
    stalled = {"stalled": True} if "stalled" in presence else {}
    return orjson.dumps({"online": False, "instance": presence.get("instance")} | stalled)
