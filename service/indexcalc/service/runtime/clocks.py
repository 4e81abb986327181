"""What time it is for the calculators: the wall's, or that of the ticks."""

import time
from collections import deque
from typing import Protocol

import numpy as np

from indexcalc.brokers.interfaces import Fetched
from indexcalc.live.publishing_hours import PublishingHours
from indexcalc.live.ticks import NEVER_NS, Ints
from indexcalc.model.calendar import NS
from indexcalc.model.family import PUBLISHING_AFTER_CLOSE_NS

LONGEST_WAIT_S = 0.1
LATE_AFTER_NS = 5 * NS
SETTLE_NS = 3 * NS
FEED_HORIZON_NS = 14 * 86_400 * NS
"""Longer than any exchange's holiday."""
PRODUCER_BEHIND_MS = 60_000
"""How far a record's own time may be behind its ticks."""
UNSTAMPED_MS = 10**12
"""A record's time before this, in 2001, is missing or in the wrong unit."""


class Clock(Protocol):
    newest_ns: int
    """Of the ticks that have set the clock. A checkpoint keeps it."""
    leader_wait_ns: int
    """How long levels wait for a partition that does not answer while others do."""

    def read_ns(self, wall_ns: int) -> int:
        """Returns the latest time that a tick read at that moment can truly have, or NEVER_NS."""

    def at(self, wall_ns: int, hours: PublishingHours) -> int:
        """A family's time at a moment of the wall clock, in the last few seconds."""

    def on_ticks(self, newest_ns: int, oldest_ns: int = NEVER_NS) -> None:
        """New records have come: the newest `ts` so far, and the oldest among these."""

    def on_reconnect(self) -> None:
        """Kafka is back after an outage. Producers get a moment to send what they have kept."""

    def horizon_ns(self, deadline_ns: int, fetched: Fetched) -> int | Ints:
        """A tick stamped later is from the future. One time for all the records, or one for each."""

    def late_before_ns(self, missed_until_ns: int) -> int:
        """Given the newest tick that had come while no calculator was running."""

    def wait_s(self, last_begun_ns: int) -> float:
        """How long the next fetch may wait for ticks."""


class WallClock:
    """The machine's time, set back by the delay that the feed has by contract."""

    newest_ns = 0
    leader_wait_ns = 3 * NS

    def __init__(self, grace_ms: int, future_s: float, delay_s: float = 0) -> None:
        self._delay_ns = round(delay_s * NS)
        self._grace_ns, self._future_ns = grace_ms * 1_000_000, round(future_s * NS)
        self._settled_ns = 0

    def at(self, wall_ns: int, hours: PublishingHours) -> int:
        return wall_ns - self._delay_ns if wall_ns >= self._settled_ns else 0

    def on_reconnect(self) -> None:
        self._settled_ns = time.time_ns() + SETTLE_NS

    def read_ns(self, wall_ns: int) -> int:
        return wall_ns - self._delay_ns

    def on_ticks(self, newest_ns: int, oldest_ns: int = NEVER_NS) -> None:
        """Ticks do not move it."""

    def horizon_ns(self, deadline_ns: int, fetched: Fetched) -> int | Ints:
        """A tick that was far ahead when it was written stays rejected, however late it is read."""
        now_ns = time.time_ns()
        now_ms = now_ns // 1_000_000
        if not fetched.written_ms or fetched.written_ms[0][1] + PRODUCER_BEHIND_MS >= now_ms:
            return now_ns + self._future_ns
        ends, written_ms = np.array(fetched.written_ms, np.int64).T
        read_ms = np.where(
            written_ms < UNSTAMPED_MS, now_ms, written_ms.clip(max=now_ms) + PRODUCER_BEHIND_MS
        )
        batches = ends.searchsorted(fetched.offsets, "right")
        horizons_ns: Ints = read_ms.clip(max=now_ms)[batches] * 1_000_000 + self._future_ns
        return horizons_ns

    def late_before_ns(self, missed_until_ns: int) -> int:
        return time.time_ns() - self._delay_ns - self._grace_ns - LATE_AFTER_NS

    def wait_s(self, last_begun_ns: int) -> float:
        """Boundaries fall on whole seconds, and each needs a fetch that begins once its grace is over."""
        behind_ns = self._delay_ns + self._grace_ns
        due_ns = ((last_begun_ns - behind_ns) // NS + 1) * NS + behind_ns
        left_s = (due_ns - time.time_ns()) / NS
        return min(left_s + 0.001, LONGEST_WAIT_S) if left_s > 0 else 0


class FeedClock:
    """The newest tick of `lag_s` ago. After the close, `idle_s` of silence runs the day out.

    That tick may be stamped ahead, so the clock stays up to `future_s` behind it while older ones come.
    """

    leader_wait_ns = 60 * NS
    """No time is lost by waiting, so it outlasts the election that follows a broker's death."""

    def __init__(self, grace_ms: int, lag_s: float, idle_s: float, future_s: float = 5) -> None:
        self._future_ns = round(future_s * NS)
        self._oldest: deque[tuple[int, int]] = deque()
        """When ticks came and the oldest `ts` among them, for those that no later batch undercuts."""
        self.newest_ns = 0
        self._grace_ns, self._lag_ns, self._idle_ns = (
            grace_ms * 1_000_000,
            round(lag_s * NS),
            round(idle_s * NS),
        )
        self._last_tick_ns = time.time_ns()
        self._history: deque[tuple[int, int]] = deque([(0, 0)])
        self._settled_ns = 0

    def on_reconnect(self) -> None:
        self._settled_ns = self._last_tick_ns = time.time_ns() + SETTLE_NS

    def at(self, wall_ns: int, hours: PublishingHours) -> int:
        if wall_ns < self._settled_ns:
            return 0
        after_close = self.newest_ns >= hours.end_ns - PUBLISHING_AFTER_CLOSE_NS
        if after_close and wall_ns - self._last_tick_ns >= self._idle_ns:
            return max(self.newest_ns, hours.deadline_ns + self._grace_ns)
        self._forget(then_ns := wall_ns - self._lag_ns)
        arrived_ns, newest_ns = self._history[0]
        if arrived_ns > then_ns:
            return 0
        oldest_ns = next((ts_ns for came_ns, ts_ns in self._oldest if came_ns > then_ns), NEVER_NS)
        return max(min(newest_ns, oldest_ns), newest_ns - self._future_ns)

    def read_ns(self, wall_ns: int) -> int:
        return NEVER_NS

    def on_ticks(self, newest_ns: int, oldest_ns: int = NEVER_NS) -> None:
        self._last_tick_ns = time.time_ns()
        while self._oldest and self._oldest[-1][1] >= oldest_ns:
            self._oldest.pop()
        self._oldest.append((self._last_tick_ns, oldest_ns))
        if newest_ns > self.newest_ns:
            self.newest_ns = newest_ns
            self._history.append((self._last_tick_ns, newest_ns))
        self._forget(self._last_tick_ns - self._lag_ns - 5 * NS)

    def _forget(self, before_ns: int) -> None:
        while len(self._history) > 1 and self._history[1][0] <= before_ns:
            self._history.popleft()
        while self._oldest and self._oldest[0][0] <= before_ns:
            self._oldest.popleft()

    def horizon_ns(self, deadline_ns: int, fetched: Fetched) -> int:
        return max(deadline_ns, self.newest_ns) + FEED_HORIZON_NS

    def late_before_ns(self, missed_until_ns: int) -> int:
        return missed_until_ns

    def wait_s(self, last_begun_ns: int) -> float:
        return LONGEST_WAIT_S
