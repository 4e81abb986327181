"""The load test's own arithmetic and checks. Nothing here is timed."""

import numpy as np
import pytest

from indexcalc.model.calendar import NS
from loadtest import drain, markets
from loadtest.benchmark_setup import Brokers
from loadtest.pacing import waits_ms
from loadtest.recompute import WrongLevelsError, check, recompute
from loadtest.report import Figure, Row, table
from loadtest.scaling import TickPath, fetches_of
from loadtest.tick_load import schedule

OPEN_NS = 1_741_012_200 * NS
MS = 1_000_000


def test_a_stall_counts_against_every_tick_that_was_due_during_it():
    ts_ns = OPEN_NS + np.array([5, 10, 15, 20]) * MS
    answers = [(OPEN_NS + 6 * MS, int(ts_ns[0])), (OPEN_NS + 100 * MS, int(ts_ns[3]))]
    assert waits_ms(ts_ns, answers).tolist() == [1, 90, 85, 80]
    with pytest.raises(WrongLevelsError, match="3 ticks were never answered"):
        waits_ms(ts_ns, answers[:1])


def test_the_load_opens_with_a_burst_and_settles_at_its_rate():
    by_second = np.bincount((schedule(OPEN_NS, 20, 1000) - OPEN_NS) // NS)
    assert by_second[0] > 2000
    assert by_second[15] == pytest.approx(1000, abs=2)


@pytest.mark.parametrize("arrow", [False, True])
def test_five_families_end_at_a_full_recompute_and_a_lost_tick_shows(arrow):
    core = TickPath(markets.five_families(300))
    ticks, ending = (
        core.load.ticks(schedule(core.open_ns, 10, 1000)),
        core.load.ending(core.open_ns + 15 * NS),
    )
    assert np.sort(np.bincount(ticks.symbol))[-3:].sum() > len(ticks) / 10
    core.run(fetches_of(ticks + ending, NS, arrow))
    last = ending.last_prices()
    check(recompute(core.reference, core.books, last), core.levels())
    del last["US0001"]
    with pytest.raises(WrongLevelsError, match="differ from a full recompute"):
        check(recompute(core.reference, core.books, last), core.levels())


def test_the_table_says_what_was_missed_or_not_run():
    rows = [
        Row("A", 1.5, "x", 1, 2, [Figure("peer", 123_456, "ticks/s")]),
        Row("B", 2.5, "x", 2, 1.2, at_most=True),
        Row("C", 1.1, "x", 2, 1.2, at_most=True),
        Row("D", None, "x", 4),
    ]
    assert [row.verdict for row in rows] == ["met", "MISSED", "aim met", "NO RESULT"]
    assert "| A | 1.5 x | ≥ 1 | ≥ 2 | met | peer 123,000 ticks/s |" in table(rows)


def test_the_service_drains_json_and_arrow_to_the_right_levels(kafka, mosquitto):
    brokers = Brokers(kafka.address, mosquitto.address)
    rates = drain.measure(brokers, markets.baskets(3, 20, 100), 60_000, 1, ["aiokafka"], arrow=True)
    assert {name: len(rounds) for name, rounds in rates.items()} == {"json": 1, "arrow": 1, "aiokafka": 1}
