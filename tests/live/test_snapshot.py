"""The keys of a snapshot are stored, so they must not follow the names of attributes."""

import io

import numpy as np

from tests.live.bench import P0, Bench, tick


def test_a_snapshot_has_the_stored_keys():
    bench = Bench(partitions=[P0, ("ticks", 1)])
    bench.feed(tick("A", 101, "14:30:05"))
    with np.load(io.BytesIO(bench.calculator.snapshot())) as stored:
        assert set(stored) == {
            *("header", "price", "ts_ns", "heard_ns", "official_ns", "previous_close"),
            *("suspended", "last_ts_ns", "last_reasons", "open", "high", "low", "last"),
            *("queue0.line", "queue0.price", "queue0.ts_ns", "queue0.close", "queue0.primary"),
            *("queue0.offset", "queue0.arrival_ns", "queue0.source"),
        }
