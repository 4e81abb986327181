"""Keeps a former writer from writing once a successor has taken its transactional id.

A transactional id keeps one producer id, and each new writer raises its epoch. A partition refuses an
epoch lower than one that it has seen. Records are written outside transactions, since an open one would
delay each level and, after a crash, block every read_committed consumer. That alone leaves three gaps:

| Gap | Closed by |
|---|---|
| Kafka forgets a transactional id that commits nothing. | An empty transaction every second |
| A partition has not seen the new epoch yet. | `Fence.announce`, which writes a commit marker there |
| A partition forgets an idle producer id, or is recreated. | No write without a recent commit |
"""

import asyncio
import contextlib
import time
from collections.abc import Iterable

from aiokafka import AIOKafkaProducer, errors

from indexcalc.brokers.kafka.aiokafka_private import TransactionCoordinator, leave_transactions

RENEW_EVERY_S = 1.0
RETRY_S = 0.02
LONGEST_RETRY_S = 0.5
_PRODUCER_FENCED = 90
"""An error code that aiokafka has no class for."""
_LOST = {errors.InvalidProducerEpoch.errno, errors.InvalidProducerIdMapping.errno, _PRODUCER_FENCED}
_FORBIDDEN = {errors.TransactionalIdAuthorizationFailed.errno, errors.TopicAuthorizationFailedError.errno}
_NOTHING_TO_COMMIT = errors.InvalidTxnState.errno
"""The coordinator checks the epoch first, so this too confirms it."""


class Fence:
    """Holds a transactional id for one writer. `lease_s` is how long a commit entitles it to write."""

    def __init__(self, producer: AIOKafkaProducer, name: str, lease_s: float) -> None:
        producer_id, self._epoch = leave_transactions(producer)
        self._coordinator = TransactionCoordinator(producer, name, producer_id, self._epoch)
        self._lease_s = lease_s
        self._committed_at: tuple[float, float] | None = None
        self._error: type[errors.KafkaError] | None = None
        self._committing = asyncio.Lock()
        self._renewing = asyncio.create_task(self._keep_renewing())

    async def check(self) -> None:
        """Returns once the writer may write. Raises `ProducerFenced` if it has lost the id."""
        while self._error or not self._leased():
            async with self._committing:
                if self._error or not self._leased():
                    await self._commit([])

    async def announce(self, topic: str, numbers: Iterable[int]) -> None:
        """Returns once these partitions refuse every former writer."""
        if self._epoch > 0:  # Otherwise the producer id is new, and no former writer has it.
            async with self._committing:
                await self._commit([(topic, sorted(numbers))])
                await self._commit([])  # The coordinator accepts it only once the markers are written.

    def close(self) -> None:
        """Fails every write that is still waiting."""
        self._error = self._error or errors.ProducerClosed
        self._renewing.cancel()

    def _leased(self) -> bool:
        """Returns whether the lease holds by both clocks: the monotonic one stops in a suspended machine."""
        if self._committed_at is None:
            return False
        monotonic, wall = self._committed_at
        return max(time.monotonic() - monotonic, time.time() - wall) < self._lease_s

    async def _keep_renewing(self) -> None:
        with contextlib.suppress(errors.KafkaError):  # The next write raises it.
            while True:
                async with self._committing:
                    await self._commit([])
                await asyncio.sleep(min(RENEW_EVERY_S, self._lease_s / 3))

    async def _commit(self, topics: list[tuple[str, list[int]]]) -> None:
        """Commits a transaction with no records over the partitions. Waits out an outage."""
        retry_s = RETRY_S
        while not self._error:
            began = time.monotonic(), time.time()
            codes = await self._coordinator.commit(topics)
            if codes == {0} or (codes == {_NOTHING_TO_COMMIT} and not topics):
                self._committed_at = began
                return
            if codes & _LOST:
                self._error = errors.ProducerFenced
            elif forbidden := codes & _FORBIDDEN:
                self._error = errors.for_code(min(forbidden))
            else:
                if codes != {errors.ConcurrentTransactions.errno}:
                    self._coordinator.look_up_again()
                await asyncio.sleep(retry_s)
                retry_s = min(2 * retry_s, LONGEST_RETRY_S)
        raise self._error
