"""MQTT connections that say, in a retained message and a will, whether their owner is there."""

import asyncio
from collections.abc import Awaitable, Callable

import orjson

from indexcalc.app.serve.parts import Parts
from indexcalc.streams.transport import Bulletin, Connection, Message

HEARTBEAT_S = 5


async def stay_connected(
    parts: Parts,
    bulletin: Bulletin,
    part: str,
    topic: str,
    work: Callable[[Connection], Awaitable[None]],
    before: Callable[[], Awaitable[None]] | None = None,
) -> None:
    """The topic is also the client id, so a successor's connection ends that of a frozen predecessor."""

    def presence(online: bool) -> Message:
        return Message(topic, orjson.dumps({"online": online, "instance": parts.state.instance}))

    async def connected(connection: Connection) -> None:
        await connection.publish([presence(True)])
        parts.troubles.clear(part)
        await work(connection)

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
