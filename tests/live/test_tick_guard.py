import numpy as np
import pytest

from indexcalc.live.ticks import TickBatch
from tests.live.bench import P0, Bench, at, brief, tick

OPENING = tick("A", 100.2, "15:00:00"), tick("B", 50, "15:00:00")


def after_opening(*ticks, **rules):
    bench = Bench(**rules)
    assert brief(bench.send(*OPENING)) == [("15:00:00", 1001, "live")]
    return bench, brief(bench.send(*ticks))


def test_a_real_crash_gets_through_on_the_third_print():
    _, levels = after_opening(
        tick("A", 41, "15:00:01"), tick("A", 40.5, "15:00:02"), tick("A", 40, "15:00:03")
    )
    assert levels == [("15:00:01", 1001, "held"), ("15:00:03", 700, "live")]


def test_junk_prices_never_reach_a_level():
    prices = (0, -1, 1.002, 101)
    bench, levels = after_opening(*(tick("A", price, f"15:00:0{n}") for n, price in enumerate(prices, 1)))
    assert levels == [("15:00:03", 1001, "held"), ("15:00:04", 1005, "live")]
    reported = [(reject.reason, reject.partition, reject.offset) for reject in bench.rejects.take()]
    assert reported == [("bad_price", P0, 2), ("bad_price", P0, 3), ("held", P0, 4)]


def test_repeats_neither_confirm_nor_end_a_hold():
    first, second = tick("A", 41, "15:00:01"), tick("A", 40, "15:00:01")
    bench, levels = after_opening(first, first, second, first, second, OPENING[0])
    assert levels == [("15:00:01", 1001, "held")]
    assert bench.calculator.held_prices() == [("A", 100.2, 40, at("15:00:01"), 2)]


def test_a_repeat_does_not_start_a_hold_that_has_ended():
    spike = tick("A", 41, "15:00:01")
    bench, _ = after_opening(spike, tick("A", 101, "15:00:01"))
    assert bench.send(spike) == []


def test_held_prints_that_disagree_confirm_nothing():
    prices = (10, 400, 10, 400, 10)
    _, levels = after_opening(*(tick("A", price, f"15:00:0{n}") for n, price in enumerate(prices, 1)))
    assert levels == [("15:00:01", 1001, "held")]


@pytest.mark.parametrize(
    ("price", "status"), [(62.5, "live"), (37.5, "live"), (62.51, "held"), (37.49, "held")]
)
def test_exactly_the_margin_passes(price, status):
    assert after_opening(tick("B", price, "15:00:01"))[1][0][2] == status


def test_the_margin_is_a_setting():
    assert after_opening(tick("B", 53, "15:00:01"), guard_margin=0.05)[1] == [("15:00:01", 1001, "held")]


def test_an_older_tick_is_dropped_and_among_equals_the_later_wins():
    bench, levels = after_opening(
        tick("A", 102, "15:00:02"), tick("A", 103, "15:00:02"), tick("A", 90, "15:00:01")
    )
    assert levels == [("15:00:02", 1015, "live")]
    assert [(reject.reason, reject.symbol, reject.price) for reject in bench.rejects.take()] == [
        ("late", "A", 90)
    ]


def test_an_official_close_needs_no_confirmation_and_only_another_replaces_it():
    bench = Bench()
    bench.send(*OPENING, tick("A", 101, "21:00:05"))
    assert bench.send(tick("A", 40, "21:00:00", close=True, cond="M"))[-1].level == pytest.approx(700)
    assert bench.send(tick("A", 41, "21:00:30")) == []
    assert brief(bench.send(tick("A", 42, "21:00:40", close=True))) == [("21:00:40", 710, "live")]


@pytest.mark.parametrize("price", [np.nan, np.inf, 0.0, -5.0, 1e300])
def test_the_board_refuses_a_bad_price_that_no_decoder_saw(price):
    bench = Bench(every_ts=False)
    rows = [(1, value, at("15:00:00"), False, -1, n) for n, value in enumerate([101.0] * 9 + [price])]
    bench.calculator.feed(P0, TickBatch.of(rows), 10)
    assert brief(bench.advance(at("15:00:01")))[-1] == ("15:00:00", 1005, "partial")
    assert bench.rejects.counts == {"bad_price": 1}


def test_reports_are_bounded_under_a_flood_and_all_are_counted():
    bench, _ = after_opening(
        *[tick("A", 99, "14:59:00")] * 3000, *(tick(f"X{n}", 1, "15:00:01") for n in range(3000))
    )
    assert bench.rejects.counts == {"late": 3000, "unknown_symbol": 3000}
    assert len(bench.rejects.take()) == 200
