"""Checks that topics exist and have the settings that they need, and repairs what it can without loss."""

import asyncio
import contextlib
import logging
import time
from collections.abc import Awaitable, Callable, Mapping, Sequence
from dataclasses import dataclass, field

from indexcalc.brokers.kafka.admin import KafkaAdmin, TopicChangeRefusedError
from indexcalc.brokers.kafka.client import Kafka
from indexcalc.service.runtime.tasks import Health

CHECK_EVERY_S = 2
UNCHECKED_AFTER_S = 30
"""One broker of several may be restarting, so a shorter failure to check is not reported."""
DAY_MS = 86_400_000
_SETTINGS = ("cleanup.policy", "retention.ms", "unclean.leader.election.enable")

log = logging.getLogger("indexcalc")


@dataclass(frozen=True, slots=True)
class TopicRequirement:
    """What one topic must be like."""

    partitions: int
    """How many it is created with. A deleted topic comes back with as many as it had, if that is known."""
    at_least: bool = False
    """Whether partitions are added if it has fewer. Only safe where no key decides the partition."""
    every_record: bool = True
    """Whether compaction would lose or refuse records."""
    read_again: bool = False
    """Whether a restart may have to read a whole day of it."""
    configs: Mapping[str, str] = field(default_factory=dict)
    """The settings that it is created with."""


class TopicChecks:
    """Creates missing topics and partitions, and reports under "topics" what it cannot repair."""

    def __init__(self, kafka: Kafka, health: Health) -> None:
        self.counts: dict[str, int] = {}
        """The number of partitions that each topic had when it was last seen."""
        self._kafka, self._health = kafka, health
        self._warned: set[str] = set()

    async def keep_checking(self, check: Callable[[KafkaAdmin], Awaitable[None]]) -> None:
        """Calls `check` every few seconds until cancelled."""
        checked = time.monotonic()
        while True:
            try:
                async with self._kafka.admin() as admin:
                    while True:
                        await check(admin)
                        checked = time.monotonic()
                        await asyncio.sleep(CHECK_EVERY_S)
            except OSError as error:
                if time.monotonic() - checked > UNCHECKED_AFTER_S:
                    self._health.report("topics", f"they cannot be checked: {error}")
            await asyncio.sleep(CHECK_EVERY_S / 2)

    async def repair(self, admin: KafkaAdmin, requirements: Mapping[str, TopicRequirement]) -> None:
        """Creates missing topics and partitions. Raises `TopicChangeRefusedError` if a topic cannot be."""
        counts, refusals = await admin.partition_counts(requirements), []
        for name, requirement in requirements.items():
            try:
                if name not in counts:
                    await admin.create_topic(
                        name, self.counts.get(name, requirement.partitions), requirement.configs
                    )
                    if name in self.counts:
                        log.error(
                            "the topic %s was deleted, and its records are lost: created it again", name
                        )
                elif requirement.at_least and counts[name] < requirement.partitions:
                    await admin.add_partitions(name, requirement.partitions)
                    log.warning(
                        "the topic %s had %s of %s partitions: added the rest",
                        name,
                        counts[name],
                        requirement.partitions,
                    )
            except TopicChangeRefusedError as error:
                if name in counts:
                    self._warn(f"{error}: give it {requirement.partitions}")
                else:
                    refusals.append(str(error))
        self.counts |= counts
        if refusals:
            raise TopicChangeRefusedError("; ".join(refusals))

    async def check(self, admin: KafkaAdmin, requirements: Mapping[str, TopicRequirement]) -> None:
        """Repairs the topics, and reports the settings that lose records."""
        faults = []
        try:
            await self.repair(admin, requirements)
        except TopicChangeRefusedError as error:
            faults.append(str(error))
        for name, settings in (await admin.configs(requirements, _SETTINGS)).items():
            faults += self._check_settings(name, requirements[name], settings)
        if faults:
            self._health.report("topics", "; ".join(sorted(faults)))
        else:
            self._health.clear("topics")

    def _check_settings(
        self, name: str, requirement: TopicRequirement, settings: Mapping[str, str]
    ) -> Sequence[str]:
        """Returns the faults. Settings that lose records only after another failure get a warning."""
        if not requirement.every_record:
            return []
        with contextlib.suppress(KeyError, TypeError, ValueError):
            if requirement.read_again and 0 <= int(settings["retention.ms"]) < DAY_MS:
                self._warn(
                    f"the topic {name} keeps records for less than a day, so a restart may find them gone: "
                    f"set its retention.ms to {DAY_MS} or more"
                )
        if settings.get("unclean.leader.election.enable") == "true":
            self._warn(
                f"the topic {name} can lose acknowledged records when a broker fails: "
                "set its unclean.leader.election.enable to false"
            )
        if "compact" in (settings.get("cleanup.policy") or "").split(","):
            return [f"{name} is compacted, which loses records: turn that off in its cleanup.policy"]
        return []

    def _warn(self, warning: str) -> None:
        if warning not in self._warned:
            self._warned.add(warning)
            log.warning("%s", warning)
