"""Polls the tick topics' offsets, and reports the families and packers that have fallen behind."""

import asyncio
import time
from collections.abc import Callable
from dataclasses import dataclass

from indexcalc.model.calendar import NS
from indexcalc.service.cluster.family_owner import FamilyOwner
from indexcalc.service.day_state import Reading
from indexcalc.service.kafka_and_topics import KafkaAccess, OffsetRanges
from indexcalc.service.runtime.tasks import Health
from indexcalc.service.trading_day import TradingDay
from indexcalc.web.service_state import ServiceState

POLL_S = 1.0
STUCK_AFTER_S = 60
PACK_BEHIND_S = 10


@dataclass
class LagMonitor:
    """Keeps each family's lag and session state up to date, and gives its day any new partitions."""

    kafka: KafkaAccess
    owners: Callable[[], list[FamilyOwner]]
    running_days: list[TradingDay]
    state: ServiceState
    health: Health

    async def run(self) -> None:
        answering_since = time.monotonic()
        while True:
            with self.health.report_if_slow("kafka", "the broker does not answer"):
                ranges = await self.kafka.refresh_tick_spans()
            self.state.stuck = None
            for owner in self.owners():
                self._update_family(owner, ranges, answering_since)
            self._check_packers()
            await asyncio.sleep(POLL_S)

    def _update_family(self, owner: FamilyOwner, ranges: OffsetRanges, answering_since: float) -> None:
        family, day, spans = owner.family, owner.lifecycle and owner.lifecycle.day, self.kafka.tick_spans
        family.mqtt_unsent = len(owner.mqtt_queue or ())
        if not day:
            return
        if day.state.reading is not Reading.PAUSED:
            day.add_partitions({partition: span.start for partition, span in spans.items()})
        hours = day.calculator.hours
        ends = {p: span.stop for p, span in spans.items()}
        ends |= {p: known.stop + known.unreadable for p, known in ranges.items() if known}
        family.lag = sum(max(end - day.positions.get(p, end), 0) for p, end in ends.items())
        in_break = any(start < family.clock_ns < end for start, end in hours.breaks)
        family.in_session = hours.open_ns <= family.clock_ns <= hours.end_ns and not in_break
        family.drift = day.calculator.drift
        # A consumer can be alive and stuck: records wait, Kafka answers, and the offsets stand still.
        if not any(ranges[p] and offset < spans[p].stop for p, offset in day.wanted_offsets().items()):
            day.last_progress = time.monotonic()
        elif time.monotonic() - max(day.last_progress, answering_since) > STUCK_AFTER_S:
            self.state.stuck = (
                f"{family.name} has read no tick for {STUCK_AFTER_S} s, with {family.lag} waiting"
            )

    def _check_packers(self) -> None:
        since_ns, spans = time.time_ns() - PACK_BEHIND_S * NS, self.kafka.tick_spans
        marks = (item for day in self.running_days if day.active for item in day.packed_ns.items())
        if behind := sorted({str(p) for p, drained_ns in marks if drained_ns < since_ns and p in spans}):
            self.health.report("pack", f"it is down or behind for {', '.join(behind)}: interval levels wait")
        else:
            self.health.clear("pack")
