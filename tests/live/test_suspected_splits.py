"""A closed at 100, and a dollar on it is 5 points."""

from dataclasses import replace
from decimal import Decimal
from fractions import Fraction

import pytest

from indexcalc.live.operator_instructions import Instruction
from indexcalc.live.ticks import NEVER_NS
from indexcalc.model.action import Action
from tests.live.bench import DAY, Bench, at, index, market, opening, stock, tick


def prints(bench, *prices, first=1):
    ticks = [tick("A", price, f"15:00:{first + n:02}") for n, price in enumerate(prices)]
    bench.send(*ticks)
    return now(bench)


def now(bench):
    (level,) = bench.calculator.current()[0]
    return round(level.level, 6), level.reasons


def opened(inputs=None, **rules):
    bench = Bench(inputs, **rules)
    bench.send(tick("B", 50, "15:00:00"))
    return bench


HELD = 1000, ("suspected_split", "low_coverage")


@pytest.mark.parametrize("price", [10, 19.9, 21, 25, 26.2, 31.7, 47.5, 52.5, 190, 210, 300, 420, 501, 10_000])
def test_a_first_print_like_a_split_is_held_however_often_it_comes(price):
    bench = opened()
    assert prints(bench, *[price] * 20) == HELD
    assert bench.calculator.suspected_splits() == {"A": pytest.approx(100 / price)}
    assert bench.calculator.large_moves() == {}


@pytest.mark.parametrize("price", [22, 28, 41, 47.4, 52.6, 66.7, 150, 189, 211, 350])
def test_another_large_move_gets_through_on_its_third_print_and_is_reported(price):
    bench = opened()
    assert prints(bench, price, price) == (1000, ("price_held", "low_coverage"))
    assert prints(bench, price, first=3) == (pytest.approx(500 + 5 * price), ())
    assert bench.calculator.large_moves() == {"A": pytest.approx(price / 100)}


def test_a_halving_after_the_first_print_is_no_split():
    assert prints(opened(), 100, 50, 50, 50) == (750, ())


def test_the_hold_lasts_while_the_price_drifts_and_across_a_restart():
    bench = opened()
    prints(bench, 50, 55)
    bench.restart(bench.calculator.snapshot())
    assert prints(bench, 58, 61, first=3) == HELD
    assert bench.calculator.unsound_closing_prices().securities.keys() == {"A"}


def test_junk_before_or_among_the_split_prints_does_not_let_them_through():
    assert prints(opened(), 140, 10, 10, 10, 10) == HELD
    assert prints(opened(), 10, 100, 10, 10, 10, 10) == (1000, ("suspected_split",))


def test_a_junk_first_print_is_forgotten_at_the_next_good_one():
    assert prints(opened(), 1.01, 101) == (1005, ())


def test_a_wide_margin_does_not_let_a_split_through():
    assert prints(opened(guard_margin=20), *[50] * 9) == HELD


@pytest.mark.parametrize("rules", [{"hold_suspected_splits": False}, {"guard_prints": 1}])
def test_a_setting_turns_it_off(rules):
    assert prints(opened(**rules), 10, 10, 10) == (550, ())


def test_the_operator_can_release_it():
    bench = opened()
    prints(bench, 50, 50, 51)
    bench.calculator.instruct(Instruction("release", at("15:00:04"), "A"))
    assert prints(bench, 52, first=5) == (760, ())


@pytest.mark.parametrize(("ratio", "expected"), [(10, (1010, ())), (2, HELD)])
def test_only_the_right_split_explains_it(ratio, expected):
    bench = opened()
    prints(bench, 10, 10.1, 10.2)
    split = Action(DAY, "A", "split", ratio=Fraction(ratio))
    bench.calculator = bench.calculator.with_book(*opening(replace(market(), actions=(split,))))
    assert now(bench) == expected


def test_an_official_close_does_not_confirm_it_but_goes_to_the_close():
    bench = opened()
    prints(bench, 10, 10)
    bench.send(tick("A", 10.5, "21:00:00", close=True), tick("B", 50, "21:00:00", close=True))
    assert now(bench) == HELD
    assert bench.calculator.day_prices().official == {"A": Decimal("10.5"), "B": 50}


def test_the_close_gets_the_held_print_so_that_its_own_check_sees_the_split():
    bench = opened()
    prints(bench, 10, 10, 10.25)
    bench.advance(NEVER_NS)
    assert bench.calculator.day_prices().last_trades == {"A": Decimal("10.25"), "B": 50}


def test_a_non_member_and_the_parent_of_a_spin_off_that_joins_at_zero_are_not_held():
    securities = stock("A", 1000), stock("B", 2000), stock("NEW", 1000), stock("OUT", 1)
    spin_off = Action(DAY, "A", "spin_off", other="NEW", ratio=Fraction(1))
    inputs = market(
        index(spin_offs="join_at_zero"),
        securities=securities,
        closes={"A": 100, "B": 50, "OUT": 80},
        members={"T": "AB"},
        actions=(spin_off,),
    )
    bench = opened(inputs)
    bench.send(tick("NEW", 50, "15:00:00"), *(tick("OUT", 8, f"15:00:00.{n}") for n in range(3)))
    assert prints(bench, 50, 50, 50) == (1000, ())
    assert bench.calculator.held_prices() == []
