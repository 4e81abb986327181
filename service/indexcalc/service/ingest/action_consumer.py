"""Takes actions from Kafka into the ledger's queue, exactly once.

The offset is stored in the transaction that queues them, and only if it was as expected. So any
instance may do this, and each does before it opens or closes a day. Offsets mean nothing in a
recreated topic, so the topic's id is stored with them, and another topic is read from its start.
"""

import asyncio
import contextlib
import logging
import time
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace

from indexcalc.brokers.interfaces import BrokerError, Fetched, OffsetRange, Partition, Reader, fetch_one
from indexcalc.desk.service_action_topic import ActionTopicPosition, ActionTopicStore, StalePositionError
from indexcalc.model.action import Action
from indexcalc.model.input_errors import InputError
from indexcalc.service.kafka_and_topics import KafkaAccess, OffsetRanges
from indexcalc.service.publish.rejects import Notices
from indexcalc.service.runtime.ledger_changed import LedgerChanged
from indexcalc.service.runtime.tasks import closing, off_loop
from indexcalc.wire.actions import decode_actions

MAX_DETAIL_LENGTH = 2_000
COMMIT_WAIT_S = 1.0
"""How long a producer's transaction may stay open before it counts as blocking."""
RETRY_S = 0.1

log = logging.getLogger("indexcalc")


class ActionsBlockedError(BrokerError):
    """The topic may hold actions that cannot be read yet. Those that can be read have been queued."""


@dataclass
class ActionConsumer:
    """Reads the actions topic on demand, and reports the actions that are refused or may be lost."""

    kafka: KafkaAccess
    store: ActionTopicStore
    ledger_changed: LedgerChanged
    notices: Notices
    counts: Counter[str]
    """The actions by what became of them."""

    def __post_init__(self) -> None:
        self.topic = self.kafka.topics.actions
        self._lock = asyncio.Lock()
        self._drained: OffsetRanges = {}
        """What the topic held when all of it was last queued."""

    async def drain(self) -> None:
        """Returns when every action that is on the topic now is in the ledger.

        Raises `ActionsBlockedError` if some may be behind an open transaction or in a partition with
        no leader, and another `BrokerError` if Kafka cannot be read.
        """
        async with self._lock:
            await self._drain()

    async def _drain(self) -> None:
        deadline = time.monotonic() + COMMIT_WAIT_S
        first = await self.kafka.offset_reader.offset_ranges([self.topic])
        ranges: OffsetRanges = first
        while True:
            if ranges != self._drained:
                ranges = self._drained = await self._queue_readable()
            if leaderless := [
                str(partition) for partition, offset_range in ranges.items() if offset_range is None
            ]:
                raise ActionsBlockedError(f"actions may be missing: {', '.join(leaderless)} has no leader")
            if not (waiting := _behind_transactions(first, ranges)):
                return
            if time.monotonic() > deadline:
                raise ActionsBlockedError(
                    f"actions cannot be read behind an open transaction in {', '.join(waiting)}: "
                    "its producer must commit or abort it, or it must time out"
                )
            await asyncio.sleep(RETRY_S)
            ranges = await self.kafka.offset_reader.offset_ranges([self.topic])

    async def _queue_readable(self) -> OffsetRanges:
        """Queues all that can be read now, and returns how far that was."""
        async with closing(self.kafka.broker.reader()) as reader:
            while True:
                # The ledger first: what Kafka says is then never older than what another instance stored.
                position = await off_loop(self.store.position)
                ranges = await reader.offset_ranges([self.topic])
                known = {
                    partition: offset_range for partition, offset_range in ranges.items() if offset_range
                }
                with contextlib.suppress(StalePositionError):
                    position = await self._check_topic(reader, position, known)
                    for partition, offset_range in known.items():
                        position = await self._queue_partition(reader, position, partition, offset_range)
                    return ranges
                await asyncio.sleep(RETRY_S)

    async def _check_topic(
        self, reader: Reader, position: ActionTopicPosition, ranges: Mapping[Partition, OffsetRange]
    ) -> ActionTopicPosition:
        """Sets the stored offsets back to the start unless they are offsets in this topic."""
        if not ranges:
            return position
        partition, offset_range = next(iter(ranges.items()))
        if position.topic_id and offset_range.topic_id:
            same = position.topic_id == offset_range.topic_id
        else:  # The ledger is from before ids were stored, or the broker has none.
            same = await self._was_read(reader, position, ranges)
        if same and all(position.offsets.get(str(p), 0) <= e.stop + e.unreadable for p, e in ranges.items()):
            if offset_range.topic_id == position.topic_id:
                return position
            return await off_loop(
                self.store.move, position, replace(position, topic_id=offset_range.topic_id)
            )
        what = (
            f"the topic {self.topic} was recreated or cut short, so it is read again from its start; "
            "send again any action that the old one held and indexcalc actions list does not show"
        )
        restarted = ActionTopicPosition(dict.fromkeys(position.offsets, 0), offset_range.topic_id)
        restarted = await off_loop(self.store.move, position, restarted, what, restart=True)
        self._report("gap", partition, position.offsets.get(str(partition), 0), what)
        return restarted

    async def _was_read(
        self, reader: Reader, position: ActionTopicPosition, ranges: Mapping[Partition, OffsetRange]
    ) -> bool:
        """Returns whether the ledger knows every action that lies before its stored offsets."""
        actions: list[Action] = []
        for partition, offset_range in ranges.items():
            offset, stop = offset_range.start, min(position.offsets.get(str(partition), 0), offset_range.stop)
            while offset < stop:
                fetched = await _fetch(reader, partition, offset, offset_range)
                actions += [action for at, action in (await off_loop(_decode, fetched))[0] if at < stop]
                offset = fetched.next_offset
        return not actions or await off_loop(self.store.has_seen, actions)

    async def _queue_partition(
        self, reader: Reader, position: ActionTopicPosition, partition: Partition, offset_range: OffsetRange
    ) -> ActionTopicPosition:
        name = str(partition)
        if (stored := position.offsets.get(name)) is None:
            position = await off_loop(
                self.store.move, position, _with_offset(position, partition, offset_range.start)
            )
        elif stored < offset_range.start:
            what = f"Kafka no longer has offset {stored} of {partition}: actions may be lost"
            position = await off_loop(
                self.store.move, position, _with_offset(position, partition, offset_range.start), what
            )
            self._report("gap", partition, stored, what)
        while (offset := position.offsets[name]) < offset_range.stop:
            position = await self._queue(await _fetch(reader, partition, offset, offset_range), position)
        return position

    async def _queue(self, fetched: Fetched, position: ActionTopicPosition) -> ActionTopicPosition:
        partition = fetched.partition
        moved = _with_offset(position, partition, fetched.next_offset)
        decoded, unreadable = await off_loop(_decode, fetched)
        superseded = await off_loop(self.store.superseded, position)
        actions = [(offset, action) for offset, action in decoded if action not in superseded]
        outdated = [(offset, _why_outdated(action)) for offset, action in decoded if action in superseded]
        notes = [note for _, note in outdated]
        receipts = await off_loop(self.store.queue, [a for _, a in actions], position, moved, notes)
        self.ledger_changed.notify()
        for offset, cause in unreadable + outdated:
            self.counts["refused"] += 1
            self._report("bad_action", partition, offset, cause)
        for (offset, action), receipt in zip(actions, receipts, strict=True):
            self.counts[receipt.state] += 1
            if receipt.state == "refused":
                self._report("bad_action", partition, offset, receipt.detail)
            elif receipt.state == "late" or (receipt.detail and receipt.state != "duplicate"):
                log.warning("the %s is %s: %s", action, receipt.state, receipt.detail)
        return moved

    def _report(self, reason: str, partition: Partition, offset: int, detail: str) -> None:
        detail = detail[:MAX_DETAIL_LENGTH].encode(errors="backslashreplace").decode()
        if self.notices.add(reason, partition, offset, detail) or reason == "gap":
            log.warning("%s", detail)


