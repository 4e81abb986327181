"""MQTT connections that say, in a retained message and a will, whether their owner is there."""

import asyncio
from collections.abc import Awaitable, Callable, Coroutine
from typing import Any

import orjson

from indexcalc.app.serve.parts import Parts
from indexcalc.app.serve.tasks import together
from indexcalc.streams.transport import Bulletin, Connection, Message

HEARTBEAT_S = 5
LOOK_EVERY_S = 0.5


async def stay_connected(
    parts: Parts,
    bulletin: Bulletin,
    part: str,
    topic: str,
    work: Callable[[Connection], Coroutine[Any, Any, None]],
    before: Callable[[], Awaitable[None]] | None = None,
    stalled: Callable[[], bool] | None = None,
) -> None:
    """The topic is also the client id, so a successor's connection ends that of a frozen predecessor."""

    def presence(online: bool) -> Message:
        more = {"stalled": not online or stalled()} if stalled else {}
        return Message(topic, orjson.dumps({"online": online, "instance": parts.state.instance} | more))

    async def tell_of_changes(connection: Connection, told: Message) -> None:
        while True:
            await asyncio.sleep(LOOK_EVERY_S)
            if (now := presence(True)) != told:
                await connection.publish([told := now])

    async def connected(connection: Connection) -> None:
        await connection.publish([told := presence(True)])
        parts.troubles.clear(part)
        await together(work(connection), tell_of_changes(connection, told))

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
    """Finds a broker that hangs sooner than MQTT's own keep-alive would."""
    while True:
        await asyncio.sleep(HEARTBEAT_S)
        await connection.retained([topic])
