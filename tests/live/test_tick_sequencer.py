from indexcalc.live.ticks import NEVER_NS
from tests.live.bench import P0, P1, Bench, at, brief, index, market, tick


def two_partitions(**rules):
    return Bench(market(index(interval="15s")), (P0, P1), every_ts=False, **rules)


def test_a_boundary_waits_for_the_slowest_partition_and_holds_no_later_tick():
    bench = two_partitions()
    bench.feed(
        tick("A", 101, "14:30:00"),
        tick("A", 102, "14:30:15"),
        tick("A", 103, "14:30:15.001"),
        tick("OTHER", 1, "14:30:21"),
    )
    assert bench.advance(at("16:00:00"), drained=()) == []
    bench.feed(tick("B", 51, "14:30:10"), tick("B", 52, "14:30:15"), partition=P1)
    assert brief(bench.advance(at("16:00:00"), drained=())) == [("14:30:00", 1005, "partial")]
    bench.feed(tick("B", 53, "14:30:15"), tick("OTHER", 1, "14:30:21"), partition=P1)
    assert brief(bench.advance(at("16:00:00"), drained=())) == [("14:30:15", 1040, "live")]


def test_a_drained_partition_passes_a_boundary_after_the_grace():
    bench = two_partitions(grace_ms=250)
    bench.feed(tick("A", 101, "14:30:00.100"))
    assert bench.advance(at("14:30:00.249")) == []
    bench.feed(tick("B", 51, "14:30:00"), partition=P1)
    assert brief(bench.advance(at("14:30:00.250"))) == [("14:30:00", 1010, "partial")]


def test_a_continuous_level_does_not_wait_for_a_quiet_partition():
    bench = Bench(partitions=(P0, P1), every_ts=False)
    bench.advance(at("14:30:05"))
    bench.feed(tick("A", 101, "14:30:05"))
    assert brief(bench.advance(at("14:30:05"))) == [("14:30:05", 1005, "partial")]


def test_a_partition_added_during_the_day_is_waited_for():
    bench = Bench(market(index(interval="15s")))
    bench.advance(at("14:30:01"))
    bench.calculator.add_partition(P1)
    assert bench.advance(at("14:30:20")) == []
    bench.feed(tick("B", 51, "14:30:14"), partition=P1)
    assert brief(bench.advance(at("14:30:20"), drained=(P0, P1))) == [("14:30:15", 1010, "partial")]


def test_a_partition_far_ahead_is_paused_and_the_slowest_never_is():
    bench = two_partitions(max_queued_ticks=10)
    bench.feed(*[tick("A", 101, "14:40:00")] * 20)
    bench.feed(*[tick("B", 51, "14:35:01")] * 20, partition=P1)
    bench.advance(drained=())
    assert bench.calculator.partitions_to_pause() == {P0}
    bench.feed(tick("B", 51, "14:41:00"), partition=P1)
    bench.advance(drained=())
    assert bench.calculator.partitions_to_pause() == set()


def test_ticks_past_the_deadline_are_left_for_the_next_day():
    bench = two_partitions()
    bench.feed(
        tick("A", 101, "22:15:00", close=True),
        tick("A", 102, "22:15:01", close=True),
        tick("A", 1, "23:00:00"),
    )
    bench.feed(tick("B", 51, "15:00:00"), partition=P1)
    bench.advance(NEVER_NS)
    assert bench.calculator.finished
    assert bench.calculator.day_prices().official == {"A": 101}
    assert bench.calculator.offsets == {P0: 3, P1: 1}
    assert bench.calculator.next_day_offsets == {P0: 1, P1: 1}


def test_offsets_that_were_read_before_are_skipped():
    bench = Bench()
    ticks = tick("A", 101, "15:00:00"), tick("A", 102, "15:00:00"), tick("B", 51, "15:00:01")
    bench.send(*ticks[:2])
    bench.feed(*ticks, start=0)
    assert [(round(level.level), level.seq) for level in bench.advance(at("15:00:02"))] == [(1020, 3)]


def test_ticks_that_were_left_queued_are_in_the_next_boundary_and_in_a_snapshot():
    bench = two_partitions()
    bench.advance(at("14:30:01"))
    bench.feed(tick("A", 101, "14:30:02"))
    bench.feed(tick("B", 51, "14:30:03"), partition=P1)
    assert bench.advance(at("14:30:04"), eager=False) == []
    assert bench.calculator.day_prices().last_trades == {}
    bench.restart(bench.calculator.snapshot())
    bench.feed(tick("A", 102, "14:30:14"), tick("A", 103, "14:30:16"))
    assert brief(bench.advance(at("14:30:17"), eager=False)) == [("14:30:15", 1020, "live")]


def test_a_partition_with_plenty_pauses_for_one_that_has_more_to_read_but_not_for_a_quiet_one():
    bench = two_partitions()
    bench.feed(*[tick("A", 101, "14:40:00")] * 50_001)
    bench.feed(*[tick("B", 51, "14:35:01")] * 50_001, partition=P1)
    bench.advance(drained=())
    assert bench.calculator.partitions_to_pause() == {P0}
    bench.advance(drained=(P1,))
    assert bench.calculator.partitions_to_pause() == set()
