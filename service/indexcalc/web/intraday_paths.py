"""Keeps each series' levels through its latest day for charts, thinned out so that memory stays bounded."""

from array import array
from collections.abc import Callable

import orjson

from indexcalc.model.calendar import NS
from indexcalc.web.service_state import SeriesKey

MAX_TOTAL_POINTS = 4_000_000
"""The limit over all series. A point takes 16 bytes."""
MIN_POINTS, MAX_POINTS = 100, 2_000

DayAround = Callable[[str, int], range | None]
"""Returns, for an index and a time, the span of that trading day in nanoseconds."""


class IntradayPath:
    """Keeps the first level in each step of time. The step starts at a second, and grows when it is full."""

    __slots__ = ("day", "levels", "next_ns", "step_ns", "times_ns")

    def __init__(self, day: range) -> None:
        self.day, self.step_ns, self.next_ns = day, NS, 0
        self.times_ns, self.levels = array("q"), array("d")

    def add(self, ts_ns: int, level: float, most: int) -> None:
        self.times_ns.append(ts_ns)
        self.levels.append(level)
        if len(self.levels) > most:
            self.times_ns, self.levels = self.times_ns[::2], self.levels[::2]
            self.step_ns = max(2 * self.step_ns, (ts_ns - self.times_ns[0]) // len(self.levels))
        self.next_ns = min((ts_ns // self.step_ns + 1) * self.step_ns, self.day.stop)


class IntradayPaths:
    """Holds the path of each series, and starts a new one each trading day."""

    def __init__(self, day_around: DayAround) -> None:
        self.by_series: dict[SeriesKey, IntradayPath] = {}
        self._day_around = day_around

    def offer(self, series: SeriesKey, ts_ns: int, payload: bytes) -> None:
        """Adds a level if it is the first in its step. This runs for every level, so it must be cheap."""
        path = self.by_series.get(series)
        if path is not None and ts_ns < path.next_ns:
            return
        if path is None or ts_ns >= path.day.stop:
            if (day := self._day_around(series[0], ts_ns)) is None:
                return
            path = self.by_series[series] = IntradayPath(day)
        most = min(MAX_POINTS, max(MIN_POINTS, MAX_TOTAL_POINTS // len(self.by_series)))
        path.add(ts_ns, orjson.loads(payload)["level"], most)


def merged(*paths: IntradayPath | None) -> tuple[range | None, dict[int, float]]:
    """Returns the latest day that any of the paths has, with all their points of that day."""
    known = [path for path in paths if path is not None]
    day = max((path.day for path in known), key=lambda span: span.start, default=None)
    of_day = (path for path in known if day and path.day.start == day.start)
    return day, {
        time: level for path in of_day for time, level in zip(path.times_ns, path.levels, strict=True)
    }
