"""The service: it takes its seats in the group, and does the work that goes with them."""

import asyncio
import contextlib
import functools
import logging
import time
from collections.abc import Sequence

from indexcalc.app.brokers import partition_counts, topics_of
from indexcalc.app.desk import Desk
from indexcalc.app.serve import duties
from indexcalc.app.serve.clocks import Clock, FeedClock, WallClock
from indexcalc.app.serve.family import FamilyWork
from indexcalc.app.serve.intake import Intake
from indexcalc.app.serve.parts import Observer, Parts
from indexcalc.app.serve.presence import keep_asking, stay_connected
from indexcalc.app.serve.pump import Pump
from indexcalc.app.serve.tasks import Troubles, cancel, off_loop, together, wait_for_event
from indexcalc.app.settings import Settings
from indexcalc.ledger.checkpoints import name_sessions
from indexcalc.live.rejects import Rejects
from indexcalc.model.calendar import NS
from indexcalc.model.faults import InputError
from indexcalc.streams.transport import SEATS, Bulletin, Log, Reader
from indexcalc.web.state import ServiceState

LEDGER_POLL_S = 0.25
KAFKA_POLL_S = 1.0
STUCK_AFTER_S = 60
PACK_BEHIND_S = 10
REST_TIMEOUT_S = 3

log = logging.getLogger("indexcalc")


@functools.lru_cache(maxsize=256)
def _warn_once(warning: str) -> None:
    """A close that waits is tried again and again, with the same warnings."""
    log.warning("%s", warning)


