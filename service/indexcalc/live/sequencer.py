"""Puts the ticks of several partitions into one order that does not depend on how they were fetched.

A tick arrives at the newest `ts` that its partition has shown so far. Ticks go out by arrival, then by
partition, then by offset.
"""

import itertools
from collections import deque
from collections.abc import Collection
from dataclasses import dataclass, field

import numpy as np

from indexcalc.live import thinning
from indexcalc.live.board import Board
from indexcalc.live.bulk import Bulk
from indexcalc.live.ticks import NEVER_NS, Ints, Partition, Prints, TickBatch

_MOST_FRESH = 2000
_PLENTY = 50_000
"""Half a fetch of Arrow. More would only go cold in memory, and swell each snapshot."""
_WORTH_A_CALL = 500
"""Parts with fewer prints than this are cheaper to merge than to apply in turn."""


@dataclass(slots=True)
class Lane:
    """One partition's progress, and its prints that wait for the other partitions."""

    source: int
    next_offset: int | None = None
    progress_ns: int = 0
    cut_offset: int | None = None
    """Of the first record past the deadline."""
    queue: deque[Prints | Bulk] = field(default_factory=deque)
    queued: int = 0
    fresh: list[tuple[TickBatch, Ints]] = field(default_factory=list)
    """A few ticks that come after the queue, with their times of arrival. They are resolved together."""

    def put(self, prints: Prints | Bulk) -> None:
        if len(prints):
            self.queue.append(prints)
            self.queued += len(prints)

    def take(self, until_ns: int) -> list[Prints | Bulk]:
        taken = []
        while self.queue and self.queue[0].arrival_ns[0] <= until_ns:
            prints = self.queue.popleft()
            if prints.arrival_ns[-1] > until_ns:
                cut = int(prints.arrival_ns.searchsorted(until_ns, "right"))
                self.queue.appendleft(prints[cut:])
                prints = prints[:cut]
            self.queued -= len(prints)
            taken.append(prints)
        return taken


