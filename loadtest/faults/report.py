"""The figures of a fault run, and their text."""

import itertools
import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from loadtest.faults.consumers import Level
from loadtest.faults.level_checks import Episode


class Timing(NamedTuple):
    """What an MQTT subscriber to the continuous index saw of one mishap, in seconds."""

    mishap: str
    named_s: float | None
    """From its start until a level gave its reason, if one had to."""
    not_live_s: float
    """The longest time between two `live` levels."""
    recovery_s: float
    """From the removal of its cause until a `live` level for a later time."""


def timings(episodes: Sequence[Episode], heard: Sequence[Level]) -> Iterator[Timing]:
    levels = [level for level in heard if level.name == "ALL"]
    live = [level for level in levels if level.live]
    ends_ms = [*(episode.began_ms for episode in episodes[1:]), math.inf]
    for episode, next_ms in zip(episodes, ends_ms, strict=False):
        reasons = {required.reason for required in episode.required_reasons if "ALL" in required.indices}
        named = (v.seen_ms for v in levels if v.seen_ms >= episode.began_ms and reasons & set(v.reasons))
        pairs = itertools.pairwise(level.seen_ms for level in live)
        gaps_ms = [later - earlier for earlier, later in pairs if episode.began_ms < later <= next_ms]
        back_ms = next((level.seen_ms for level in live if level.ts_ms >= episode.ended_ms), math.inf)
        yield Timing(
            episode.name,
            (next(named, math.inf) - episode.began_ms) / 1000 if reasons else None,
            max(gaps_ms, default=math.inf) / 1000,
            max(back_ms - episode.ended_ms, 0) / 1000,
        )


@dataclass
class Report:
    """The figures and problems of one fault run."""

    seconds: float
    load_averages: list[float]
    """The machine's, after each mishap."""
    ticks: int
    late_ticks: int
    """Acknowledged more than the grace after their `ts`."""
    timings: list[Timing]
    counts: Counter[str]
    """Of the levels that each check looked at."""
    not_live: Counter[str]
    """Levels by their reasons."""
    closes: list[str]
    problems: list[str]

    def __str__(self) -> str:
        counts, loads = self.counts, self.load_averages or [math.nan]
        rows = (
            f"| {t.mishap} | {'' if t.named_s is None else f'{t.named_s:.1f}'} "
            f"| {t.not_live_s:.1f} | {t.recovery_s:.1f} |"
            for t in self.timings
        )
        lines = [
            f"{len(self.timings)} mishaps in {self.seconds / 60:.1f} minutes, "
            f"at a load average of {min(loads):.1f} to {max(loads):.1f}.",
            f"{self.ticks:,} ticks, of which {self.late_ticks:,} were acknowledged after the grace.\n",
            "| Mishap | Named after, s | Longest without a live level, s | Live after its end, s |",
            "|---|---|---|---|",
            *rows,
            f"\nLive and recomputed: {counts['live interval']:,} interval and {counts['live continuous']:,} "
            f"continuous levels. For {counts['one right value']:,} only one value was right.",
            f"Not live: {', '.join(f'{n:,} {why}' for why, n in self.not_live.most_common()) or 'none'}.",
            f"Had to be live: {counts['healthy']:,}. Had to give a reason: {counts['owing a reason']:,}.",
            f"Boundaries: {counts['boundaries']:,}. Repeats on Kafka: {counts['repeats']:,}. "
            f"Levels on MQTT: {counts['on MQTT']:,}.",
            *(f"Close: {outcome}." for outcome in self.closes),
            "",
            *(f"PROBLEM: {problem}" for problem in self.problems),
        ]
        return "\n".join(lines) + ("" if self.problems else "The rule held.")