def _behind_transactions(first: OffsetRanges, now: OffsetRanges) -> list[str]:
    """Names the partitions where records that were there at first still cannot be read."""
    return [
        str(partition)
        for partition, offset_range in now.items()
        if offset_range and offset_range.unreadable
        if (then := first.get(partition) or offset_range) and offset_range.stop < then.stop + then.unreadable
    ]


async def _fetch(reader: Reader, partition: Partition, offset: int, offset_range: OffsetRange) -> Fetched:
    """Fetches records that `offset_range` says are there."""
    fetched = await fetch_one(reader, partition, offset)
    if fetched.out_of_range or fetched.topic_id != offset_range.topic_id or fetched.next_offset == offset:
        raise StalePositionError
    return fetched


def _with_offset(position: ActionTopicPosition, partition: Partition, offset: int) -> ActionTopicPosition:
    return replace(position, offsets=position.offsets | {str(partition): offset})


def _why_outdated(action: Action) -> str:
    return (
        f"the {action} is not queued again: it was amended or cancelled before the topic was recreated, "
        "so only an operator can bring it back"
    )


def _decode(fetched: Fetched) -> tuple[list[tuple[int, Action]], list[tuple[int, str]]]:
    actions: list[tuple[int, Action]] = []
    unreadable = []
    for offset, value in zip(fetched.offsets, fetched.values, strict=True):
        try:
            actions += [(offset, a) for a in decode_actions(value, f"{fetched.partition}, offset {offset}")]
        except InputError as error:
            unreadable.append((offset, str(error)))
    return actions, unreadable