class Sequencer:
    def __init__(self, deadline_ns: int, max_queued: int, board: Board, *, thin: bool) -> None:
        """`thin` lets it leave out prints that no level depends on."""
        self._deadline_ns, self._max_queued, self._board, self._thin = deadline_ns, max_queued, board, thin
        self._fresh = 0
        self._slowest_ns = NEVER_NS
        """How far the partitions that are not drained have all come."""
        self.lanes: dict[Partition, Lane] = {}
        self.partitions: list[Partition] = []
        """By `Lane.source`."""

    def lane(self, partition: Partition) -> Lane:
        if partition not in self.lanes:
            partition = (partition[0], partition[1])
            self.lanes[partition] = Lane(len(self.partitions))
            self.partitions.append(partition)
            self.lanes = dict(sorted(self.lanes.items()))
        return self.lanes[partition]

    def admit(self, lane: Lane, ticks: TickBatch, next_offset: int) -> tuple[TickBatch, Ints]:
        """The ticks that are new and not past the deadline, with their times of arrival."""
        if lane.next_offset is not None and len(ticks) and ticks.offset.item(0) < lane.next_offset:
            ticks = ticks[int(ticks.offset.searchsorted(lane.next_offset)) :]
        lane.next_offset = max(next_offset, lane.next_offset or 0)
        arrival_ns = ticks.arrival_ns
        if not len(ticks):
            return ticks, arrival_ns
        if arrival_ns.item(0) < lane.progress_ns:
            arrival_ns = np.maximum(arrival_ns, lane.progress_ns)
        lane.progress_ns = arrival_ns.item(-1)
        if lane.progress_ns > self._deadline_ns:
            cut = int(arrival_ns.searchsorted(self._deadline_ns, "right"))
            if lane.cut_offset is None:
                lane.cut_offset = int(ticks.offset[cut])
            return ticks[:cut], arrival_ns[:cut]
        return ticks, arrival_ns

    def put(self, lane: Lane, ticks: TickBatch, arrival_ns: Ints) -> None:
        if self._thin and len(ticks) >= thinning.WORTH_THINNING and _regular(ticks, arrival_ns):
            self._queue_fresh()
            lane.put(Bulk(ticks, range(len(ticks)), lane.source))
            return
        lane.fresh.append((ticks, arrival_ns))
        self._fresh += len(arrival_ns)
        if self._fresh > min(_MOST_FRESH, self._max_queued):
            self._queue_fresh()

    def resolve_queued(self) -> dict[int, list[Prints]]:
        """Resolves every tick that waits, by the symbols as they now stand. Returns all by `Lane.source`."""
        self._queue_fresh()
        waiting = {}
        for lane in self.lanes.values():
            resolved = (thinning.resolved(part, self._board) for part in lane.queue)
            waiting[lane.source] = parts = [prints for prints in resolved if len(prints)]
            lane.queue, lane.queued = deque(parts), sum(map(len, parts))
        return waiting

    def marks(self, idle_ns: int, drained: Collection[Partition]) -> tuple[int, int]:
        """The time that every partition has passed, and the time up to which ticks need not wait.

        A drained partition has passed `idle_ns`, and keeps no other's ticks waiting.
        """
        passed_ns = reach_ns = NEVER_NS if self.lanes else 0
        for partition, lane in self.lanes.items():
            before_ns = lane.progress_ns - 1  # More may come with the same `ts`.
            if partition in drained:
                passed_ns = min(passed_ns, max(before_ns, idle_ns))
            else:
                passed_ns = min(passed_ns, before_ns)
                stuck = lane.queued > self._max_queued and lane.queue[0].arrival_ns.item(0) > before_ns
                reach_ns = min(reach_ns, before_ns + stuck)
        self._slowest_ns = reach_ns + 1
        return passed_ns, reach_ns

    def release(self, until_ns: int) -> tuple[list[Prints], int]:
        """The prints up to then, in parts that keep each line's order, and the number that it left out."""
        lanes = self.lanes.values()
        if self._fresh and all(not lane.queue and lane.progress_ns <= until_ns for lane in lanes):
            prints, self._fresh = self._resolved(lanes), 0
            return [prints[prints.arrival_ns.argsort(kind="stable")]] if len(prints) else [], 0
        self._queue_fresh()
        taken = [part for lane in lanes for part in lane.take(until_ns)]
        parts, left_out = thinning.thinned(taken, self._board)
        by_lane = [list(own) for _, own in itertools.groupby(parts, lambda part: part.source.item(0))]
        if sum(map(len, parts)) >= _WORTH_A_CALL * len(parts) and _apart(by_lane, len(self._board.lines)):
            return parts, left_out
        prints = Prints.joined(parts)
        return [prints if len(by_lane) == 1 else prints[prints.arrival_ns.argsort(kind="stable")]], left_out

    @property
    def queued(self) -> bool:
        """Whether more than a few fresh ticks wait."""
        return any(lane.queue for lane in self.lanes.values())

    def crowded(self) -> set[Partition]:
        """Those at the limit, and those with plenty that waits for a partition which has more to read."""
        return {
            partition
            for partition, lane in self.lanes.items()
            if lane.queued > self._max_queued
            or (lane.queued > _PLENTY and lane.progress_ns > self._slowest_ns)
        }

    def _queue_fresh(self) -> None:
        for lane in self.lanes.values() if self._fresh else ():
            if lane.fresh:
                lane.put(self._resolved([lane]))
        self._fresh = 0

    def _resolved(self, lanes: Collection[Lane]) -> Prints:
        """Takes their fresh ticks."""
        batches, arrivals = zip(*[fresh for lane in lanes for fresh in lane.fresh], strict=True)
        sources = np.array([lane.source for lane in lanes for _ in lane.fresh], np.int16)
        for lane in lanes:
            lane.fresh = []
        arrival_ns = arrivals[0] if len(arrivals) == 1 else np.concatenate(arrivals)
        sources = sources.repeat(list(map(len, arrivals)))
        return self._board.lines.resolve(TickBatch.joined(batches), arrival_ns, sources)


def _regular(ticks: TickBatch, arrival_ns: Ints) -> bool:
    in_order = arrival_ns is ticks.ts_ns or np.array_equal(arrival_ns, ticks.ts_ns)
    return in_order and not ticks.close.any()


def _apart(taken: list[list[Prints]], lines: int) -> bool:
    """Whether each line is in one partition, as it is when ticks are keyed by symbol."""
    if len(taken) < 2:
        return True
    present = np.zeros((len(taken), lines), np.bool_)
    for row, parts in zip(present, taken, strict=True):
        for part in parts:
            row[part.line] = True
    return bool(np.count_nonzero(present) == np.count_nonzero(present.any(axis=0)))
