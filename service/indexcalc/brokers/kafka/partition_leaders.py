"""Finds out which broker leads each partition.

One broker's answer is not enough: a leader that was frozen or cut off does not know that it has been
replaced. So several brokers are asked, the highest leader epoch wins, and an answer from the leader
of a replicated partition counts only while another broker confirms that it leads.
"""

import asyncio
import random
import time
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from aiokafka import errors

from indexcalc.brokers.interfaces import BrokerError, Partition
from indexcalc.brokers.kafka.aiokafka_private import NO_EPOCH, MetadataRequest
from indexcalc.brokers.kafka.reader_connections import Address, ReaderConnections

ASKED_AT_ONCE = 3
"""The number of brokers asked. Two answers are enough, so one may hang."""
POLL_S = 0.25
SECOND_ANSWER_S = 0.5
"""How long to wait for a second broker's answer once there is a first."""
REPORT_LIFE_S = 1.0
"""A broker's report is dropped once another is this much newer."""


@dataclass(frozen=True, slots=True)
class Leader:
    """Describes the broker that leads a partition."""

    node: int
    address: Address
    epoch: int
    topic_id: str
    has_followers: bool = field(compare=False)
    """Whether another replica is in sync, and so could take over."""


@dataclass(frozen=True, slots=True)
class _Report:
    """Holds one broker's answer to a metadata request."""

    asked: float
    brokers: dict[int, Address]
    topics: dict[str, dict[str, Any]]


