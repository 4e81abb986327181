"""The service: it takes its seats in the group, and does the work that goes with them."""

import asyncio
import contextlib
import functools
import logging
import time
from collections.abc import Mapping, Sequence

from indexcalc.brokers.interfaces import GROUP_PARTITIONS, KafkaBroker, MqttBroker, OffsetRange, Partition
from indexcalc.brokers.kafka.client import Kafka
from indexcalc.brokers.kafka.group_membership import NameInUseError
from indexcalc.desk import Desk
from indexcalc.desk.service_identity import name_sessions
from indexcalc.live.rejects import Rejects
from indexcalc.model.calendar import NS
from indexcalc.model.input_errors import InputError
from indexcalc.service.broker_clients import topics_of
from indexcalc.service.cluster import leader_tasks
from indexcalc.service.cluster.cluster_checks import ClusterChecks
from indexcalc.service.cluster.family_owner import FamilyOwner
from indexcalc.service.cluster.topic_ownership import OtherDeploymentError, TopicOwnership
from indexcalc.service.day_state import Reading
from indexcalc.service.ingest.action_consumer import ActionConsumer
from indexcalc.service.ingest.tick_consumer import TickConsumer
from indexcalc.service.publish.close_conflicts import CloseConflicts
from indexcalc.service.publish.mqtt_presence import check_retained_reads, stay_connected
from indexcalc.service.runtime.clocks import clock_of
from indexcalc.service.runtime.context import Observer, ServiceContext
from indexcalc.service.runtime.tasks import Health, cancel, off_loop, together, wait_for_event
from indexcalc.settings import Settings
from indexcalc.web.service_state import ServiceState

LEDGER_POLL_S = 0.25
KAFKA_POLL_S = 1.0
STUCK_AFTER_S = 60
PACK_BEHIND_S = 10
REST_TIMEOUT_S = 3

Extents = Mapping[Partition, OffsetRange | None]

log = logging.getLogger("indexcalc")


def _spans(extents: Extents, before: Mapping[Partition, range]) -> dict[Partition, range]:
    """Returns every partition's offsets. One that has no leader keeps those last known."""
    return {p: extent.span if extent else before.get(p, range(0)) for p, extent in extents.items()}


@functools.lru_cache(maxsize=256)
def _warn_once(warning: str) -> None:
    """A close that waits is tried again and again, with the same warnings."""
    log.warning("%s", warning)


