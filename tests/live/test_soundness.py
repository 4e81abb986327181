"""Single cases of unsound sources. `test_mishap_days` draws whole days of them."""

import random

import pytest

from indexcalc.live.ticks import NEVER_NS
from tests.live.bench import P0, P1, Bench, at, brief, index, market, stock, tick

OPEN_NS, SECOND = at("14:30:00"), 10**9


def every(symbol, seconds, price=100):
    return [{"symbol": symbol, "price": price, "ts": OPEN_NS + round(s * SECOND)} for s in seconds]


def run(first, second, securities=None, **more):
    """Returns the bench, and the reasons of the 15-second levels by seconds after the open."""
    securities = securities or (stock("A", 1000), stock("B", 10))
    closes = {security.symbol: 100 for security in securities}
    inputs = market(index(interval="15s", **more), securities=securities, closes=closes)
    bench = Bench(inputs, (P0, P1), every_ts=False)
    bench.feed(*sorted(first, key=lambda one: one["ts"]))
    bench.feed(*sorted(second, key=lambda one: one["ts"]), partition=P1)
    return bench, {(level.ts_ns - OPEN_NS) // SECOND: level.reasons for level in bench.advance(NEVER_NS)}


def when(reasons, name):
    return [second for second, own in reasons.items() if name in own]


ALL_DAY = every("A", range(0, 23_400, 10))


def test_a_steady_partition_is_silent_from_stale_s_until_it_is_heard_again():
    bench, reasons = run(ALL_DAY, every("B", [*range(0, 600, 2), *range(900, 23_400, 10)]))
    assert when(reasons, "source_silent") == list(range(690, 900, 15))
    assert bench.calculator.unsound_closing_prices() == ({}, {})


@pytest.mark.parametrize("seed", range(8))
def test_a_partition_of_one_thin_stock_raises_nothing(seed):
    rng, seconds, second = random.Random(seed), [], 0
    while (second := second + rng.expovariate(1 / [60, 300][seed % 2])) < 23_400:
        seconds += [second + n / 10 for n in range(rng.choice([1, 1, 8]))]
    bench, reasons = run(ALL_DAY, every("B", seconds))
    assert when(reasons, "source_silent") == []
    assert bench.calculator.unsound_closing_prices() == ({}, {})


def test_one_halted_member_on_a_partition_that_carries_on_raises_nothing():
    _, reasons = run(ALL_DAY, every("B", range(600)) + every("OTHER", range(0, 23_400, 10)))
    assert when(reasons, "source_silent") == []


def test_one_exchanges_members_stop_on_a_partition_that_carries_on():
    securities = stock("A", 1000, exchange="XNYS"), *(stock(s, 10, exchange="XNAS") for s in "BC")
    bench, reasons = run(ALL_DAY + every("B", range(600)) + every("C", range(600)), [], securities)
    assert when(reasons, "source_silent") == list(range(690, 24_001, 15))
    assert bench.calculator.unsound_closing_prices().securities.keys() == {"B", "C"}


def test_a_member_that_moves_to_another_partition_raises_nothing():
    _, reasons = run(ALL_DAY + every("B", range(600, 23_400, 10)), every("B", range(600)))
    assert when(reasons, "source_silent") == []


def test_when_the_whole_feed_stops_levels_are_stale_and_the_close_is_in_doubt():
    bench, reasons = run(every("A", range(22_000, 23_000)), every("B", range(22_000, 23_000)))
    assert reasons[23_100] == ("no_ticks",)
    assert bench.calculator.unsound_closing_prices().securities.keys() == {"A", "B"}


def test_a_source_that_stops_just_before_the_closing_time_puts_the_close_in_doubt_but_not_an_official_close():
    securities = stock("A", 1000), stock("B", 10), stock("C", 10)
    ticks = every("B", range(23_000, 23_360)) + every("C", range(23_000, 23_360))
    bench, _ = run(ALL_DAY, [*ticks, tick("C", 100, "21:02:00", close=True)], securities)
    assert bench.calculator.unsound_closing_prices().securities == {
        "B": "source_silent: ticks/1 has had no tick of B since 20:59:19 UTC"
    }


def test_the_close_of_one_of_two_exchanges_is_no_silence():
    """London closes at 16:30 UTC, two hours after New York opens."""
    securities = stock("A", 1000, exchange="XNYS"), stock("B", 10, exchange="XLON")
    bench, reasons = run(ALL_DAY, every("B", range(0, 7200, 5)), securities, calendar=("XLON", "XNYS"))
    assert when(reasons, "source_silent") == []
    assert bench.calculator.unsound_closing_prices() == ({}, {})


def test_a_silent_rate_touches_only_the_indices_that_convert_it():
    securities = stock("A", 1000), stock("B", 10, currency="EUR")
    indices = index("HOME", interval="15s"), index("WORLD", interval="15s")
    closes, members = {"A": 100, "B": 100}, {"HOME": "A"}
    bench = Bench(market(*indices, securities=securities, closes=closes, members=members, fx={"EUR": 0.9}))
    levels = bench.whole_day(*sorted(ALL_DAY + every("USDEUR", range(60), 0.9), key=lambda one: one["ts"]))
    assert {level.series.id: level.reasons for level in levels if level.ts_ns == at("14:35:00")} == {
        "HOME": (),
        "WORLD": ("fx_silent",),
    }
    assert bench.calculator.unsound_closing_prices().rates.keys() == {"EUR"}


def test_a_lost_tick_is_in_doubt_until_its_security_trades_again():
    bench = Bench(partitions=(P0, P1), every_ts=False)
    bench.feed(tick("B", 50, "15:00:00"), partition=P1)
    bench.send(tick("A", 100, "15:00:00"))
    bench.calculator.note_lost_ticks(P1)
    bench.restart(bench.calculator.snapshot())
    assert bench.send(tick("A", 101, "15:00:05"))[-1].reasons == ("ticks_lost",)
    assert bench.calculator.unsound_closing_prices().securities.keys() == {"B"}
    bench.feed(tick("B", 50, "15:00:07"), partition=P1)
    assert brief(bench.advance(at("15:00:08"))) == [("15:00:07", 1005, "live")]


@pytest.mark.parametrize("ahead", ["OTHER", "B"])
def test_a_tick_that_is_stamped_ahead_holds_back_no_other_on_a_backlog(ahead):
    bench = Bench(market(index(interval="15s")), every_ts=False)
    bench.feed(tick("B", 50, "14:30:01"), tick(ahead, 51, "14:30:18.5"))
    bench.advance(drained=())
    bench.feed(tick("A", 102, "14:30:14"), tick("A", 104, "14:30:16"))
    assert brief(bench.advance(at("14:30:20"))) == [("14:30:15", 1010, "live")]


def test_a_few_late_reports_are_no_delay():
    bench = Bench(market(index(interval="15s")), every_ts=False)
    levels = []
    for second in range(1, 62):
        bench.feed(*every("A", [second - 0.2 + n / 100 for n in range(15)]), *every("B", [second - 3], 50))
        levels += bench.advance(OPEN_NS + second * SECOND)
    assert [level.status for level in levels[1:]] == ["live"] * 4


def test_two_held_prints_at_the_end_put_the_last_trade_in_doubt_and_one_is_junk():
    for count, doubted in ((1, set()), (2, {"A"})):
        bench = Bench()
        bench.whole_day(tick("A", 100, "15:00:00"), *(tick("A", 60, f"20:59:5{n}") for n in range(count)))
        assert bench.calculator.unsound_closing_prices().securities.keys() == doubted
