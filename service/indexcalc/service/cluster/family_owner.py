"""Calculates one family for as long as this instance owns it: day after day, each with its close."""

import asyncio
import contextlib
import logging
import time

from indexcalc.brokers.interfaces import FencedError
from indexcalc.brokers.mqtt.level_queue import MqttLevelQueue
from indexcalc.desk.service_family import (
    Checkpoint,
    CheckpointError,
    FamilyClaim,
    claim_family,
    evict_former_owner,
)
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
    def __init__(
        self, context: ServiceContext, tick_consumer: TickConsumer, action_consumer: ActionConsumer, name: str
    ) -> None:
        self.state = FamilyState(name)
        self.mqtt_queue = (
            MqttLevelQueue(
                context.settings.mqtt_per_s,
                context.state.counts,
                ignore_future=context.clock.ignores_future_levels,
            )
            if context.mqtt
            else None
        )
        self.lifecycle: DayLifecycle | None = None
        self._context, self._tick_consumer, self._action_consumer, self._name = (
            context,
            tick_consumer,
            action_consumer,
            name,
        )
        self._component = f"family {name}"
        context.health.expect(self._component)

    async def run(self) -> None:
        context = self._context
        context.state.families[self._name] = self.state
        try:
            while True:
                try:
                    await context.health.retry(self._component, self._own)
                except FencedError as error:
                    log.warning("%s: stopped, as %s", self._name, error)
                    context.health.expect(self._component, "another calculator has taken it over")
                    await asyncio.sleep(AFTER_FENCE_S)
        finally:
            context.health.forget(self._component)
            context.health.forget(f"books {self._name}")
            del context.state.families[self._name]

    async def _own(self) -> None:
        context, state = self._context, self.state
        state.phase = "starting"
        # An instance that cannot reach Kafka may have lost its seat unawares, and must not claim.
        await context.offset_reader.offset_ranges([context.topics.levels])
        claim = await off_loop(self._claim)
        writer = await context.kafka.writer(context.topics.fence(self._name))
        try:
            # Before what has been published is read back, the former owner must be unable to add to it.
            await writer.write(context.topics.levels, [])
            last = await off_loop(self._last_checkpoint, claim)
            state.epoch = claim.owner.epoch
            context.state.counts["takeovers"] += 1
            publisher = LevelPublisher(context, state, writer, self.mqtt_queue)
            self.lifecycle = DayLifecycle(
                context, self._tick_consumer, self._action_consumer, publisher, claim, state, last
            )
            await together(
                publisher.run(),
                self.lifecycle.run(),
                self._to_mqtt(claim),
                keep_last_levels(context, self._name, self.mqtt_queue),
            )
        finally:
            self.lifecycle = None
            await writer.close()

    def _claim(self) -> FamilyClaim:
        desk, service = self._context.desk, self._context.state
        if former := evict_former_owner(desk, self._name, time.time() - service.started):
            log.warning("%s: ended a transaction that %s had left open", self._name, former)
        return claim_family(desk, self._name, service.instance)

    def _stalled(self) -> bool:
        """Whether it is there, and yet no levels can be expected."""
        service, causes = self._context.state, {"ticks", "pack", f"levels {self._name}"}
        waits = self.state.phase in ("waiting", "no book")
        return waits or bool(service.stuck) or not causes.isdisjoint(service.errors)

    def _last_checkpoint(self, claim: FamilyClaim) -> Checkpoint | None:
        try:
            return claim.last_checkpoint()
        except CheckpointError as error:
            log.warning(
                "%s: its checkpoint cannot be used (%s), so the day is read again from its first tick",
                self._name,
                error,
            )
            return None

    async def _to_mqtt(self, claim: FamilyClaim) -> None:
        context = self._context
        if not context.mqtt or self.mqtt_queue is None:
            return await asyncio.Future()

        async def check_ownership() -> None:
            """Connecting would end a successor's connection. If the ledger is down, there is none."""
            with contextlib.suppress(OSError):
                async with asyncio.timeout(2):
                    await off_loop(claim.check)

        topic = context.topics.presence("families", self._name)
        return await stay_connected(
            context,
            context.mqtt,
            f"mqtt {self._name}",
            topic,
            self.mqtt_queue.send_forever,
            check_ownership,
            self._stalled,
        )
