"""Keeps a process in a consumer group that only assigns work, and reads nothing."""

import asyncio
from collections.abc import Awaitable, Callable
from typing import Any

from aiokafka import AIOKafkaConsumer, ConsumerRebalanceListener, errors

from indexcalc.brokers.interfaces import BrokerError
from indexcalc.brokers.kafka import aiokafka_private
from indexcalc.brokers.kafka.admin import GroupMember


class NameInUseError(BrokerError):
    """Raised when another running process has joined the group under this one's name."""


class Membership(ConsumerRebalanceListener):  # type: ignore[misc]
    """Reports each assignment, and does not take its place back from a process with the same name.

    A process that starts takes the place of the member with its name, which is how a restart gets its work
    back at once. If that member is still running, it gets `NameInUseError` until the newcomer has gone.
    """

    def __init__(self, group: str, name: str, members: Callable[[str], Awaitable[list[GroupMember]]]) -> None:
        self._group, self._name, self._members = group, name, members
        self._member_id = ""
        self._consumer: AIOKafkaConsumer = None
        self._on_assigned: Callable[[frozenset[int]], None] = lambda numbers: None
        self._ended: asyncio.Future[Exception] = asyncio.Future()
        """Gives the error that ends the consumer's stay in the group."""

    async def prepare(
        self, consumer: AIOKafkaConsumer, on_assigned: Callable[[frozenset[int]], None]
    ) -> None:
        """Checks the name before the consumer starts. Raises `NameInUseError` while another has it."""
        self._consumer, self._on_assigned, self._ended = consumer, on_assigned, asyncio.Future()
        await self._check_name()

    async def stay(self) -> None:
        """Keeps the started consumer in the group until it fails or is cancelled."""
        polling = asyncio.create_task(self._poll())
        try:
            raise await self._ended
        except errors.KafkaError as error:
            raise BrokerError(
                f"Kafka refused {self._name} a place in the group {self._group}: {error}"
            ) from None
        finally:
            polling.cancel()
            await aiokafka_private.leave_group(self._consumer)

    async def _poll(self) -> None:
        """Polls to collect the consumer's errors. While a join is pending, a poll ignores its timeout."""
        try:
            while not self._ended.done():
                await self._consumer.getmany(timeout_ms=500)
        except Exception as error:
            self._end(error)

    def _end(self, error: Exception) -> None:
        if not self._ended.done():
            self._ended.set_result(error)

    async def on_partitions_revoked(self, revoked: Any) -> None:
        """Runs before each join. Work goes on during a rebalance: the fences make that safe."""
        if not aiokafka_private.member_id(self._consumer):
            try:
                await self._check_name()
            except NameInUseError as error:
                self._end(error)
                self._on_assigned(frozenset())  # Leaving takes a moment, and the work must stop first.
                await asyncio.Future()  # aiokafka would join as soon as this returns or raises.

    def on_partitions_assigned(self, assigned: Any) -> None:
        self._member_id = aiokafka_private.member_id(self._consumer)
        self._consumer.pause(*assigned)
        self._on_assigned(frozenset(partition.partition for partition in assigned))

    async def _check_name(self) -> None:
        if not (self._name and self._member_id):
            return
        for member in await self._members(self._group):
            if member.name == self._name and member.id != self._member_id:
                raise NameInUseError(
                    f"another running process is also named {self._name}, and has taken this one's place in "
                    f"{self._group}. This one waits until it has gone: give each its own instance setting"
                )