class Service:
    """`run` goes on until `stop` is called. It opens the ledger itself, unless it is given a `desk`."""

    def __init__(
        self,
        settings: Settings,
        kafka: Log,
        mqtt: Bulletin | None,
        observers: Sequence[Observer] = (),
        desk: Desk | None = None,
    ) -> None:
        self.state = ServiceState(settings.instance or "indexcalc", settings.clock)
        self.desk = desk
        """None until the ledger has answered."""
        self.observers = list(observers)
        self._settings, self._log, self._bulletin = settings, kafka, mqtt
        self._troubles = Troubles(self.state.troubles)
        for part in ("ledger", "kafka", "group"):
            self._troubles.expect(part)
        self._stop, self._change = asyncio.Event(), asyncio.Event()
        self._seats: frozenset[int] | None = None
        self._names: list[str] | None = None
        self._works: dict[str, tuple[FamilyWork, asyncio.Task[None]]] = {}

    def stop(self) -> None:
        self._stop.set()

    async def run(self) -> None:
        await together(self._serve(), self._until_stopped())

    async def _until_stopped(self) -> None:
        await self._stop.wait()
        self._troubles.expect("service", "stopping")
        rests = [work.steward.rest() for work, _ in self._works.values() if work.steward]
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(REST_TIMEOUT_S):
                await asyncio.gather(*rests, return_exceptions=True)

    async def _serve(self) -> None:
        settings, topics, retry = self._settings, topics_of(self._settings), self._troubles.retry
        connecting = asyncio.create_task(retry("kafka", self._connect))
        try:
            desk = await retry("ledger", self._open_desk, final=InputError)
            lookout = await connecting
            parts = Parts(
                settings=settings,
                topics=topics,
                desk=desk,
                log=self._log,
                bulletin=self._bulletin,
                lookout=lookout,
                state=self.state,
                troubles=self._troubles,
                clock=self._clock(),
                rules=settings.live_rules,
                rejects=Rejects(settings.rejects_per_s),
                observers=self.observers,
                spans=await retry("kafka", lambda: lookout.spans(topics.ticks)),
            )
            await self._work(parts, Pump(parts))
        finally:
            await cancel(connecting)
            if not connecting.cancelled():
                await connecting.result().close()

    async def _work(self, parts: Parts, pump: Pump) -> None:
        retry = self._troubles.retry
        await together(
            retry("ledger", lambda: self._watch_ledger(parts)),
            retry("kafka", lambda: self._watch_kafka(parts, pump)),
            retry(
                "group", lambda: self._log.share(parts.topics.calculators, self.state.instance, self._seated)
            ),
            retry("ticks", pump.run),
            retry("rejects", lambda: duties.send_rejects(parts, pump)),
            self._show_presence(parts),
            self._deal(parts, pump, Intake(parts)),
        )

    def _clock(self) -> Clock:
        settings = self._settings
        if settings.clock == "feed":
            return FeedClock(settings.grace_ms, settings.feed_lag_s, settings.feed_idle_s)
        return WallClock(settings.grace_ms, settings.future_s)

    async def _open_desk(self) -> Desk:
        with self._troubles.unless_answered("ledger", "the database does not answer"):
            self.desk = self.desk or await off_loop(self._named_desk)
        return self.desk

    def _named_desk(self) -> Desk:
        desk = Desk(self._settings, _warn_once)
        name_sessions(desk.ledger, self.state.instance)
        return desk

    async def _connect(self) -> Reader:
        await self._log.create_topics(partition_counts(self._settings))
        return await self._log.reader()

    async def _watch_ledger(self, parts: Parts) -> None:
        known = -1
        while True:
            with self._troubles.unless_answered("ledger", "the database does not answer"):
                version = await off_loop(parts.desk.version)
            if version != known:
                names = sorted((await off_loop(parts.desk.reference)).families)
                if not names and self._names is None:
                    log.warning("the ledger has no index yet: run indexcalc load")
                known, self._names = version, names
                self._change.set()
                parts.bell.ring()
            await asyncio.sleep(LEDGER_POLL_S)

    async def _watch_kafka(self, parts: Parts, pump: Pump) -> None:
        if self.state.troubles.get("kafka"):
            await self._log.create_topics(partition_counts(self._settings))
        answering = time.monotonic()
        while True:
            with self._troubles.unless_answered("kafka", "the broker does not answer"):
                parts.spans = await parts.lookout.spans(parts.topics.ticks)
            self.state.stuck = None
            for work, _ in self._works.values():
                self._review(parts, work, answering)
            self._review_packers(parts, pump)
            await asyncio.sleep(KAFKA_POLL_S)

    def _review(self, parts: Parts, work: FamilyWork, answering: float) -> None:
        """Brings a family's state up to date, and gives it any new partitions."""
        state, day = work.state, work.steward and work.steward.day
        state.mqtt_unsent = len(work.relay or ())
        if not day:
            return
        if not day.paused:
            day.add_partitions({partition: span.start for partition, span in parts.spans.items()})
        hours = day.calculator.hours
        state.lag = sum(
            max(span.stop - day.positions.get(p, span.stop), 0) for p, span in parts.spans.items()
        )
        in_break = any(start < state.clock_ns < end for start, end in hours.breaks)
        state.in_session = hours.open_ns <= state.clock_ns <= hours.end_ns and not in_break
        state.drift = day.calculator.drift
        # A consumer can be alive and stuck: records wait, Kafka answers, and the offsets stand still.
        if not any(offset < parts.spans[p].stop for p, offset in day.wants().items()):
            day.moved = time.monotonic()
        elif time.monotonic() - max(day.moved, answering) > STUCK_AFTER_S:
            self.state.stuck = (
                f"{state.name} has read no tick for {STUCK_AFTER_S} s, with {state.lag} waiting"
            )

    def _review_packers(self, parts: Parts, pump: Pump) -> None:
        since_ns = time.time_ns() - PACK_BEHIND_S * NS
        marks = (item for day in pump.days if day.active for item in day.packed_ns.items())
        if behind := sorted(
            {str(p) for p, drained_ns in marks if drained_ns < since_ns and p in parts.spans}
        ):
            self._troubles.report(
                "pack", f"it is down or behind for {', '.join(behind)}: interval levels wait"
            )
        else:
            self._troubles.clear("pack")

    async def _show_presence(self, parts: Parts) -> None:
        if not self._bulletin:
            return await asyncio.Future()
        topic = parts.topics.presence("instances", self.state.instance)
        return await stay_connected(parts, self._bulletin, "mqtt", topic, lambda c: keep_asking(c, topic))

    def _seated(self, seats: frozenset[int]) -> None:
        self._seats = seats
        self._change.set()

    async def _deal(self, parts: Parts, pump: Pump, intake: Intake) -> None:
        """The families take the seats in order of name. The first seat also has the desk's duties."""
        desk_work: asyncio.Task[None] | None = None
        try:
            while True:
                await wait_for_event(self._change, 60)
                if (seats := self._seats) is None or self._names is None:
                    continue
                mine = {name for number, name in enumerate(self._names) if number % SEATS in seats}
                if seats != self.state.seats and self._names and not mine:
                    log.info("standing by")
                self.state.seats = seats
                for name in mine - self._works.keys():
                    work = FamilyWork(parts, pump, intake, name)
                    self._works[name] = work, asyncio.create_task(work.run())
                self._troubles.clear("group")
                await cancel(*(self._works.pop(name)[1] for name in self._works.keys() - mine))
                if 0 in seats:
                    desk_work = desk_work or asyncio.create_task(duties.run(parts, intake))
                elif desk_work:
                    await cancel(desk_work)
                    desk_work = None
        finally:
            await cancel(*(task for _, task in self._works.values()), *filter(None, [desk_work]))
