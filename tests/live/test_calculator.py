import datetime as dt

import pytest

from indexcalc.live.operator_instructions import Instruction
from indexcalc.live.snapshot import SnapshotError
from indexcalc.model.action import Action
from indexcalc.model.input_errors import InputError
from tests.live.bench import DAY, P0, P1, Bench, at, brief, index, market, opening, tick

HELD = tick("B", 50, "15:00:00"), tick("A", 100, "15:00:00"), tick("A", 50, "15:00:01")


@pytest.mark.parametrize(
    ("kind", "price", "level"), [("release", None, 750), ("override", 52.0, 760)], ids=["release", "override"]
)
def test_an_instruction_has_the_same_effect_when_the_day_is_read_again(kind, price, level):
    first, again = Bench(), Bench()
    later = tick("A", 51, "15:00:20")
    instruction = Instruction(kind, at("15:00:10"), "A", price)
    levels = first.send(*HELD)
    assert first.calculator.earliest_instruction_ns <= instruction.at_ns
    first.calculator.instruct(instruction)
    levels += first.send(later)
    again.calculator.instruct(instruction)
    assert brief(levels)[-2:] == [("15:00:10", level, "live"), ("15:00:20", 755, "live")]
    assert again.send(*HELD, later) == levels


@pytest.mark.parametrize("interval", ["continuous", "15s"])
def test_a_suspended_index_says_so_once_and_is_silent_until_resumed(interval):
    bench = Bench(market(index(interval=interval)))
    bench.calculator.instruct(Instruction("suspend", at("14:30:15"), "T"))
    bench.calculator.instruct(Instruction("resume", at("14:31:00"), "T"))
    levels = bench.send(tick("A", 101, "14:30:00"), tick("A", 120, "14:30:20"), tick("A", 102, "14:31:00"))
    assert brief(levels) == [
        ("14:30:00", 1005, "partial"),
        ("14:30:15", 1005, "suspended"),
        ("14:31:00", 1010, "partial"),
    ]
    assert levels[-1].high == pytest.approx(1010)


def test_a_rename_goes_by_the_ticks_own_time_and_outlasts_a_restart():
    bench = Bench()
    rename = Instruction("rename", at("15:00:10"), "A", new_symbol="Z")
    bench.calculator.instruct(rename)
    bench.restart(bench.calculator.snapshot())
    bench.calculator.instruct(rename)
    ticks = (
        tick("Z", 90, "15:00:08"),
        tick("A", 101, "15:00:09"),
        tick("A", 95, "15:00:10"),
        tick("Z", 102, "15:00:11"),
    )
    assert brief(bench.send(*ticks)) == [("15:00:09", 1005, "partial"), ("15:00:11", 1010, "partial")]
    assert bench.calculator.day_prices().last_trades == {"A": 102}


@pytest.mark.parametrize(
    ("instruction", "cause"),
    [
        (Instruction("release", 1, "NOPE"), "no security"),
        (Instruction("override", 1, "A", float("nan")), "above zero"),
        (Instruction("suspend", 1, "NOPE"), "no such live index"),
        (Instruction("rename", 1, "A", new_symbol="B"), "B is in use"),
    ],
)
def test_an_instruction_that_cannot_be_followed_is_refused(instruction, cause):
    with pytest.raises(InputError, match=cause):
        Bench().calculator.instruct(instruction)


@pytest.mark.parametrize("first", [HELD[0], HELD[1]], ids=["from the open", "after a print at the old price"])
def test_a_rebuilt_book_with_the_missed_split_ends_the_hold(first):
    bench = Bench()
    before = bench.send(first, tick("B", 50, "15:00:00"), tick("A", 51, "15:00:01"))[-1]
    split = Action(DAY, "A", "split", ratio=2)
    bench.calculator = bench.calculator.with_book(*opening(market(actions=(split,))))
    (after,) = bench.advance(at("15:00:03"))
    assert (before.status, after.status, after.level) == ("held", "live", pytest.approx(1010))
    assert (after.ts_ns, after.seq) > (before.ts_ns, before.seq)


def test_a_restart_publishes_nothing_again():
    bench = Bench(market(index("C"), index("I", interval="15s")))
    bench.send(*HELD)
    bench.restart(bench.calculator.snapshot())
    assert bench.advance(at("15:00:05")) == []
    assert [brief(levels)[0][1:] for levels in bench.calculator.current()] == [(1000, "held")] * 2


def test_a_snapshot_does_not_grow_with_the_day():
    bench = Bench(every_ts=False)
    ticks = [{"symbol": "A", "price": 101, "ts": at("15:00:01") + n * 10**9} for n in range(5100)]
    bench.send(*HELD[:2], *ticks[:100])
    size = len(bench.calculator.snapshot())
    bench.send(*ticks[100:])
    assert len(bench.calculator.snapshot()) < size + 20


def test_a_damaged_or_foreign_snapshot_is_refused():
    bench = Bench()
    snapshot = bench.calculator.snapshot()
    for damaged in (b"", b"junk", snapshot[:-40], snapshot[:300] + b"x" + snapshot[301:]):
        with pytest.raises(SnapshotError, match="damaged"):
            bench.restart(damaged)
    with pytest.raises(SnapshotError, match="2024-03-05"):
        Bench(day=dt.date(2024, 3, 6)).restart(snapshot)


def test_a_shorter_interval_begins_after_the_prices_that_are_applied_already():
    bench = Bench(market(index(interval="5m")), every_ts=False)
    bench.send(tick("A", 100, "15:00:01"), tick("B", 50, "15:00:01"), tick("A", 102, "15:01:40"))
    bench.calculator = bench.calculator.with_book(*opening(market(index(interval="15s"))))
    assert brief(bench.advance(at("15:01:47"))) == [("15:01:45", 1010, "live")]


def test_a_partition_that_was_blocked_counts_as_such_until_its_backlog_is_applied():
    bench = Bench(partitions=(P0, P1), every_ts=False)
    bench.feed(tick("A", 100, "15:00:00"))
    bench.feed(tick("B", 50, "15:00:00"), partition=P1)
    bench.advance(at("15:00:02"))
    bench.feed(tick("A", 102, "15:00:30"))
    assert bench.advance(at("15:00:31"), [P0], blocked=[P1])[-1].reasons == ("source_blocked",)

    bench.feed(tick("B", 51, "15:00:10"), tick("B", 52, "15:00:20"), partition=P1)
    assert {level.status for level in bench.advance(at("15:00:31"), [P0])} == {"partial"}
    bench.feed(tick("B", 53, "15:00:29"), partition=P1)
    assert [level[1:] for level in brief(bench.advance(at("15:00:32")))] == [(1040, "live")]
