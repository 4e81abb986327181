"""Takes actions from Kafka into the ledger's queue, exactly once.

The offset is stored in the transaction that queues them, and only if it was as expected. So any
instance may do this, and each does before it opens or closes a day.
"""

import asyncio
import logging

import sqlalchemy as sa

from indexcalc.app.serve.parts import Parts
from indexcalc.app.serve.tasks import off_loop
from indexcalc.ledger.checkpoints import put_position, read_positions
from indexcalc.model.action import Action
from indexcalc.model.faults import InputError
from indexcalc.streams.actions import decode_actions
from indexcalc.streams.transport import Fetched, Partition

MAX_DETAIL_LENGTH = 2_000

log = logging.getLogger("indexcalc")


class _OvertakenError(Exception):
    """Another instance has queued the same records."""


class Intake:
    def __init__(self, parts: Parts) -> None:
        self._parts = parts
        self._lock = asyncio.Lock()
        self._stored: dict[str, int] = {}

    async def drain(self) -> None:
        """Returns when every action that is on the topic now is in the ledger."""
        parts = self._parts
        async with self._lock:
            for partition, span in (await parts.lookout.spans([parts.topics.actions])).items():
                if self._stored.get(str(partition), 0) != span.stop:
                    await self._drain(partition, span)

    async def _drain(self, partition: Partition, span: range) -> None:
        reader = await self._parts.log.reader()
        try:
            while True:
                self._stored = await off_loop(self._read_positions)
                stored = self._stored.get(str(partition))
                held = (await reader.spans([partition.topic]))[partition]
                offset = stored if stored is not None and held.start <= stored <= held.stop else held.start
                if offset == stored and offset >= span.stop:
                    return
                if stored not in (None, offset):
                    self._refuse(
                        partition, offset, "gap", f"Kafka no longer has offset {stored}: actions may be lost"
                    )
                for fetched in await reader.fetch({partition: offset}, 0):
                    await self._queue(fetched, stored)
                span = range(min(span.stop, held.stop))
        finally:
            await reader.close()

    def _read_positions(self) -> dict[str, int]:
        with self._parts.desk.ledger.reading() as connection:
            return read_positions(connection)

    async def _queue(self, fetched: Fetched, stored: int | None) -> None:
        parts, partition = self._parts, fetched.partition

        def move_on(connection: sa.Connection) -> None:
            if read_positions(connection).get(str(partition)) != stored:
                raise _OvertakenError
            put_position(connection, str(partition), fetched.next_offset)

        actions, unreadable = await off_loop(_decode, fetched)
        try:
            receipts = await off_loop(
                parts.desk.queue,
                [action for _, action in actions],
                who=f"topic {partition.topic}",
                also=move_on,
            )
        except _OvertakenError:
            return
        parts.bell.ring()
        for offset, cause in unreadable:
            parts.state.actions["refused"] += 1
            self._refuse(partition, offset, "bad_action", cause)
        for (offset, action), receipt in zip(actions, receipts, strict=True):
            parts.state.actions[receipt.state] += 1
            if receipt.state == "refused":
                self._refuse(partition, offset, "bad_action", receipt.detail)
            elif receipt.state == "late" or (receipt.detail and receipt.state != "duplicate"):
                log.warning("the %s is %s: %s", action, receipt.state, receipt.detail)

    def _refuse(self, partition: Partition, offset: int, reason: str, detail: str) -> None:
        detail = detail[:MAX_DETAIL_LENGTH].encode(errors="backslashreplace").decode()
        if self._parts.notify(reason, partition, offset, detail):
            log.warning("%s", detail)


def _decode(fetched: Fetched) -> tuple[list[tuple[int, Action]], list[tuple[int, str]]]:
    actions: list[tuple[int, Action]] = []
    unreadable = []
    for offset, value in zip(fetched.offsets, fetched.values, strict=True):
        try:
            actions += [(offset, a) for a in decode_actions(value, f"{fetched.partition}, offset {offset}")]
        except InputError as error:
            unreadable.append((offset, str(error)))
    return actions, unreadable
