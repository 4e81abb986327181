"""MQTT connections, at QoS 1."""

import asyncio
import contextlib
import logging
import socket
from collections.abc import Awaitable, Callable, Sequence
from typing import Any

import aiomqtt

from indexcalc.streams.security import Access, split_address
from indexcalc.streams.transport import BrokerError, Connection, Message

TIMEOUT_S = 5
KEEPALIVE_S = 10
"""A broker publishes the will of a client that has been silent for one and a half times this."""
WINDOW = 50
"""Messages on their way at once."""
_BAD_LOGIN = (4, 5, 134, 135)
_QUIET = logging.Logger("mqtt", logging.CRITICAL)


class _Client(aiomqtt.Client):
    def _on_socket_register_write(self, client: Any, userdata: Any, sock: Any) -> None:
        """aiomqtt starts to watch the socket's number a turn later, when it may be another connection's."""

        def write() -> None:
            try:
                client.loop_write()
            except Exception as error:
                if not self._disconnected.done():
                    self._disconnected.set_exception(error)

        def watch() -> None:
            if sock.fileno() >= 0 and client.want_write():
                self._loop.add_writer(sock.fileno(), write)

        self._loop.call_soon_threadsafe(watch)


class Mqtt:
    def __init__(self, access: Access) -> None:
        self._access = access

    async def session(
        self, client: str, will: Message | None, work: Callable[[Connection], Awaitable[None]]
    ) -> None:
        access = self._access
        mqtt = _Client(
            *split_address(access.address),
            identifier=client,
            username=access.username,
            password=access.password,
            tls_context=access.tls,
            will=aiomqtt.Will(will.topic, will.payload, 1, will.retain) if will else None,
            timeout=TIMEOUT_S,
            keepalive=KEEPALIVE_S,
            max_inflight_messages=WINDOW,
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
            logger=_QUIET,
        )
        try:
            async with mqtt:
                await MqttConnection(mqtt, will).serve(work)
        except aiomqtt.MqttError as error:
            raise BrokerError(f"MQTT at {access.address} {self._cause(error)}") from None
        finally:
            # aiomqtt leaves the socket open if the broker never answered.
            with contextlib.suppress(OSError):
                mqtt._client._sock_close()

    def _cause(self, error: aiomqtt.MqttError) -> str:
        if isinstance(error, aiomqtt.MqttCodeError) and "onnect" in type(error).__name__:
            if getattr(error.rc, "value", error.rc) not in _BAD_LOGIN:
                return f"refused the connection: {error}"
            if not self._access.username:
                return "refused the login: it needs mqtt_username and mqtt_password"
            return f"refused the login of {self._access.username}: wrong user name or password"
        if "CERTIFICATE_VERIFY_FAILED" in str(error):
            return f"has a certificate that is not trusted: {error}"
        return "does not answer" if "timed out" in str(error) else f"cannot be reached: {error}"


class MqttConnection:
    def __init__(self, mqtt: aiomqtt.Client, will: Message | None) -> None:
        self._mqtt = mqtt
        self._will = will
        self._found: dict[str, bytes] = {}

    async def serve(self, work: Callable[[Connection], Awaitable[None]]) -> None:
        listening, working = asyncio.create_task(self._listen()), asyncio.ensure_future(work(self))
        try:
            done, _ = await asyncio.wait([listening, working], return_when=asyncio.FIRST_COMPLETED)
            done.pop().result()
        finally:
            connected = not listening.done()
            listening.cancel()
            working.cancel()
            await asyncio.gather(listening, working, return_exceptions=True)
            if connected and self._will:  # A broker drops the will of a client that says goodbye.
                with contextlib.suppress(aiomqtt.MqttError):
                    await self._mqtt.publish(
                        self._will.topic, self._will.payload, 1, self._will.retain, timeout=1
                    )

    async def retained(self, topics: Sequence[str]) -> dict[str, bytes]:
        self._found = {}
        for first in range(0, len(topics), 500):
            some = list(topics[first : first + 500])
            await self._mqtt.subscribe([(topic, 0) for topic in some])
            # The broker answers in order, so the retained messages are in before this is acknowledged.
            await self._mqtt.unsubscribe(some)
        while len(self._mqtt.messages):  # noqa: ASYNC110
            await asyncio.sleep(0.001)
        await asyncio.sleep(0.01)
        return self._found

    async def publish(self, messages: Sequence[Message]) -> None:
        for first in range(0, len(messages), WINDOW):
            *others, last = messages[first : first + WINDOW]
            # A broker acknowledges in order, so only the last needs aiomqtt's task and timer.
            for topic, payload, retain in others:
                if code := self._mqtt._client.publish(topic, payload, 1, retain).rc:
                    raise aiomqtt.MqttCodeError(code, "Could not publish message")
            await self._mqtt.publish(last.topic, last.payload, 1, last.retain)

    async def _listen(self) -> None:
        """Raises as soon as the connection is lost."""
        async for message in self._mqtt.messages:
            self._found[message.topic.value] = bytes(message.payload)
