"""Judges the published levels by what was sent to Kafka and by the mishaps that were caused."""

import bisect
import itertools
import math
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from loadtest.faults.consumers import Level
from loadtest.faults.expected import Expected
from loadtest.faults.feed import Batch
from loadtest.faults.market import GRACE_MS, INTERVAL_MS, MAIN, STALE_MS, Market, clock

CONTINUOUS_LAG_MS = INTERVAL_MS + GRACE_MS + 1_000
"""A continuous level waits for no tick, so it owes only those acknowledged this long before its `ts`."""
LOOK_AHEAD_MS = 7_000
"""A level that goes out late may report a fault that began this long after its `ts`."""


@dataclass
class AllowedReason:
    """A stretch in which some indices may give this reason."""

    reason: str
    indices: Collection[str]
    from_ms: float
    until_ms: float = math.inf

    def covers(self, level: Level) -> bool:
        began = self.from_ms <= min(level.seen_ms, level.ts_ms + LOOK_AHEAD_MS)
        return level.name in self.indices and began and level.ts_ms <= self.until_ms


@dataclass
class RequiredReason:
    """A stretch in which some indices must give this reason."""

    reason: str
    indices: Collection[str]
    from_ms: float
    until_ms: float
    ticks_come: bool
    """Whether the missing ticks come in the end. A level that has waited for them all needs no reason."""


@dataclass
class Episode:
    """One mishap."""

    name: str
    began_ms: int
    ended_ms: float = math.inf
    allowed_reasons: list[AllowedReason] = field(default_factory=list)
    required_reasons: list[RequiredReason] = field(default_factory=list)


class Lateness:
    """Tells the levels near which some batch was acknowledged more than the grace after it should be."""

    def __init__(self, batches: Iterable[Batch], *, intended_too: bool) -> None:
        times = ((b.ts_ms if intended_too else b.due_ms, b.acknowledged_ms) for b in batches)
        late = sorted((due + GRACE_MS, acked) for due, acked in times if acked > due + GRACE_MS)
        self._overdue_ms = [overdue for overdue, _ in late]
        self._over_ms = list(itertools.accumulate((acked for _, acked in late), max))

    def near(self, level: Level) -> bool:
        count = bisect.bisect_right(self._overdue_ms, min(level.seen_ms, level.ts_ms + LOOK_AHEAD_MS))
        return bool(count) and level.ts_ms <= self._over_ms[count - 1] + STALE_MS


def in_healthy_stretches(
    levels: Iterable[Level], batches: Mapping[str, Sequence[Batch]], episodes: Iterable[Episode]
) -> list[Level]:
    """Returns the levels for which Kafka had every tick in time, and no mishap gives an excuse."""
    lateness = Lateness(itertools.chain(*batches.values()), intended_too=True)
    allowed_reasons = [allowed for episode in episodes for allowed in episode.allowed_reasons]
    return [
        level
        for level in levels
        if not lateness.near(level) and not any(allowed.covers(level) for allowed in allowed_reasons)
    ]