class Service:
    """`run` goes on until `stop` is called. It opens the ledger itself, unless it is given a `desk`.

    It raises `OtherDeploymentError` if the topics are another ledger's, unless `take_over` is that one's id.
    """

    def __init__(
        self,
        settings: Settings,
        kafka: KafkaBroker,
        mqtt: MqttBroker | None,
        observers: Sequence[Observer] = (),
        desk: Desk | None = None,
        take_over: str | None = None,
    ) -> None:
        self.state = ServiceState(settings.instance or "indexcalc", settings.clock)
        self.desk = desk
        """None until the ledger has answered."""
        self.clock = clock_of(settings)
        self.observers = list(observers)
        self._settings, self._kafka, self._mqtt = settings, kafka, mqtt
        self._health = Health(self.state.errors)
        for component in ("ledger", "kafka", "group"):
            self._health.expect(component)
        # The in-process stream has no topics to check, and nobody to share them with.
        self._cluster = (
            ClusterChecks(settings, kafka, self._health, take_over) if isinstance(kafka, Kafka) else None
        )
        self._name_in_use, self._assigned = asyncio.Event(), asyncio.Event()
        self._stop, self._change = asyncio.Event(), asyncio.Event()
        self._seats: frozenset[int] | None = None
        self._names: list[str] | None = None
        self._owners: dict[str, tuple[FamilyOwner, asyncio.Task[None]]] = {}

    def stop(self) -> None:
        self._stop.set()

    async def run(self) -> None:
        await together(self._serve(), self._until_stopped())

    async def _until_stopped(self) -> None:
        await self._stop.wait()
        self._health.expect("service", "stopping")
        checkpoints = [
            owner.lifecycle.prepare_to_stop() for owner, _ in self._owners.values() if owner.lifecycle
        ]
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(REST_TIMEOUT_S):
                await asyncio.gather(*checkpoints, return_exceptions=True)

    async def _serve(self) -> None:
        settings, topics, retry = self._settings, topics_of(self._settings), self._health.retry
        connecting = asyncio.create_task(retry("kafka", self._kafka.reader))
        try:
            desk = await retry("ledger", self._open_desk, final=InputError)
            offset_reader = await connecting
            self._health.expect("kafka")
            ownership = await retry("kafka", lambda: self._join(desk), final=OtherDeploymentError)
            context = ServiceContext(
                settings=settings,
                topics=topics,
                desk=desk,
                kafka=self._kafka,
                mqtt=self._mqtt,
                offset_reader=offset_reader,
                state=self.state,
                health=self._health,
                clock=self.clock,
                rules=settings.live_rules,
                rejects=Rejects(settings.rejects_per_s),
                observers=self.observers,
                spans=_spans(await retry("kafka", lambda: offset_reader.offset_ranges(topics.ticks)), {}),
            )
            await self._run_tasks(context, TickConsumer(context), ownership)
        finally:
            await cancel(connecting)
            if not connecting.cancelled():
                await connecting.result().close()

    async def _run_tasks(
        self, context: ServiceContext, tick_consumer: TickConsumer, ownership: TopicOwnership | None
    ) -> None:
        retry = self._health.retry
        await together(
            retry("ledger", lambda: self._watch_ledger(context)),
            retry("kafka", lambda: self._watch_kafka(context, tick_consumer)),
            retry("topics", lambda: self._watch_cluster(ownership), final=OtherDeploymentError),
            retry("group", lambda: self._stay_in_group(context)),
            retry("ticks", tick_consumer.run),
            retry("rejects", lambda: leader_tasks.send_rejects(context, tick_consumer)),
            self._show_presence(context),
            self._follow_assignments(context, tick_consumer, ActionConsumer(context)),
        )

    async def _open_desk(self) -> Desk:
        with self._health.report_if_slow("ledger", "the database does not answer"):
            self.desk = self.desk or await off_loop(self._named_desk)
        return self.desk

    def _named_desk(self) -> Desk:
        desk = Desk(self._settings, _warn_once)
        name_sessions(desk, self.state.instance)
        return desk

    async def _join(self, desk: Desk) -> TopicOwnership | None:
        """Nothing is published, on Kafka or MQTT, and no group is joined before this has returned."""
        with self._health.report_if_slow("kafka", "the topics are not ready yet"):
            return await self._cluster.join(desk) if self._cluster else None

    async def _watch_cluster(self, ownership: TopicOwnership | None) -> None:
        if not (self._cluster and ownership):
            return await asyncio.Future()
        return await self._cluster.watch(ownership, lambda: self._names or ())

    async def _stay_in_group(self, context: ServiceContext) -> None:
        try:
            await self._kafka.join_group(context.topics.calculators, self.state.instance, self._on_assignment)
        except NameInUseError:
            self._seats = frozenset()
            self._change.set()
            self._assigned.clear()
            self._name_in_use.set()
            raise

    async def _watch_ledger(self, context: ServiceContext) -> None:
        known = -1
        while True:
            with self._health.report_if_slow("ledger", "the database does not answer"):
                version = await off_loop(context.desk.version)
            if version != known:
                names = sorted((await off_loop(context.desk.reference)).families)
                if not names and self._names is None:
                    log.warning("the ledger has no index yet: run indexcalc load")
                known, self._names = version, names
                self._change.set()
                context.ledger_changed.notify()
            await asyncio.sleep(LEDGER_POLL_S)

    async def _watch_kafka(self, context: ServiceContext, tick_consumer: TickConsumer) -> None:
        answering = time.monotonic()
        while True:
            with self._health.report_if_slow("kafka", "the broker does not answer"):
                extents = await context.offset_reader.offset_ranges(context.topics.ticks)
            context.spans = _spans(extents, context.spans)
            self.state.stuck = None
            for owner, _ in self._owners.values():
                self._update_family(owner, extents, context.spans, answering)
            self._check_packers(context, tick_consumer)
            await asyncio.sleep(KAFKA_POLL_S)

    def _update_family(
        self, owner: FamilyOwner, extents: Extents, spans: Mapping[Partition, range], answering: float
    ) -> None:
        """Brings a family's state up to date, and gives it any new partitions."""
        state, day = owner.state, owner.lifecycle and owner.lifecycle.day
        state.mqtt_unsent = len(owner.mqtt_queue or ())
        if not day:
            return
        if day.state.reading is not Reading.PAUSED:
            day.add_partitions({partition: span.start for partition, span in spans.items()})
        hours = day.calculator.hours
        ends = {p: span.stop for p, span in spans.items()}
        ends |= {p: extent.stop + extent.unreadable for p, extent in extents.items() if extent}
        state.lag = sum(max(end - day.positions.get(p, end), 0) for p, end in ends.items())
        in_break = any(start < state.clock_ns < end for start, end in hours.breaks)
        state.in_session = hours.open_ns <= state.clock_ns <= hours.end_ns and not in_break
        state.drift = day.calculator.drift
        # A consumer can be alive and stuck: records wait, Kafka answers, and the offsets stand still.
        if not any(extents[p] and offset < spans[p].stop for p, offset in day.wants().items()):
            day.last_progress = time.monotonic()
        elif time.monotonic() - max(day.last_progress, answering) > STUCK_AFTER_S:
            self.state.stuck = (
                f"{state.name} has read no tick for {STUCK_AFTER_S} s, with {state.lag} waiting"
            )

    def _check_packers(self, context: ServiceContext, tick_consumer: TickConsumer) -> None:
        since_ns = time.time_ns() - PACK_BEHIND_S * NS
        marks = (item for day in tick_consumer.days if day.active for item in day.packed_ns.items())
        if behind := sorted(
            {str(p) for p, drained_ns in marks if drained_ns < since_ns and p in context.spans}
        ):
            self._health.report("pack", f"it is down or behind for {', '.join(behind)}: interval levels wait")
        else:
            self._health.clear("pack")

    async def _show_presence(self, context: ServiceContext) -> None:
        if not self._mqtt:
            return await asyncio.Future()
        topic = context.topics.presence("instances", self.state.instance)
        while True:
            connected = stay_connected(
                context, self._mqtt, "mqtt", topic, lambda c: check_retained_reads(c, topic)
            )
            await together(connected, self._name_in_use.wait())
            await self._assigned.wait()  # Until then its namesake has the client id.

    def _on_assignment(self, seats: frozenset[int]) -> None:
        self._seats = seats
        self._name_in_use.clear()
        self._assigned.set()
        self._change.set()

    async def _follow_assignments(
        self, context: ServiceContext, tick_consumer: TickConsumer, action_consumer: ActionConsumer
    ) -> None:
        """The families take the seats in order of name. The first seat also has the desk's duties."""
        leader: asyncio.Task[None] | None = None
        try:
            while True:
                await wait_for_event(self._change, 60)
                if (seats := self._seats) is None or self._names is None:
                    continue
                mine = {name for number, name in enumerate(self._names) if number % GROUP_PARTITIONS in seats}
                if seats != self.state.seats and self._names and not mine:
                    log.info("standing by")
                self.state.seats = seats
                for name in mine - self._owners.keys():
                    owner = FamilyOwner(context, tick_consumer, action_consumer, name)
                    self._owners[name] = owner, asyncio.create_task(owner.run())
                if not self._name_in_use.is_set():
                    self._health.clear("group")
                await cancel(*(self._owners.pop(name)[1] for name in self._owners.keys() - mine))
                if 0 in seats:
                    leader = leader or asyncio.create_task(
                        together(leader_tasks.run(context, action_consumer), CloseConflicts(context).run())
                    )
                elif leader:
                    await cancel(leader)
                    leader = None
        finally:
            await cancel(*(task for _, task in self._owners.values()), *filter(None, [leader]))
