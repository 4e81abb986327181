"""Inputs that are wrong or absent with no break in the ticks to show it."""

import datetime as dt
from dataclasses import replace
from decimal import Decimal

import pytest

from indexcalc.brokers.interfaces import Fetched, Partition
from indexcalc.live.ticks import NEVER_NS
from indexcalc.model.action import Action
from indexcalc.model.calendar import Holiday
from indexcalc.service.ingest.partition_ends import PartitionEnds
from tests.live.bench import DAY, P0, P1, Bench, at, index, market, stock, tick

OPEN_NS, SECOND, SESSION = at("14:30:00"), 10**9, range(0, 23_400, 10)
NEXT_DAY = DAY + dt.timedelta(1)
CLOSES = {"A": 100, "B": 100, "C": 100}
SECURITIES = stock("A", 1000), stock("B", 10), stock("C", 10, currency="EUR")
INPUTS = market(index(interval="1m"), securities=SECURITIES, closes=CLOSES, fx={"EUR": 0.5})


def play(seconds, *, day=DAY, before=None, inputs=INPUTS, partitions=(P0, P1)):
    """Returns the bench and each level's reasons by second. A and the rate are on P0, and B and C on P1."""
    inputs = replace(inputs, prices={**inputs.prices, DAY: dict.fromkeys(CLOSES, Decimal(100))})
    bench = Bench(inputs, partitions, every_ts=False, day=day)
    if before:
        bench.calculator.expect_sources(before.calculator.snapshot())
        bench.restart(bench.calculator.snapshot())
    open_ns = OPEN_NS + (day - DAY).days * 86_400 * SECOND
    for partition, prices in ((P0, {"A": 100, "USDEUR": 0.5}), (partitions[-1], {"B": 100, "C": 100})):
        ticks = [
            {"symbol": symbol, "price": price, "ts": open_ns + second * SECOND}
            for symbol, price in prices.items()
            for second in seconds.get(symbol, SESSION)
        ]
        bench.feed(*sorted(ticks, key=lambda one: one["ts"]), partition=partition)
    levels = bench.advance(NEVER_NS)
    return bench, {(level.ts_ns - open_ns) // SECOND: level.reasons for level in levels}


def when(reasons, name):
    return [second for second, own in reasons.items() if name in own and second <= 23_400]


@pytest.fixture(scope="module")
def healthy_day():
    return play({})[0]


@pytest.mark.parametrize("seconds", [(), (1, 2, 3)])
def test_yesterdays_partition_that_never_gets_going_is_silent(healthy_day, seconds):
    bench, reasons = play({"B": seconds, "C": seconds}, day=NEXT_DAY, before=healthy_day)
    assert when(reasons, "source_silent") == list(range(120, 23_401, 60))
    assert bench.calculator.unsound_closing_prices().securities.keys() == {"B", "C"}


def test_yesterdays_rate_is_silent_until_it_starts(healthy_day):
    bench, reasons = play({"USDEUR": range(590, 23_400, 10)}, day=NEXT_DAY, before=healthy_day)
    assert when(reasons, "fx_silent") == list(range(120, 590, 60))
    assert bench.calculator.unsound_closing_prices() == ({}, {})


def test_a_source_is_expected_for_one_day_only(healthy_day):
    without_fx, _ = play({"USDEUR": ()}, day=NEXT_DAY, before=healthy_day)
    assert without_fx.calculator.unsound_closing_prices().rates.keys() == {"EUR"}
    _, reasons = play({"USDEUR": ()}, day=NEXT_DAY + dt.timedelta(1), before=without_fx)
    assert when(reasons, "fx_silent") == []


@pytest.mark.parametrize("seconds", [SESSION, range(1500, 23_400, 1500), range(3600, 23_400, 10)])
def test_a_day_like_the_one_before_raises_nothing(seconds):
    before, _ = play({"B": seconds, "C": seconds})
    bench, reasons = play({"B": seconds, "C": seconds}, day=NEXT_DAY, before=before)
    assert when(reasons, "source_silent") == when(reasons, "fx_silent") == []
    assert bench.calculator.unsound_closing_prices() == ({}, {})


def test_a_partition_that_is_no_longer_read_is_not_expected(healthy_day):
    _, reasons = play({"B": ()}, day=NEXT_DAY, before=healthy_day, partitions=(P0,))
    assert when(reasons, "source_silent") == []


def test_an_exchange_that_is_shut_today_is_not_expected():
    securities = stock("A", 1000, exchange="XNYS"), *(stock(s, 10, exchange="XTSE") for s in "BC")
    inputs = market(
        index(interval="1m", calendar=("XNYS", "XTSE")),
        securities=securities,
        closes=CLOSES,
        holidays=(Holiday("XTSE", NEXT_DAY),),
    )
    before, _ = play({}, inputs=inputs)
    bench, reasons = play({"B": (), "C": ()}, day=NEXT_DAY, before=before, inputs=inputs)
    assert when(reasons, "source_silent") == []
    assert bench.calculator.unsound_closing_prices() == ({}, {})


def test_a_steady_member_that_does_not_come_back_with_its_source_stays_silent():
    bench, reasons = play({"B": [*range(0, 600, 10), *range(900, 23_400, 10)], "C": range(0, 600, 10)})
    assert when(reasons, "source_silent") == list(range(720, 23_401, 60))
    bench.restart(bench.calculator.snapshot())
    assert bench.calculator.unsound_closing_prices().securities.keys() == {"C"}


@pytest.mark.parametrize("seconds", [(100, 590), range(0, 300, 10)], ids=["thin", "halted earlier"])
def test_a_member_that_was_quiet_anyway_does_not_prolong_an_outage(seconds):
    _, reasons = play({"B": [*range(0, 600, 10), *range(900, 23_400, 10)], "C": seconds})
    assert when(reasons, "source_silent") == [720, 780, 840]


def test_a_rate_that_is_upside_down_is_never_live():
    bench = Bench(market(securities=SECURITIES, closes=CLOSES, fx={"EUR": 0.92}), every_ts=False)
    bench.feed(tick("A", 100, "15:00:00.100"))
    bench.advance(at("15:00:00.100"))
    (level,) = bench.send(tick("USDEUR", 1.087, "15:00:00.200"))
    assert level.reasons == ("fx_inverted",)
    assert bench.calculator.unsound_closing_prices().rates.keys() == {"EUR"}
    (level,) = bench.send(tick("EURUSD", 1 / 0.92, "15:00:05"))
    assert (round(level.level, 6), level.reasons) == (1000, ())


def test_a_large_move_of_a_rate_is_reported():
    bench = Bench(INPUTS)
    bench.send(*(tick("USDEUR", 50, f"15:00:0{n}") for n in range(3)))
    assert bench.calculator.large_moves() == {"USDEUR": 100}


@pytest.mark.parametrize(
    ("action", "touched"),
    [
        (Action(DAY, "B", "special_dividend", amount=Decimal(10)), {"BOTH"}),
        (Action(DAY, "B", "add", index="ONE"), {"BOTH", "ONE"}),
    ],
)
def test_a_late_action_marks_the_indices_that_it_touches_until_it_is_applied(action, touched):
    bench = Bench(market(index("ONE"), index("BOTH"), members={"ONE": "A"}), every_ts=False)
    bench.send(tick("A", 100, "15:00:00"), tick("B", 50, "15:00:00"))
    bench.calculator.note_late_actions([action])
    levels = bench.advance(at("15:00:02"))
    assert {level.series.id: level.reasons for level in levels} == dict.fromkeys(touched, ("action_late",))
    assert bench.calculator.why_not_live().keys() == {"action_late"}
    bench.calculator.note_late_actions([])
    assert {level.series.id: level.reasons for level in bench.advance(at("15:00:03"))} == dict.fromkeys(
        touched, ()
    )


def test_a_transaction_that_was_open_before_a_restart_blocks_at_once():
    bench, partition = Bench(), Partition(*P0)
    bench.advance(at("15:00:00"), drained=(), blocked=[partition])
    bench.restart(bench.calculator.snapshot())
    for blocked_before, expected in ((bench.calculator.blocked_before, {partition}), ((), set())):
        ends = PartitionEnds(3 * SECOND, blocked_before)
        ends.note(Fetched(partition, 5, 5, 5, at("15:00:09"), [], range(5, 5), False, [], 7))
        ends.end_round([partition], at("15:00:09"))
        assert ends.blocked().keys() == expected
