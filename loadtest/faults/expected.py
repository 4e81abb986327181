"""Works out, apart from the product, what a level may be, from the batches of ticks that were sent."""

import bisect
import functools
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from loadtest.faults.feed import Batch
from loadtest.faults.market import BASE_RATE, RATE, Market, Security

TOLERANCE = 5e-9
"""In index points. A batch moves a level by about half a point."""

Floats = NDArray[np.float64]
Counts = dict[str, range]
"""For each source, how many of its first batches a level may hold."""


def value(securities: Iterable[Security], prices: Mapping[str, float]) -> float:
    """Returns the market value in the securities' own currency. Splits count, known to the ledger or not."""
    return sum(s.shares * s.ratio * prices.get(s.symbol, s.close / s.ratio) for s in securities)


def level_at(market: Market, index: str, prices: Mapping[str, float]) -> float:
    """Returns the level at some prices. What they lack stands at its previous close."""

    def dollars(known: Mapping[str, float]) -> float:
        return sum(
            value(market.of(source), known) * (known.get(RATE, BASE_RATE) if source == "euro" else 1)
            for source in market.indices[index].sources
        )

    return 1000 * dollars(prices) / dollars({})


class Expected:
    """Finds which of the batches that were sent can account for a level."""

    def __init__(self, market: Market, batches: Mapping[str, Sequence[Batch]]) -> None:
        self._market, self._batches = market, batches
        self._values: dict[str, Floats] = {}
        """For each source, its securities' value, or the rate, after none, one, two... of its batches."""
        for source, own in batches.items():
            prices: dict[str, float] = {}
            securities, values = market.of(source), []
            for news in ({}, *(batch.prices for batch in own)):
                prices |= news
                values.append(prices.get(RATE, BASE_RATE) if source == "fx" else value(securities, prices))
            self._values[source] = np.array(values)

    def counts(self, index: str, ts_ms: float, owed_ms: float, in_time_ms: float, made_ms: float) -> Counts:
        """Returns the batches that a level for `ts_ms`, made at `made_ms`, may hold.

        It must hold those stamped up to `owed_ms` and acknowledged before `in_time_ms`. It cannot hold
        any that is stamped after `ts_ms`, or that had not been sent when it was made.
        """
        sources = self._market.indices[index].sources
        counts = {}
        for source in (*sources, "fx") if "euro" in sources else sources:
            own = self._batches[source]
            least = min(
                bisect.bisect_right(own, owed_ms, key=lambda batch: batch.ts_ms),
                bisect.bisect_left(own, in_time_ms, key=lambda batch: batch.acknowledged_ms),
            )
            most = min(
                bisect.bisect_right(own, ts_ms, key=lambda batch: batch.ts_ms),
                bisect.bisect_right(own, made_ms, key=lambda batch: batch.sent_ms),
            )
            counts[source] = range(least, max(least, most) + 1)
        return counts

    def match(self, level: float, counts: Counts) -> dict[str, int]:
        """Returns a count from each source's range that gives this level, or nothing if there is none."""
        members = [source for source in counts if source != "fx"]
        points = 1000 / sum(self._in_dollars(source, range(1), BASE_RATE).item() for source in members)
        for count in reversed(counts.get("fx", range(1))):
            parts = [self._in_dollars(s, counts[s], self._values["fx"][count]) * points for s in members]
            # What each sum of the first half leaves is looked up among the sums of the second.
            wanted, sums = level - _sums(parts[:2]), _sums(parts[2:])
            ends = np.sort(sums).searchsorted((wanted - TOLERANCE, wanted + TOLERANCE))
            for first in np.flatnonzero(ends[0] < ends[1]):
                place = first * len(sums) + np.abs(sums - wanted[first]).argmin()
                places = np.unravel_index(place, [len(part) for part in parts])
                found = {source: counts[source][at] for source, at in zip(members, places, strict=True)}
                return found | ({"fx": count} if "fx" in counts else {})
        return {}

    def _in_dollars(self, source: str, counts: range, rate: float) -> Floats:
        return self._values[source][counts.start : counts.stop] * (rate if source == "euro" else 1)


def _sums(parts: Iterable[Floats]) -> Floats:
    """Returns every sum of one value from each part."""
    return functools.reduce(lambda sums, part: np.add.outer(sums, part).ravel(), parts, np.zeros(1))
