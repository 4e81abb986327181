"""A large batch is reduced to one tick of each symbol in each slot before its sources are judged."""

import io

import numpy as np
import orjson
import pytest

from indexcalc.live.ticks import NO_VENUE, TickBatch
from indexcalc.model.calendar import NS
from tests.live.bench import P0, Bench, at


def judged(ticks, batch_ticks):
    """Returns what a snapshot keeps about the sources, after the ticks have come in batches of a size."""
    calculator = Bench(every_ts=False).calculator
    for start in range(0, len(ticks), batch_ticks):
        calculator.feed(P0, ticks[start : start + batch_ticks], start + batch_ticks)
    with np.load(io.BytesIO(calculator.snapshot())) as stored:
        return orjson.loads(stored["header"].tobytes())["soundness"]


@pytest.mark.parametrize("seed", range(4))
def test_sources_are_judged_alike_in_large_and_small_batches(seed):
    chance, count = np.random.default_rng(seed), 60_000
    seconds = chance.choice(chance.choice(900, 12), count)
    ts_ns = np.sort(at("14:30:00") + seconds * NS + chance.integers(0, 5, count) * NS // 4)
    symbols = chance.choice(3, count, p=[0.5, 0.4998, 0.0002])
    closes, venues = np.zeros(count, np.bool_), np.full(count, NO_VENUE)
    ticks = TickBatch(symbols, np.full(count, 75.0), ts_ns, closes, venues, np.arange(count))
    assert judged(ticks, 19_500) == judged(ticks, 500)
