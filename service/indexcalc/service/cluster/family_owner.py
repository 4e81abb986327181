"""Calculates one family for as long as this instance owns it: day after day, each with its close."""

import asyncio
import contextlib
import logging
import time

from indexcalc.brokers.interfaces import FencedError
from indexcalc.brokers.mqtt.level_queue import MqttLevelQueue
from indexcalc.ledger import checkpoints
from indexcalc.ledger.checkpoints import Checkpoint, CheckpointError, Owner
from indexcalc.service.day_lifecycle import DayLifecycle
from indexcalc.service.ingest.action_consumer import ActionConsumer
from indexcalc.service.ingest.tick_consumer import TickConsumer
from indexcalc.service.publish.last_levels import keep_last_levels
from indexcalc.service.publish.level_publisher import LevelPublisher
from indexcalc.service.publish.mqtt_presence import stay_connected
from indexcalc.service.runtime.context import ServiceContext
from indexcalc.service.runtime.tasks import off_loop, together
from indexcalc.web.service_state import FamilyState

AFTER_FENCE_S = 1.5
"""Time for the group to take the seat away, if it has gone to another."""

log = logging.getLogger("indexcalc")


class FamilyOwner:
    def __init__(self, parts: ServiceContext, pump: TickConsumer, intake: ActionConsumer, name: str) -> None:
        self.state = FamilyState(name)
        self.relay = (
            MqttLevelQueue(
                parts.settings.mqtt_per_s, parts.state.counts, ignore_future=parts.state.clock == "wall"
            )
            if parts.bulletin
            else None
        )
        self.steward: DayLifecycle | None = None
        self._parts, self._pump, self._intake, self._name = parts, pump, intake, name
        self._part = f"family {name}"
        parts.troubles.expect(self._part)

    async def run(self) -> None:
        parts = self._parts
        parts.state.families[self._name] = self.state
        try:
            while True:
                try:
                    await parts.troubles.retry(self._part, self._own)
                except FencedError as error:
                    log.warning("%s: stopped, as %s", self._name, error)
                    parts.troubles.expect(self._part, "another calculator has taken it over")
                    await asyncio.sleep(AFTER_FENCE_S)
        finally:
            parts.troubles.forget(self._part)
            parts.troubles.forget(f"books {self._name}")
            del parts.state.families[self._name]

    async def _own(self) -> None:
        parts, state = self._parts, self.state
        state.phase = "starting"
        # An instance that cannot reach Kafka may have lost its seat unawares, and must not claim.
        await parts.lookout.extents([parts.topics.levels])
        owner = await off_loop(self._claim)
        writer = await parts.log.writer(parts.topics.fence(self._name))
        try:
            # Before what has been published is read back, the former owner must be unable to add to it.
            await writer.write(parts.topics.levels, [])
            last = await off_loop(self._last_checkpoint, owner)
            state.epoch = owner.epoch
            parts.state.counts["takeovers"] += 1
            publisher = LevelPublisher(parts, state, writer, self.relay)
            self.steward = DayLifecycle(parts, self._pump, self._intake, publisher, owner, state, last)
            await together(
                publisher.run(),
                self.steward.run(),
                self._to_mqtt(owner),
                keep_last_levels(parts, self._name, self.relay),
            )
        finally:
            self.steward = None
            await writer.close()

    def _claim(self) -> Owner:
        ledger, service = self._parts.desk.ledger, self._parts.state
        with ledger.reading() as connection:
            former = checkpoints.owner_of(connection, self._name)
        if former and checkpoints.evict(ledger, former.instance, time.time() - service.started):
            log.warning("%s: ended a transaction that %s had left open", self._name, former.instance)
        return checkpoints.claim(ledger, self._name, service.instance)

    def _stalled(self) -> bool:
        """Whether it is there, and yet no levels can be expected."""
        service, causes = self._parts.state, {"ticks", "pack", f"levels {self._name}"}
        waits = self.state.phase in ("waiting", "no book")
        return waits or bool(service.stuck) or not causes.isdisjoint(service.errors)

    def _check_owner(self, owner: Owner) -> None:
        with self._parts.desk.ledger.reading() as connection:
            if not checkpoints.owns(connection, owner):
                raise FencedError("another calculator has claimed it")

    def _last_checkpoint(self, owner: Owner) -> Checkpoint | None:
        self._check_owner(owner)
        try:
            with self._parts.desk.ledger.reading() as connection:
                return checkpoints.stored(connection, self._name)
        except CheckpointError as error:
            log.warning(
                "%s: its checkpoint cannot be used (%s), so the day is read again from its first tick",
                self._name,
                error,
            )
            return None

    async def _to_mqtt(self, owner: Owner) -> None:
        parts = self._parts
        if not parts.bulletin or self.relay is None:
            return await asyncio.Future()

        async def check_ownership() -> None:
            """Connecting would end a successor's connection. If the ledger is down, there is none."""
            with contextlib.suppress(OSError):
                async with asyncio.timeout(2):
                    await off_loop(self._check_owner, owner)

        topic = parts.topics.presence("families", self._name)
        return await stay_connected(
            parts,
            parts.bulletin,
            f"mqtt {self._name}",
            topic,
            self.relay.carry,
            check_ownership,
            self._stalled,
        )
