"""Calculates one family for as long as this instance owns it."""

import asyncio
import contextlib
import logging
import time
from collections.abc import Callable
from dataclasses import dataclass

from indexcalc.brokers.interfaces import FencedError, Writer
from indexcalc.brokers.mqtt.level_queue import MqttLevelQueue
from indexcalc.desk import Desk, service_family
from indexcalc.desk.service_family import Checkpoint, CheckpointError, FamilyClaim
from indexcalc.service.day_lifecycle import DayLifecycle
from indexcalc.service.kafka_and_topics import KafkaAccess
from indexcalc.service.publish.last_levels import LastLevels
from indexcalc.service.publish.mqtt_presence import MqttPresence
from indexcalc.service.runtime.tasks import Health, closing, off_loop, together
from indexcalc.web.service_state import FamilyState, ServiceState

AFTER_FENCE_S = 1.5
"""Time for the group to take the seat away, if it has gone to another instance."""

log = logging.getLogger("indexcalc")


@dataclass
class FamilyOwner:
    """Claims the family in the ledger and on Kafka, and runs its days. After a failure it claims again."""

    family: FamilyState
    desk: Desk
    kafka: KafkaAccess
    mqtt: MqttPresence | None
    mqtt_queue: MqttLevelQueue | None
    last_levels: LastLevels
    service: ServiceState
    health: Health
    new_lifecycle: Callable[["FamilyOwner", FamilyClaim, Writer, Checkpoint | None], DayLifecycle]
    lifecycle: DayLifecycle | None = None

    def __post_init__(self) -> None:
        self._name, self._component = self.family.name, f"family {self.family.name}"
        self.health.expect(self._component)

    async def run(self) -> None:
        self.service.families[self._name] = self.family
        try:
            while True:
                try:
                    await self.health.retry(self._component, self._own)
                except FencedError as error:
                    log.warning("%s: stopped, as %s", self._name, error)
                    self.health.expect(self._component, "another calculator has taken it over")
                    await asyncio.sleep(AFTER_FENCE_S)
        finally:
            self.health.forget(self._component)
            self.health.forget(f"books {self._name}")
            del self.service.families[self._name]

    async def _own(self) -> None:
        self.family.phase = "starting"
        # An instance that cannot reach Kafka may have lost its seat unawares, and must not claim.
        await self.kafka.level_ends()
        claim = await off_loop(self._claim)
        async with closing(self.kafka.broker.writer(self.kafka.topics.fence(self._name))) as writer:
            try:
                # Before what has been published is read back, the former owner must be unable to add to it.
                await writer.write(self.kafka.topics.levels, [])
                last = await off_loop(self._last_checkpoint, claim)
                self.family.epoch = claim.owner.epoch
                self.service.counts["takeovers"] += 1
                self.lifecycle = lifecycle = self.new_lifecycle(self, claim, writer, last)
                tasks = [lifecycle.publisher.run(), lifecycle.run()]
                if self.mqtt and (queue := self.mqtt_queue) is not None:
                    tasks += self._to_mqtt(self.mqtt, queue, claim), self.last_levels.keep(self._name, queue)
                await together(*tasks)
            finally:
                self.lifecycle = None

    def _claim(self) -> FamilyClaim:
        running_s = time.time() - self.service.started
        if former := service_family.evict_former_owner(self.desk, self._name, running_s):
            log.warning("%s: ended a transaction that %s had left open", self._name, former)
        return service_family.claim_family(self.desk, self._name, self.service.instance)

    def _last_checkpoint(self, claim: FamilyClaim) -> Checkpoint | None:
        try:
            return claim.last_checkpoint()
        except CheckpointError as error:
            message = "%s: its checkpoint cannot be used (%s), so the day is read again from its first tick"
            log.warning(message, self._name, error)
            return None

    async def _to_mqtt(self, mqtt: MqttPresence, queue: MqttLevelQueue, claim: FamilyClaim) -> None:
        async def check_claim() -> None:
            # Connecting would end a successor's connection. If the ledger is down, there is no successor.
            with contextlib.suppress(OSError):
                async with asyncio.timeout(2):
                    await off_loop(claim.check)

        topic = self.kafka.topics.presence("families", self._name)
        await mqtt.stay_connected(f"mqtt {self._name}", topic, queue.send_forever, check_claim, self._stalled)

    def _stalled(self) -> bool:
        """Returns whether no levels can be expected, although the family's owner is online."""
        causes = {"ticks", "pack", f"levels {self._name}"}
        waits = self.family.phase in ("waiting", "no book")
        return waits or bool(self.service.stuck) or not causes.isdisjoint(self.service.errors)
