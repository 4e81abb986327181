"""Learns how often one source usually ticks, and recognises a silence that is too long for it."""

import itertools
import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from indexcalc.live.soundness.trading_time import TradingTime
from indexcalc.live.ticks import NEVER_NS, Ints

_GAPS = 32
"""The number of recent gaps between ticks that make up the usual pace."""
_FEWEST_GAPS = 5
"""With fewer the pace is unknown: even a thin stock prints a few times in a row."""
_ODDS = 10_000
_FACTORS = [next(k for k in itertools.count(1) if math.comb(n + k, k) >= _ODDS) for n in range(1, _GAPS + 1)]
"""For ticks that come at random, the next gap is over k times the longest of the last n once in
comb(n + k, k). So after 5 gaps a silence must be 14 times the longest, after 16 5 times, after 32 4 times."""
_NEXT_DAY_MARGIN = 2
"""One day's pace is only a rough guide to the next day's."""


class Silence(NamedTuple):
    """Describes a gap between a source's ticks."""

    last_ns: int
    """When the source last ticked before it."""
    end_ns: int
    """When it next ticked, or NEVER_NS."""
    unusual_ns: int
    """The trading time after which it is too long for the source's pace until then."""


@dataclass(slots=True)
class Pace:
    """Records when one source ticked. Ticks are read ahead of the levels, so it also answers for the past."""

    recent_ns: list[int] = field(default_factory=list)
    """The last times at which the source ticked."""
    ended: list[Silence] = field(default_factory=list)
    """Long silences that are over, but that levels have yet to pass."""
    outages_ns: list[int] = field(default_factory=list)
    """The starts of the latest silences that were too long for its pace, and that levels have passed."""
    first_after_ns: int = NEVER_NS
    """The trading time from the open until its first tick."""
    expected_ns: int = NEVER_NS
    """The silence that is too long going by the day before. It applies until today's pace is known."""

    def for_next_day(self, hours: TradingTime) -> "Pace | None":
        """Returns the pace with which the source starts a day of these hours, if this day's is known."""
        longest_ns = max(_unusual_ns(np.diff(self.recent_ns), NEVER_NS), self.first_after_ns)
        if longest_ns == NEVER_NS:
            return None
        return Pace([hours.open_ns], expected_ns=_NEXT_DAY_MARGIN * longest_ns)

    def note_ticks(self, times_ns: Ints, hours: TradingTime, long_ns: int) -> None:
        """Takes distinct times in order. Gaps of `long_ns` of trading time or more are remembered."""
        if self.first_after_ns == NEVER_NS:
            self.first_after_ns = hours.at(times_ns.item(0))
        if self.recent_ns:
            times_ns = np.concatenate((self.recent_ns, times_ns[times_ns > self.recent_ns[-1]]))
        known = max(len(self.recent_ns) - 1, 0)
        if times_ns.item(-1) - times_ns.item(known) >= long_ns:
            gaps_ns = np.diff(hours.at_each(times_ns))
            for gap in (known + (gaps_ns[known:] >= long_ns).nonzero()[0]).tolist():
                unusual_ns = _unusual_ns(gaps_ns[max(gap - _GAPS, 0) : gap], self.expected_ns)
                self.ended.append(Silence(times_ns.item(gap), times_ns.item(gap + 1), unusual_ns))
        self.recent_ns = times_ns[-_GAPS - 1 :].tolist()

    def silence_at(self, time_ns: int, hours: TradingTime, long_ns: int) -> Silence | None:
        """Returns the silence that has lasted `long_ns` or more by then. Times must be asked in order."""
        while self.ended and self.ended[0].end_ns <= time_ns:
            over = self.ended.pop(0)
            if hours.at(over.end_ns) - hours.at(over.last_ns) >= over.unusual_ns:
                self.outages_ns = [*self.outages_ns[-_GAPS:], over.last_ns]
        last_ns = self.ended[0].last_ns if self.ended else self.recent_ns[-1]
        if time_ns - last_ns < long_ns or hours.at(time_ns) - hours.at(last_ns) < long_ns:
            return None
        if self.ended:
            return self.ended[0]
        gaps_ns = np.diff(hours.at_each(np.array(self.recent_ns)))
        return Silence(last_ns, NEVER_NS, _unusual_ns(gaps_ns, self.expected_ns))


def _unusual_ns(gaps_ns: Ints, if_unknown_ns: int) -> int:
    gaps_ns = gaps_ns[gaps_ns > 0]
    return (
        _FACTORS[len(gaps_ns) - 1] * gaps_ns.max().item() if len(gaps_ns) >= _FEWEST_GAPS else if_unknown_ns
    )
