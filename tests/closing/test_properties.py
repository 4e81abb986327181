"""Random markets with every action type, under all four weightings, in two currencies."""

import random
from decimal import Decimal, localcontext
from fractions import Fraction

import pytest

from indexcalc.closing.close import close_day
from indexcalc.closing.explanation import explain
from indexcalc.closing.history import Chain
from indexcalc.closing.valuation import Valuation
from indexcalc.files.folder import read_folder
from indexcalc.model.input_errors import ignore
from indexcalc.model.precision import CONTEXT
from indexcalc.model.reference_data import ReferenceData
from tests.closing.naive import DAYS, Market
from tests.folders import calculated

SEEDS = range(25)
TOLERANCE = Fraction(1, 10**28)


@pytest.fixture(scope="module")
def markets():
    return [Market(seed) for seed in SEEDS]


@pytest.fixture(scope="module")
def results(markets, tmp_path_factory):
    return [calculated(market.write(tmp_path_factory.mktemp("market"))) for market in markets]


def close_to(value, expected):
    return abs(Fraction(value) / Fraction(expected) - 1) < TOLERANCE


def days_of(folder):
    inputs = read_folder(folder, ignore)
    reference = ReferenceData(inputs)
    chain = Chain(reference, reference.families["XNYS"], inputs.prices, inputs.fx, ignore)
    return reference, list(chain.days(chain.first_book(), DAYS[-1]))


def test_the_markets_use_every_action_type_of_the_method(markets):
    assert set().union(*(market.types for market in markets)) == {
        *("split", "adr_ratio", "dividend", "special_dividend", "rights", "spin_off", "class_dividend"),
        *("shares", "iwf", "add", "delete", "merger", "reweight", "rename"),
    }


@pytest.mark.parametrize("seed", SEEDS)
def test_levels_and_divisors_match_the_naive_calculation(markets, results, seed):
    market, rows = markets[seed], results[seed]
    assert len(rows) == len(market.levels) == len(DAYS) * 24
    for row in rows:
        assert close_to(row.level, market.levels[row.date, row.index, row.kind, row.currency]), row
        assert close_to(row.divisor, market.divisors[row.date, row.index, row.currency]), row


@pytest.mark.parametrize("seed", SEEDS)
def test_the_order_of_rows_changes_no_digit(markets, results, seed, tmp_path):
    shuffled = markets[seed].write(tmp_path / "shuffled", random.Random(seed))
    assert calculated(shuffled) == results[seed]


@pytest.mark.parametrize("seed", SEEDS)
def test_maintenance_never_moves_a_level(markets, seed, tmp_path):
    reference, days = days_of(markets[seed].write(tmp_path))
    with localcontext(CONTEXT):
        for close, book in days:
            opening = Valuation(reference, book.date, book.prices, book.fx)
            for index, basket in book.baskets.items():
                for currency, divisor in basket.divisors.items():
                    level = opening.market_value(basket.shares, basket.marks, currency) / divisor
                    assert close_to(level, close.baskets[index].levels["price", currency])


@pytest.mark.parametrize("seed", SEEDS[:8])
def test_an_explanation_adds_up(markets, seed, tmp_path):
    market = markets[seed]
    reference, days = days_of(market.write(tmp_path))
    for previous, (close, book) in zip(DAYS, days[1:], strict=False):
        for index in close.baskets:
            result = explain(reference, close, book, index, "EUR")
            points = sum(Fraction(row.points) for row in result.contributions)
            before, after = (market.levels[day, index, "price", "EUR"] for day in (previous, close.date))
            assert close_to(before + points, after)
            moved = sum(Fraction(share.divisor) for share in result.before_open.shares)
            before, after = (market.divisors[day, index, "EUR"] for day in (previous, close.date))
            assert close_to(before + moved, after)


def test_the_callers_decimal_context_changes_nothing(markets, tmp_path):
    folder = markets[0].write(tmp_path)
    reference, days = days_of(folder)
    close, _ = days[3]
    with localcontext(prec=4):
        assert Decimal(1) / 3 == Decimal("0.3333")
        assert (
            close_day(reference, reference.families["XNYS"], close.book, close.prices, close.fx).market_values
            == close.market_values
        )
        rough = calculated(folder)
    assert rough == calculated(folder)