class PartitionLeaders:
    """Polls several brokers for metadata, and merges their answers."""

    def __init__(self, connections: ReaderConnections, bootstrap: Sequence[Address]) -> None:
        self._connections, self._bootstrap = connections, set(bootstrap)
        self._brokers: dict[int, Address] = {}
        self._topics: set[str] = set()
        self._reports: dict[Address, _Report] = {}
        self._asking: dict[Address, asyncio.Task[None]] = {}
        self._failed: set[Address] = set()
        self._leaders: dict[Partition, Leader | None] = {}
        self._polled = self._topics_changed = 0.0

    @property
    def addresses(self) -> list[Address]:
        return sorted(self._brokers.values())

    def leader(self, partition: Partition) -> Leader | None:
        return self._leaders.get(partition)

    def partitions(self, topic: str) -> list[Partition]:
        """Returns the topic's partitions. Raises `BrokerError` if it is missing or forbidden."""
        if found := sorted(partition for partition in self._leaders if partition.topic == topic):
            return found
        codes = {r.topics[topic]["error_code"] for r in self._reports.values() if topic in r.topics}
        if errors.TopicAuthorizationFailedError.errno in codes:
            raise BrokerError(f"Kafka does not let this user read the topic {topic}")
        raise BrokerError(f"Kafka has no topic {topic}" if codes else "Kafka does not answer")

    def watch(self, topics: Iterable[str]) -> None:
        """Includes these topics in all later requests."""
        if new := set(topics) - self._topics:
            self._topics |= new
            self._polled, self._topics_changed = 0.0, time.monotonic()

    def poll(self) -> list[asyncio.Task[None]]:
        """Asks in the background, if that is due. Returns the requests that are under way."""
        if time.monotonic() - self._polled >= POLL_S:
            self._polled = time.monotonic()
            self._ask_some(set())
        return list(self._asking.values())

    async def refresh(self, since: float) -> bool:
        """Waits for two reports asked for after `since`, in monotonic time. False if there is none."""
        since, tried, deadline = max(since, self._topics_changed), set[Address](), None
        while True:
            fresh = {address for address, report in self._reports.items() if report.asked >= since}
            if fresh and len(fresh) >= min(2, len(self._brokers)):
                return True
            if fresh and deadline is None:
                deadline = time.monotonic() + SECOND_ANSWER_S
            tried |= self._ask_some(tried | fresh)
            left_s = None if deadline is None else deadline - time.monotonic()
            if not self._asking or (left_s is not None and left_s <= 0):
                return bool(fresh)
            asking = dict(self._asking)
            await asyncio.wait(asking.values(), timeout=left_s, return_when=asyncio.FIRST_COMPLETED)
            tried |= {address for address, task in asking.items() if task.done()} & self._failed

    async def confirmed(self, leaders: Mapping[Partition, Leader], since: float) -> set[Partition]:
        """Returns the partitions that still had these leaders at some moment after `since`."""
        found = {p for p, leader in leaders.items() if self._confirms(p, leader, since)}
        if len(found) < len(leaders) and await self.refresh(since):
            return {p for p, leader in leaders.items() if self._confirms(p, leader, since)}
        return found

    async def close(self) -> None:
        asking = list(self._asking.values())
        for task in asking:
            task.cancel()
        await asyncio.gather(*asking, return_exceptions=True)

    def _confirms(self, partition: Partition, leader: Leader, since: float) -> bool:
        current = self.leader(partition)
        if current is None or current != leader:
            return False
        return not current.has_followers or any(
            address != leader.address and report.asked >= since and partition.topic in report.topics
            for address, report in self._reports.items()
        )

    def _ask_some(self, skipped: set[Address]) -> set[Address]:
        """Starts requests to a few brokers that have none under way, and returns their addresses."""
        known = set(self._brokers.values())
        if known <= self._failed:  # At the start, or when every broker may have moved.
            known |= self._bootstrap
        idle = list(known - skipped - self._asking.keys())
        chosen = set(random.sample(idle, min(len(idle), ASKED_AT_ONCE)))
        for address in chosen:
            self._asking[address] = asyncio.create_task(self._ask(address))
        return chosen

    async def _ask(self, address: Address) -> None:
        asked = time.monotonic()
        try:
            response = await self._connections.send(address, MetadataRequest(sorted(self._topics)))
        except BrokerError:
            self._failed.add(address)
            return
        finally:
            del self._asking[address]
        self._failed.discard(address)
        answer = response.to_object()
        brokers = {broker["node_id"]: (broker["host"], broker["port"]) for broker in answer["brokers"]}
        self._reports[address] = _Report(asked, brokers, {own["topic"]: own for own in answer["topics"]})
        self._merge()

    def _merge(self) -> None:
        """Works out the brokers and the leaders from the recent reports."""
        by_age = sorted(self._reports.items(), key=lambda item: item[1].asked)
        recent = {a: report for a, report in by_age if report.asked >= by_age[-1][1].asked - REPORT_LIFE_S}
        self._brokers = {node: at for report in recent.values() for node, at in report.brokers.items()}
        # A bootstrap address may be another name for a broker, which must not confirm itself.
        self._reports = {a: report for a, report in recent.items() if a in self._brokers.values()}
        self._leaders = {}
        for topic in self._topics:
            newest_first = [r.topics[topic] for r in reversed(self._reports.values()) if topic in r.topics]
            self._leaders |= self._leaders_of(topic, [own for own in newest_first if own["partitions"]])

    def _leaders_of(self, topic: str, descriptions: list[dict[str, Any]]) -> dict[Partition, Leader | None]:
        # A recreated topic starts its epochs again, so only those under the most common id are compared.
        ids = Counter(description.get("topic_id", "") for description in descriptions)
        topic_id = max(ids, key=ids.__getitem__, default="")
        rows = [row for d in descriptions if d.get("topic_id", "") == topic_id for row in d["partitions"]]
        leaders: dict[Partition, Leader | None] = {}
        for row in sorted(rows, key=lambda row: -row.get("leader_epoch", NO_EPOCH)):
            node, epoch = row["leader"], row.get("leader_epoch", NO_EPOCH)
            address = self._brokers.get(node)
            leader = Leader(node, address, epoch, topic_id, len(row["isr"]) > 1) if address else None
            leaders.setdefault(Partition(topic, row["partition"]), leader)
        return leaders
