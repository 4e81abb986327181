from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from indexcalc.model.input_errors import InputError
from tests.families.markets import action, books, levels, market, security

RULES = """
[[index]]
id = "X"
calendar = "XNYS"
base_date = 2024-03-13
base_value = 100
cap = {cap}
rebalance = {{ months = [3] }}
"""


def capped(sizes, cap, prices=(), actions=(), outsiders=()):
    securities = [security(f"S{number}", size) for number, size in enumerate(sizes)]
    flat = {row.symbol: 1 for row in (*securities, *outsiders)}
    days = {date: flat | moves for date, moves in {"2024-03-13": {}, **dict(prices)}.items()}
    members = {"X": " ".join(row.symbol for row in securities)}
    return market(RULES.format(cap=cap), [*securities, *outsiders], members, days, actions)


def weights(book):
    values = {s: held * book.prices[s] for s, held in book.baskets["X"].shares.items()}
    return {s: float(value / sum(values.values())) for s, value in values.items()}


def by_repeated_trimming(sizes, cap):
    found = [size / sum(sizes) for size in sizes]
    while (excess := sum(max(0, weight - cap) for weight in found)) > 1e-14:
        room = sum(weight for weight in found if weight < cap)
        found = [cap if weight >= cap else weight * (1 + excess / room) for weight in found]
    return found


@given(st.lists(st.integers(1, 10**6), min_size=4, max_size=10), st.sampled_from(["0.25", "0.3", "0.5", "1"]))
def test_weights_match_repeated_trimming(sizes, cap):
    found = weights(books(capped(sizes, cap))["2024-03-14"])
    assert list(found.values()) == pytest.approx(by_repeated_trimming(sizes, float(cap)), abs=1e-9)


def test_weights_drift_until_the_rebalance_and_the_level_does_not_jump():
    doubled = {date: {"S0": 2} for date in ("2024-03-14", "2024-03-15", "2024-03-18")}
    inputs = capped([800, 100, 100], "0.5", doubled)
    assert weights(books(inputs)["2024-03-15"])["S0"] == pytest.approx(2 / 3)
    assert weights(books(inputs)["2024-03-18"])["S0"] == pytest.approx(0.5)
    assert list(levels(inputs, "X").values()) == [100, 150, 150, 150]


def test_a_split_keeps_the_factor_and_the_divisor():
    inputs = capped([800, 100, 100], "0.5", actions=[action("2024-03-14", "S0", "split", ratio=2)])
    basket = books(inputs)["2024-03-14"].baskets["X"]
    assert (basket.shares["S0"], basket.factors, basket.divisors["USD"]) == (400, {"S0": Decimal("0.25")}, 4)


def test_a_joiner_comes_in_at_no_more_than_the_cap():
    joins = [action("2024-03-14", "NEW", "add", index="X")]
    inputs = capped([100] * 3, "0.4", actions=joins, outsiders=[security("NEW", 10**6)])
    assert weights(books(inputs)["2024-03-14"]) == pytest.approx(
        {"NEW": 0.4, "S0": 0.2, "S1": 0.2, "S2": 0.2}
    )


def test_an_impossible_cap_is_refused():
    assert set(weights(books(capped([7, 5, 3, 1], "0.25"))["2024-03-14"]).values()) == {0.25}
    with pytest.raises(InputError, match=r"cap of 0\.2499 is impossible with 4 members"):
        books(capped([7, 5, 3, 1], "0.2499"))
    with pytest.raises(InputError, match="impossible on 2024-03-15"):
        books(capped([7, 5, 3, 1], "0.25", actions=[action("2024-03-14", "S3", "delete")]), "2024-03-15")
