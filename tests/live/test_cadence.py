import datetime as dt

from indexcalc.live.ticks import NEVER_NS
from tests.live.bench import Bench, at, brief, index, market, stock, tick


def shanghai(**more):
    securities = stock("A", 1000, currency="CNY"), stock("B", 2000, currency="CNY")
    return market(index(calendar="XSHG", currencies="CNY", **more), securities=securities)


def test_a_continuous_index_says_once_that_it_is_stale_and_once_that_it_is_not():
    bench, levels = Bench(every_ts=False), []
    for one in tick("A", 101, "14:30:10"), tick("B", 50, "14:30:20"), tick("B", 50, "15:00:00"):
        bench.feed(one)
        levels += bench.advance(one["ts"])
    assert brief(levels + bench.advance(NEVER_NS)) == [
        ("14:30:10", 1005, "partial"),
        ("14:31:50", 1005, "stale"),
        ("15:00:00", 1005, "live"),
        ("15:01:30", 1005, "stale"),
    ]


def test_a_replay_has_a_level_for_each_change_and_under_its_own_time():
    ticks = tick("A", 101, "14:30:05"), tick("B", 51, "14:30:03"), tick("B", 51, "15:00:00")
    assert brief(Bench().whole_day(*ticks)) == [
        ("14:30:05", 1005, "partial"),
        ("14:30:03", 1015, "live"),
        ("14:31:35", 1015, "stale"),
    ]


def test_the_services_levels_never_go_back_in_time():
    bench = Bench(every_ts=False)
    bench.send(tick("A", 101, "14:30:05"))
    assert brief(bench.send(tick("B", 51, "14:30:03"))) == [("14:30:05", 1015, "live")]


def test_the_clock_alone_makes_an_index_stale():
    bench = Bench(grace_ms=0)
    bench.send(tick("A", 101, "14:30:10"))
    assert bench.advance(at("14:31:39.999")) == []
    assert brief(bench.advance(at("14:31:40"))) == [("14:31:40", 1005, "stale")]


def test_a_held_print_counts_as_heard():
    levels = Bench().whole_day(tick("A", 101, "14:30:10"), tick("A", 5, "14:31:00"))
    assert brief(levels)[1:] == [("14:31:00", 1005, "held"), ("14:32:30", 1005, "stale")]
    assert levels[-1].as_of_ns == at("14:30:10")


def test_shanghai_has_its_auction_in_the_first_level_and_no_level_at_lunch():
    ticks = tick("A", 90, "01:24:59"), tick("B", 51, "01:25:00"), tick("A", 101, "03:29:50")
    levels = brief(Bench(shanghai(interval="15s")).whole_day(*ticks))
    assert len(levels) == 1002
    assert levels[0] == ("01:30:00", 1010, "partial")
    assert levels[480:482] == [("03:30:00", 1015, "live"), ("05:00:00", 1015, "live")]
    assert levels[486:488] == [("05:01:15", 1015, "live"), ("05:01:30", 1015, "stale")]
    assert levels[-1][0] == "07:10:00"


def test_a_continuous_index_holds_back_an_early_auction_until_the_open():
    assert brief(Bench(shanghai()).whole_day(tick("B", 51, "01:25:00")))[0] == ("01:30:00", 1010, "partial")


def test_a_half_day_ends_ten_minutes_after_its_close():
    day = dt.date(2024, 7, 3)  # Closes at 13:00 in summer time: 17:00 UTC.
    shift_ns = (day - dt.date(2024, 3, 5)).days * 86_400 * 10**9
    ticks = [tick("A", 101, "17:10:00"), tick("A", 104, "17:10:00.001")]
    levels = Bench(day=day).whole_day(*({**one, "ts": one["ts"] + shift_ns} for one in ticks))
    assert brief(levels) == [("13:31:30", 1000, "stale"), ("17:10:00", 1005, "partial")]


def test_each_security_keeps_the_hours_of_its_own_exchange():
    securities = stock("A", 1000, exchange="XSHG"), stock("B", 2000, exchange="XNAS")
    bench = Bench(market(index(calendar=("XSHG", "XNYS"), interval="1m"), securities=securities))
    ticks = (
        tick("A", 101, "02:00:00"),
        tick("B", 55, "02:00:00"),
        tick("A", 110, "15:00:00"),
        tick("B", 51, "15:00:00"),
    )
    levels = {clock: level for clock, level, _ in brief(bench.whole_day(*ticks))}
    assert (levels["02:00:00"], levels["15:00:00"]) == (1005, 1015)
    assert len(levels) == 121 + 131 + 401


def test_open_high_and_low_are_of_the_levels_that_went_out():
    prices = {"14:30:00": 101, "14:30:05": 120, "14:30:15": 103, "14:30:30": 98, "14:30:45": 100}
    last = Bench(market(index(interval="15s"))).whole_day(
        *(tick("A", p, clock) for clock, p in prices.items())
    )[-1]
    assert [round(level, 6) for level in (last.open, last.high, last.low, last.level)] == [
        1005,
        1015,
        990,
        1000,
    ]


def test_levels_that_are_filled_in_are_marked_late():
    levels = Bench(market(index(interval="15s"))).advance(at("14:30:31"), late_before_ns=at("14:30:26"))
    assert [level.late for level in levels] == [True, True, False]


def test_a_long_backlog_comes_in_bounded_steps():
    bench = Bench(market(index(interval="15s")))
    assert len(bench.advance(NEVER_NS, max_levels=1000)) == 1000
    assert bench.calculator.behind
    assert len(bench.advance(NEVER_NS, max_levels=1000)) == 601
    assert bench.calculator.finished


def test_a_step_is_bounded_in_boundaries_however_few_their_levels():
    bench, steps = Bench(market(index(interval="15s"))), []
    while not bench.calculator.finished:
        steps.append(bench.advance(NEVER_NS, max_stops=100))
    assert max(map(len, steps)) == 100
    assert [level.ts_ns for step in steps for level in step] == [
        at("14:30:00") + 15 * 10**9 * number for number in range(1601)
    ]


def test_an_index_with_no_interval_is_silent_but_its_prices_are_kept():
    bench = Bench(market(index(interval="none")))
    assert bench.whole_day(tick("A", 101, "15:00:00")) == []
    assert bench.calculator.day_prices().last_trades == {"A": 101}
