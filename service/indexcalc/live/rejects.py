"""Ticks that did not reach a level, and why."""

from collections import Counter
from dataclasses import dataclass
from typing import Literal

from indexcalc.live.ticks import Partition

RejectReason = Literal[
    "malformed", "too_large", "bad_price", "bad_ts", "future", "unknown_symbol", "late", "held"
]
Skip = Literal["condition", "outside_hours", "repeat", "after_official_close"]
"""What every feed holds in quantity. It is counted and not reported."""


@dataclass(frozen=True, slots=True)
class Reject:
    reason: RejectReason
    partition: Partition
    offset: int
    detail: str = ""
    symbol: str | None = None
    price: float | None = None
    ts_ns: int | None = None
    family: str | None = None
    """None for a tick that the decoder refused, which no family saw."""


class Rejects:
    """Counts every one, and keeps the first `limit` of each reason until they are taken."""

    def __init__(self, limit: int = 100) -> None:
        self.counts: Counter[RejectReason | Skip] = Counter()
        """Since the start. A tick that several families refuse counts once for each."""
        self._limit = limit
        self._kept: list[Reject] = []
        self._kept_counts: Counter[RejectReason] = Counter()

    def room(self, reason: RejectReason) -> int:
        return self._limit - self._kept_counts[reason]

    def add(self, reject: Reject) -> None:
        self.counts[reject.reason] += 1
        if self.room(reject.reason):
            self._kept_counts[reject.reason] += 1
            self._kept.append(reject)

    def count(self, reason: RejectReason | Skip, ticks: int = 1) -> None:
        if ticks:
            self.counts[reason] += ticks

    def take(self) -> list[Reject]:
        kept, self._kept = self._kept, []
        self._kept_counts.clear()
        return kept
