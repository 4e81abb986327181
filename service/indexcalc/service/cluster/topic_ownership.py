"""Ties a set of Kafka topics to one ledger, so that a second deployment cannot take them over by accident.

The ledger has an id, and the topic `indexcalc-calculators` holds claims by such ids. A claim counts only if
it lies at the offset that its writer expected, so of two written at once the first wins. The last one that
counts names the owner.
"""

import asyncio
import contextlib
import logging
import re
import time

import orjson

from indexcalc.brokers.interfaces import GROUP_PARTITIONS, BrokerError, Partition, Reader, fetch_one
from indexcalc.brokers.kafka.client import Kafka
from indexcalc.desk import Desk
from indexcalc.desk.service_identity import ledger_id, ledger_name, owner_names
from indexcalc.model.input_errors import Fault, InputError
from indexcalc.service.broker_clients import topics_of
from indexcalc.service.runtime.tasks import closing, off_loop
from indexcalc.settings import Settings

KEEP_FOR_EVER = {"retention.ms": "-1"}
_ID = re.compile(r"[0-9a-f]{16}")

log = logging.getLogger("indexcalc")


class OtherDeploymentError(InputError):
    """The topics belong to a deployment with another ledger."""


class TopicOwnership:
    """Claims the topics for a ledger. `take_over` is the id of a ledger whose claim it may replace."""

    def __init__(self, settings: Settings, kafka: Kafka, desk: Desk, take_over: str | None = None) -> None:
        self._settings, self._kafka, self._desk, self._take_over = settings, kafka, desk, take_over
        self._topic = topics_of(settings).calculators
        self._id = ""

    async def claim(self) -> None:
        """Returns once the topics are this ledger's. Raises `OtherDeploymentError` if they cannot be."""
        self._id = await off_loop(ledger_id, self._desk)
        async with self._kafka.admin() as admin:
            if not await admin.partition_counts([self._topic]):
                await admin.create_topic(self._topic, GROUP_PARTITIONS, KEEP_FOR_EVER)
        async with closing(self._kafka.reader()) as reader:
            await self._claim(reader)

    async def keep(self, reader: Reader) -> None:
        """Renews the claim if Kafka has lost it. Raises `OtherDeploymentError` if another has replaced it."""
        owner, end = await self._owner(reader)
        if owner is None:
            await self._write_claim(end)
        elif owner != self._id:
            raise self._refusal(f"have been taken over by another ledger, with the id {owner}")

    async def _claim(self, reader: Reader) -> None:
        # A calculator that was killed stays in the group until its session has run out.
        deadline = time.monotonic() + 2 * self._settings.session_s
        while True:
            owner, end = await self._owner(reader)
            if owner == self._id:
                return
            if owner not in (None, self._take_over):
                raise self._refusal(
                    f"belong to another ledger, with the id {owner}. Check store, or choose another "
                    "topic_prefix. To hand them to this ledger for good, stop that deployment, and start "
                    f"serve once with --take-over {owner}"
                )
            if not (others := await self._calculators_of_another_ledger(claimed=owner is not None)):
                await self._write_claim(end)
                if owner:
                    log.warning("taking the topics over from the ledger with the id %s", owner)
            elif time.monotonic() > deadline:
                raise self._refusal(
                    f"are in use by calculators of another ledger: {', '.join(others)}. Check store, "
                    "choose another topic_prefix, or stop those calculators"
                )
            else:
                await asyncio.sleep(0.5)

    async def _calculators_of_another_ledger(self, *, claimed: bool) -> list[str]:
        """Earlier releases write no claim. Their calculators are this ledger's if it knows one by name."""
        names = {member.name for member in await self._kafka.members(self._topic) if member.ours}
        if names and not claimed and names & await off_loop(owner_names, self._desk):
            return []
        return sorted(names)

    async def _owner(self, reader: Reader) -> tuple[str | None, int]:
        """Returns the id in the last claim that counts, and the offset for the next claim."""
        partition = Partition(self._topic, 0)
        if (offset_range := (await reader.offset_ranges([self._topic]))[partition]) is None:
            raise BrokerError(f"Kafka has no leader for {partition}")
        owner, offset = None, offset_range.start
        while offset < offset_range.stop:
            fetched = await fetch_one(reader, partition, offset)
            if fetched.out_of_range:
                raise BrokerError(f"{partition} was cut short while it was being read")
            for at, value in zip(fetched.offsets, fetched.values, strict=True):
                with contextlib.suppress(ValueError, TypeError, KeyError):  # Not a claim.
                    claim = orjson.loads(value)
                    if claim["offset"] == at and _ID.fullmatch(claim["ledger"]):
                        owner = claim["ledger"]
            offset = fetched.next_offset
        return owner, offset

    async def _write_claim(self, offset: int) -> None:
        claim = orjson.dumps({"ledger": self._id, "offset": offset})
        async with closing(self._kafka.writer()) as writer:
            await writer.write(self._topic, [(b"%d" % offset + self._id.encode(), claim)], 0)

    def _refusal(self, cause: str) -> OtherDeploymentError:
        topics = f"the topics with the prefix {self._settings.topic_prefix!r} at {self._settings.kafka}"
        return OtherDeploymentError(Fault(f"the ledger {ledger_name(self._desk)}", f"{topics} {cause}"))