class LevelChecks:
    """Each check yields its problems, and adds to `counts` how many levels it has looked at."""

    def __init__(
        self, market: Market, batches: Mapping[str, Sequence[Batch]], episodes: Sequence[Episode]
    ) -> None:
        self.counts: Counter[str] = Counter()
        self._market, self._batches, self._episodes = market, batches, episodes
        self._expected = Expected(market, batches)

    def live_levels_are_right(self, levels: Iterable[Level]) -> Iterator[str]:
        wrong = []
        for level in (level for level in levels if level.live):
            continuous = self._market.indices[level.name].continuous
            owed_ms = level.ts_ms - CONTINUOUS_LAG_MS * continuous
            in_time_ms = owed_ms + GRACE_MS * (not continuous)
            counts = self._expected.counts(level.name, level.ts_ms, owed_ms, in_time_ms, level.seen_ms)
            self.counts["live continuous" if continuous else "live interval"] += 1
            self.counts["one right value"] += all(len(own) == 1 for own in counts.values())
            if level.reasons or not self._expected.match(level.level, counts):
                wrong.append(level)
        return self._summary("say live, and are wrong", wrong)

    def healthy_levels_are_live(self, levels: Sequence[Level]) -> Iterator[str]:
        """During a mishap, a level that is not `live` must give the reason that fits it."""
        healthy = in_healthy_stretches(levels, self._batches, self._episodes)
        self.counts["healthy"] += len(healthy)
        if missing := MAIN.keys() - {level.name for level in healthy}:
            yield f"there was no healthy stretch for {', '.join(sorted(missing))}"
        allowed_reasons = [allowed for episode in self._episodes for allowed in episode.allowed_reasons]
        unexcused = [
            level
            for level in in_healthy_stretches(levels, self._batches, ())
            if not level.live
            and not any(e.reason in level.reasons and e.covers(level) for e in allowed_reasons)
        ]
        yield from self._summary("are not live, for no good reason", unexcused)

    def lasting_mishaps_are_named(self, levels: Sequence[Level]) -> Iterator[str]:
        """Where the machine delayed the other ticks as well, a level may give another reason, or none."""
        lateness = Lateness(itertools.chain(*self._batches.values()), intended_too=False)
        for episode, required in ((e, required) for e in self._episodes for required in e.required_reasons):
            own = [level for level in levels if level.name in required.indices]
            named = {
                level.name
                for level in own
                if required.reason in level.reasons and episode.began_ms <= level.seen_ms
                if level.ts_ms <= required.until_ms
            }
            if never := set(required.indices) - named:
                yield f"{episode.name}: {', '.join(sorted(never))} never said {required.reason}"
            due = [
                v for v in own if required.from_ms <= v.ts_ms <= required.until_ms and not lateness.near(v)
            ]
            self.counts["owing a reason"] += len(due)
            unnamed = [
                level
                for level in due
                if level.live or required.reason not in level.reasons
                if not (required.ticks_come and self._has_every_tick(level))
            ]
            yield from self._summary(f"do not say {required.reason}", unnamed)

    def no_boundary_is_missing(
        self, levels: Iterable[Level], index: str, from_ms: int, until_ms: int
    ) -> Iterator[str]:
        boundaries = range(-(-from_ms // INTERVAL_MS) * INTERVAL_MS, until_ms + 1, INTERVAL_MS)
        self.counts["boundaries"] += len(boundaries)
        if missing := sorted(set(boundaries) - {level.ts_ms for level in levels if level.name == index}):
            first = missing[0]
            yield f"{index} misses {len(missing)} boundaries, from {clock(first)} {self._during(first)}"

    def time_never_goes_back(self, levels: Iterable[Level], where: str) -> Iterator[str]:
        newest_ms: dict[str, float] = {}
        older = []
        for level in levels:
            if level.ts_ms < newest_ms.get(level.name, 0):
                older.append(level)
            newest_ms[level.name] = max(level.ts_ms, newest_ms.get(level.name, 0))
        return self._summary(f"follow a later one on {where}", older)

    def mqtt_repeats_kafka(self, heard: Sequence[Level], on_kafka: Iterable[Level]) -> Iterator[str]:
        """So the rule holds for MQTT too."""
        self.counts["on MQTT"] += len(heard)
        known = {level.content for level in on_kafka}
        return self._summary("are on MQTT alone", [level for level in heard if level.content not in known])

    def _has_every_tick(self, level: Level) -> bool:
        counts = self._expected.counts(level.name, level.ts_ms, level.ts_ms, math.inf, math.inf)
        return bool(self._expected.match(level.level, counts))

    def _ticks_in(self, level: Level) -> str:
        """Says which ticks a level holds, if it is made of some that are near its time."""
        owed_ms = level.ts_ms - 12_000
        counts = self._expected.counts(level.name, level.ts_ms + 4_000, owed_ms, owed_ms, level.seen_ms)
        found = self._expected.match(level.level, counts)
        newest = (f"{name} {clock(self._batches[name][n - 1].ts_ms)}" for name, n in found.items() if n)
        return f"its newest ticks seem to be: {', '.join(newest) or 'unknown'}"

    def _summary(self, what: str, levels: Iterable[Level]) -> Iterator[str]:
        """Yields one line for each mishap that has such levels."""
        by_mishap: dict[str, list[Level]] = {}
        for level in sorted(levels, key=lambda level: level.seen_ms):
            by_mishap.setdefault(self._during(level.seen_ms), []).append(level)
        for during, own in by_mishap.items():
            yield f"{len(own)} levels {what}, {during}. The first: {own[0]}; {self._ticks_in(own[0])}"

    def _during(self, time_ms: float) -> str:
        if not (begun := [episode for episode in self._episodes if episode.began_ms <= time_ms]):
            return "before any mishap"
        last = begun[-1]
        return f"{'during' if time_ms <= last.ended_ms else 'after'} '{last.name}' of {clock(last.began_ms)}"
