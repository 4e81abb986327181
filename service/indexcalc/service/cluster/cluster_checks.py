"""Checks the service's topics, its claim to them, and that every family has an owner."""

import time
from collections.abc import Callable, Sequence

from indexcalc.brokers.interfaces import GROUP_PARTITIONS
from indexcalc.brokers.kafka.admin import KafkaAdmin
from indexcalc.brokers.kafka.client import Kafka
from indexcalc.desk import Desk
from indexcalc.service.broker_clients import partition_counts, topics_of
from indexcalc.service.cluster.topic_checks import TopicChecks, TopicRequirement
from indexcalc.service.cluster.topic_ownership import KEEP_FOR_EVER, TopicOwnership
from indexcalc.service.runtime.tasks import Health, closing
from indexcalc.settings import Settings


class ClusterChecks:
    """Runs the checks at the start and every few seconds, and reports under "topics" and "seats"."""

    def __init__(self, settings: Settings, kafka: Kafka, health: Health, take_over: str | None) -> None:
        self._settings, self._kafka, self._health, self._take_over = settings, kafka, health, take_over
        self._topics = topics = topics_of(settings)
        self._checks = TopicChecks(kafka, health)
        self._requirements = {
            name: TopicRequirement(count, read_again=name in (*topics.ticks, topics.actions))
            for name, count in partition_counts(settings).items()
        }
        self._requirements[topics.calculators] = TopicRequirement(
            GROUP_PARTITIONS, at_least=True, every_record=False, configs=KEEP_FOR_EVER
        )
        self._unowned_since: dict[str, float] = {}
        health.expect("topics")

    async def join(self, desk: Desk) -> TopicOwnership:
        """Claims the topics and then creates those that are missing. May raise `OtherDeploymentError`."""
        ownership = TopicOwnership(self._settings, self._kafka, desk, self._take_over)
        await ownership.claim()
        async with self._kafka.admin() as admin:
            await self._checks.repair(admin, self._requirements)
        return ownership

    async def watch(self, ownership: TopicOwnership, families: Callable[[], Sequence[str]]) -> None:
        """Runs until another ledger takes the topics over. `families` gives the names in seat order."""

        async def check(admin: KafkaAdmin) -> None:
            await self._checks.check(admin, self._requirements)
            await self._check_seats(admin, families())
            await ownership.keep(reader)

        async with closing(self._kafka.reader()) as reader:
            await self._checks.keep_checking(check)

    async def _check_seats(self, admin: KafkaAdmin, families: Sequence[str]) -> None:
        """Reports the families whose seats no calculator has had for longer than a takeover lasts."""
        group, now = self._topics.calculators, time.monotonic()
        members = await admin.members(group)
        taken = {seat for member in members if member.ours for seat in member.partitions}
        unowned = [name for number, name in enumerate(families) if number % GROUP_PARTITIONS not in taken]
        self._unowned_since = {name: self._unowned_since.get(name, now) for name in unowned}
        overdue = [name for name in unowned if now - self._unowned_since[name] > self._settings.session_s + 4]
        if not overdue:
            self._health.clear("seats")
            return
        cause = f"the group {group} has not assigned its seat: see each instance's /readyz"
        if (count := self._checks.counts.get(group, GROUP_PARTITIONS)) < GROUP_PARTITIONS:
            cause = f"the topic {group} has {count} partitions: give it {GROUP_PARTITIONS}"
        elif foreign := sorted(f"{member.name} at {member.host}" for member in members if not member.ours):
            cause = f"other programs have joined the group {group}: stop {', '.join(foreign)}"
        self._health.report("seats", f"nobody calculates {', '.join(overdue)}, as {cause}")
