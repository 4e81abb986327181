"""One family's day: a calculator, and how far it has read each partition."""

import asyncio
import time
import zlib
from collections.abc import Mapping

from indexcalc.app.serve.parts import Parts
from indexcalc.app.serve.publisher import Publisher
from indexcalc.ledger.checkpoints import Checkpoint
from indexcalc.live.calculator import Calculator
from indexcalc.live.ticks import NEVER_NS, TickBatch
from indexcalc.streams.packed import Mark
from indexcalc.streams.transport import Fetched, Offsets, Partition
from indexcalc.web.state import FamilyState

LEVELS_AT_ONCE = 10_000
"""So that filling in a day does not hold up the other families."""
APPLY_EVERY_NS = 50_000_000
"""For a family with no continuous index, whose levels need its ticks only at a boundary."""
NO_TICKS = TickBatch.of([])


class Day:
    """The pump calls `wants`, `take` and `step`. The family's task does all that needs the ledger."""

    def __init__(
        self,
        parts: Parts,
        family: FamilyState,
        calculator: Calculator,
        start: Checkpoint,
        publisher: Publisher,
    ) -> None:
        self.calculator, self.start = calculator, start
        self.opened = start.opened
        self._missed_until_ns = NEVER_NS if start.snapshot or start.opened else 0
        self._applied_ns = 0
        self.sent = publisher.sent
        self.paused = False
        self.knocked = False
        """Under the feed clock: the session's ticks have come, and wait for the book to be opened."""
        self.error: Exception | None = None
        self.attention = asyncio.Event()
        self.moved = time.monotonic()
        self.gaps = family.gaps = list(start.gaps)
        self._parts, self._family, self._publisher = parts, family, publisher
        self._drained_ns: dict[Partition, int] = {}
        self.packed_ns = parsed(start.packed_ns)
        """The end of a partition that `pack` fills shows only how far `pack` has read."""
        self._cut: set[Partition] = set()
        self._last_records = {Partition.parse(name): record for name, record in start.last_records.items()}
        self.positions: Offsets = {Partition(*key): offset for key, offset in calculator.offsets.items()}
        self._cut |= {p for p, offset in self.positions.items() if calculator.next_day_offsets[p] < offset}
        self.add_partitions(parsed(start.day_offsets))

    def add_partitions(self, offsets: Mapping[Partition, int]) -> None:
        for partition, offset in offsets.items():
            if partition not in self.positions:
                self.positions[partition] = offset
                self.calculator.feed(partition, NO_TICKS, offset)

    @property
    def active(self) -> bool:
        waits = self.paused or self.error or (self.knocked and not self.opened)
        return not (waits or self._publisher.full or self.calculator.finished)

    def wants(self) -> Offsets:
        if not self.active:
            return {}
        left_out, spans = self._cut | self.calculator.crowded(), self._parts.spans
        return {p: offset for p, offset in self.positions.items() if p not in left_out and p in spans}

    def take(self, fetched: Fetched, ticks: TickBatch, mark: Mark | None) -> None:
        """`fetched` may begin before this day's position: the calculator skips what it knows."""
        partition, hours = fetched.partition, self.calculator.hours
        if not self.opened and self._parts.state.clock == "feed" and ticks.newest_ns >= hours.first_print_ns:
            self._knock()
            return
        if fetched.next_offset > self.positions[partition]:
            self.calculator.feed(partition, ticks, fetched.next_offset)
            self.positions[partition], self.moved = fetched.next_offset, time.monotonic()
            if fetched.values:
                self._last_records[partition] = [fetched.offsets[-1], zlib.crc32(fetched.values[-1])]
            if mark:
                self.packed_ns[partition] = mark.drained_ns
            if ticks.newest_ns > hours.deadline_ns:
                self._cut.add(partition)
        if fetched.next_offset >= fetched.end_offset:
            self._drained_ns[partition] = min(fetched.begun_ns, self.packed_ns.get(partition, NEVER_NS))
        else:
            self._drained_ns.pop(partition, None)

    def step(self, fetched_ns: int) -> None:
        """Publishes what is due."""
        calculator, clock, family = self.calculator, self._parts.clock, self._family
        gone = [p for p in self.positions if p not in self._parts.spans]
        # A partition that is not being fetched would hold the clock at its last fetch.
        unread = self._cut.union(gone, crowded := calculator.crowded())
        drained_ns = {p: at_ns for p, at_ns in self._drained_ns.items() if p not in unread}
        now_ns = clock.at(min(drained_ns.values(), default=fetched_ns), calculator.hours)
        if (
            not self.opened
            and self._parts.state.clock == "feed"
            and now_ns >= calculator.hours.first_print_ns
        ):
            self._knock()
            return
        if self._missed_until_ns == NEVER_NS and len(self._cut.union(drained_ns, gone)) == len(
            self.positions
        ):
            self._missed_until_ns = clock.newest_ns
        late_before_ns = clock.late_before_ns(self._missed_until_ns)
        if eager := not 0 <= fetched_ns - self._applied_ns < APPLY_EVERY_NS:
            self._applied_ns = fetched_ns
        drained = {*drained_ns, *gone}
        if crowded and self._parts.state.clock == "feed":
            # That clock cannot run a grace out while the partition that moves it is paused.
            now_ns += self._parts.rules.grace_ms * 1_000_000
        if due := calculator.advance(now_ns, drained, late_before_ns, LEVELS_AT_ONCE, eager=eager):
            self._publisher.put(due, fetched_ns)
        family.clock_ns = max(now_ns, calculator.now_ns)
        if calculator.finished:
            self.attention.set()

    def skip_to(self, partition: Partition, offset: int, gap: str) -> None:
        self.calculator.seek(partition, offset)
        self.positions[partition] = offset
        self._cut.discard(partition)
        self._last_records.pop(partition, None)
        self.gaps.append(gap)
        self.attention.set()

    def fail(self, error: Exception) -> None:
        self.error = error
        self.attention.set()

    def checkpoint(self, level_offsets: Offsets) -> Checkpoint:
        calculator = self.calculator
        overtaking = calculator.now_ns < self._publisher.published.newest_ns
        return Checkpoint(
            date=calculator.book.date,
            day_offsets=self.start.day_offsets,
            next_day_offsets=named(calculator.next_day_offsets),
            level_offsets=self.start.level_offsets if overtaking else named(level_offsets),
            clock_ns=self._parts.clock.newest_ns,
            opened=self.opened,
            gaps=list(self.gaps),
            last_records={str(partition): record for partition, record in self._last_records.items()},
            packed_ns=named(self.packed_ns),
            held=[[price.symbol, price.accepted, price.held] for price in calculator.held_prices()],
            snapshot=calculator.snapshot(),
        )

    def _knock(self) -> None:
        self.knocked = True
        self.attention.set()


def named(offsets: Mapping[tuple[str, int], int] | Offsets) -> dict[str, int]:
    return {str(Partition(*partition)): offset for partition, offset in offsets.items()}


def parsed(offsets: Mapping[str, int]) -> Offsets:
    return {Partition.parse(name): offset for name, offset in offsets.items()}
