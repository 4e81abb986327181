"""Asks the leaders of partitions for offsets: the first, the last, or the first after a time."""

import asyncio
import contextlib
import time
from collections.abc import Awaitable, Callable, Iterable, Mapping, Sequence
from typing import Any, TypeVar

from aiokafka import errors

from indexcalc.brokers.interfaces import BrokerError, OffsetRange, Offsets, Partition
from indexcalc.brokers.kafka.aiokafka_private import (
    EARLIEST,
    LATEST,
    READ_COMMITTED,
    READ_UNCOMMITTED,
    OffsetRequest,
)
from indexcalc.brokers.kafka.partition_leaders import Leader, PartitionLeaders
from indexcalc.brokers.kafka.reader_connections import Address, ReaderConnections

T = TypeVar("T")
LedPartitions = Mapping[Partition, Leader]
"""Partitions that one broker leads."""
ANSWER_S = 1.5
"""How long one try waits for a broker."""
RETRY_S = 0.1


class OffsetQueries:
    """Sends offset requests to each partition's confirmed leader, with retries."""

    def __init__(self, connections: ReaderConnections, leaders: PartitionLeaders) -> None:
        self._connections, self._leaders = connections, leaders

    async def offset_ranges(
        self, topics: Sequence[str], timeout_s: float
    ) -> dict[Partition, OffsetRange | None]:
        """Returns every partition, with None if no leader has answered for it within `timeout_s`."""

        def partitions() -> list[Partition]:
            return [partition for topic in topics for partition in self._leaders.partitions(topic)]

        self._leaders.watch(topics)
        return await self._from_leaders(partitions, self._offset_ranges, timeout_s)

    async def at_time(
        self, partitions: Sequence[Partition], time_ms: int, timeout_s: float
    ) -> dict[Partition, int | None]:
        """Returns the first offsets at or after a time: -1 for no record, and None for no leader."""
        self._leaders.watch(partition.topic for partition in partitions)
        return await self._from_leaders(
            lambda: partitions, lambda address, led: self.listed(address, led, time_ms), timeout_s
        )

    async def listed(
        self, address: Address, partitions: Iterable[Partition], time_ms: int, isolation: int = READ_COMMITTED
    ) -> Offsets:
        """Asks one broker, and leaves out the partitions for which it gives an error."""
        request = OffsetRequest(-1, isolation, by_topic((p, (time_ms,)) for p in partitions))
        return {
            Partition(topic, number): offset
            for topic, answers in (await self._connections.send(address, request)).topics
            for number, code, _, offset in answers
            if code == errors.NoError.errno
        }

    async def _offset_ranges(self, address: Address, led: LedPartitions) -> dict[Partition, OffsetRange]:
        # In this order, a record written meanwhile is not taken for one behind an open transaction.
        first = await self.listed(address, led, EARLIEST)
        high = await self.listed(address, led, LATEST, READ_UNCOMMITTED)
        stable = await self.listed(address, led, LATEST)
        return {
            p: OffsetRange(first[p], stable[p], max(high[p] - stable[p], 0), led[p].topic_id)
            for p in first.keys() & high.keys() & stable.keys()
        }

    async def _from_leaders(
        self,
        partitions: Callable[[], Sequence[Partition]],
        ask: Callable[[Address, LedPartitions], Awaitable[Mapping[Partition, T]]],
        timeout_s: float,
    ) -> dict[Partition, T | None]:
        """Asks all leaders at once, and tries again: a new or moving partition has none for a moment."""
        found: dict[Partition, T] = {}

        async def ask_one(address: Address, led: LedPartitions, since: float) -> None:
            with contextlib.suppress(BrokerError, TimeoutError):
                async with asyncio.timeout(ANSWER_S):
                    answers = await ask(address, led)
                    confirmed = await self._leaders.confirmed(led, since)
                    found.update((p, answer) for p, answer in answers.items() if p in confirmed)

        deadline = time.monotonic() + timeout_s
        while True:
            began = time.monotonic()
            last_try = began + ANSWER_S > deadline
            if not await self._leaders.refresh(began):
                raise BrokerError("Kafka does not answer")
            try:
                wanted = partitions()
            except BrokerError:  # A topic that has just been created is not known to every broker.
                if last_try:
                    raise
            else:
                grouped = by_broker(self._leaders, (p for p in wanted if p not in found))
                await asyncio.gather(*(ask_one(address, led, began) for address, led in grouped.items()))
                if last_try or all(partition in found for partition in wanted):
                    return {partition: found.get(partition) for partition in wanted}
            await asyncio.sleep(RETRY_S)


def by_broker(
    leaders: PartitionLeaders, partitions: Iterable[Partition]
) -> dict[Address, dict[Partition, Leader]]:
    """Groups the partitions that have a leader by its address."""
    grouped: dict[Address, dict[Partition, Leader]] = {}
    for partition in partitions:
        if leader := leaders.leader(partition):
            grouped.setdefault(leader.address, {})[partition] = leader
    return grouped


def by_topic(requests: Iterable[tuple[Partition, tuple[int, ...]]]) -> list[Any]:
    """Arranges each partition's terms as Kafka's requests do."""
    topics: dict[str, list[tuple[int, ...]]] = {}
    for partition, arguments in requests:
        topics.setdefault(partition.topic, []).append((partition.number, *arguments))
    return list(topics.items())
