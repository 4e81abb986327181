"""Keeps a reader's connections to Kafka's brokers."""

import asyncio
from collections import defaultdict
from typing import Any, Literal

from aiokafka import errors

from indexcalc.brokers.interfaces import BrokerError
from indexcalc.brokers.kafka.aiokafka_private import AIOKafkaConnection, create_conn

Address = tuple[str, int]
Purpose = Literal["fetch", "query"]
"""A broker answers a connection's requests in order, so a fetch that waits has a connection of its own."""


class ReaderConnections:
    """Opens each connection when it is needed, so that none waits for another."""

    def __init__(self, options: dict[str, Any]) -> None:
        """Takes the options of aiokafka's `create_conn`."""
        self._options = options
        self._open: dict[tuple[Address, Purpose], AIOKafkaConnection] = {}
        self._opening: dict[tuple[Address, Purpose], asyncio.Lock] = defaultdict(asyncio.Lock)

    async def send(self, address: Address, request: Any, purpose: Purpose = "query") -> Any:
        """Returns the broker's response, or raises `BrokerError`.

        A broker closes a connection that is idle, or whose SASL session has expired. That is no outage,
        so the request, which changes nothing, is sent once more on a new connection.
        """
        try:
            connection = await self._connection(address, purpose)
            try:
                return await _exchange(connection, request)
            except errors.KafkaConnectionError:
                return await _exchange(await self._connection(address, purpose), request)
        except (errors.KafkaError, OSError) as error:
            host, port = address
            raise BrokerError(f"Kafka does not answer at {host}:{port} ({type(error).__name__})") from None

    async def close(self) -> None:
        closing = [connection.close() for connection in self._open.values()]
        self._open.clear()
        if closing:  # TLS waits for a reply, which a frozen broker never sends.
            await asyncio.wait(closing, timeout=1)

    async def _connection(self, address: Address, purpose: Purpose) -> AIOKafkaConnection:
        key = address, purpose
        async with self._opening[key]:
            if key in self._open and not self._open[key].connected():
                self._open.pop(key).close()
            if key not in self._open:
                self._open[key] = await create_conn(*address, **self._options)
            return self._open[key]


async def _exchange(connection: AIOKafkaConnection, request: Any) -> Any:
    try:
        return await connection.send(request)
    except TimeoutError:
        connection.close()
        raise
