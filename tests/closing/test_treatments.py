"""Each action under each weighting, worked by hand.

A closes at 100 and B at 50 on the base date. Under float cap each is worth 100,000; under equal or fixed
weights 500,000, as 5,000 A and 10,000 B. On the ex-date A closes at its adjusted price, so the level stays.
"""

from decimal import Decimal

import pytest

from indexcalc.model.input_errors import InputError
from tests.folders import calculated, closes, index_table, levels_of, write_folder

HEADER = "date,symbol,type,index,ratio,amount,price,shares,iwf,weight,other,id"
FIRST_DIVISORS = {"float_cap": "200", "price": "0.15", "equal": "1000", "fixed": "1000"}


def action(symbol, kind, date="2024-03-05", **fields):
    row = {"date": date, "symbol": symbol, "type": kind} | fields
    return ",".join(str(row.get(name, "")) for name in HEADER.split(","))


def run(tmp_path, actions, then="A 100, B 50", weighting="float_cap", keys=None, later=None, **tables):
    tables = {
        "securities": "symbol,shares,country; A,1000,US; B,2000,US; C,4000,US",
        "members": "index,symbol,weight; T,A,1; T,B,1" if weighting == "fixed" else "index,symbol; T,A; T,B",
        "prices": closes(d0304="A 100, B 50, C 20", d0305=then, **later or {}),
        "actions": ";".join([HEADER, *actions]),
    } | tables
    return calculated(write_folder(tmp_path, index_table(weighting=f'"{weighting}"', **keys or {}), **tables))


# The actions, the ex-date's closes, and the new divisor under float cap, price, and equal or fixed weights.
TREATMENTS = {
    "split": ([action("A", "split", ratio="2:1")], "A 50", "200", "0.1", "1000"),
    "reverse split": ([action("A", "split", ratio="1:3")], "A 300", "200", "0.35", "1000"),
    "stock dividend": ([action("A", "split", ratio="1.25")], "A 80", "200", "0.13", "1000"),
    "ADR ratio": ([action("A", "adr_ratio", ratio=5)], "A 500", "200", "0.55", "1000"),
    "dividend": ([action("A", "dividend", amount=2)], "A 100", "200", "0.15", "1000"),
    "special dividend": ([action("A", "special_dividend", amount=10)], "A 90", "190", "0.14", "950"),
    "rights": ([action("A", "rights", ratio="1:4", price=80)], "A 96", "220", "0.146", "1000"),
    "rights at the close": ([action("A", "rights", ratio="1:4", price=100)], "A 100", "200", "0.15", "1000"),
    "rights to a new line": ([action("A", "rights", amount=4)], "A 96", "196", "0.146", "1000"),
    "spin-off": ([action("A", "spin_off", other="Z", ratio="1:2", price=40)], "A 80", "180", "0.13", "1000"),
    "class dividend": (
        [action("A", "class_dividend", other="B", ratio="1:5")],
        "A 90",
        "200",
        "0.14",
        "1000",
    ),
    "class dividend outside": (
        [action("A", "class_dividend", other="C", ratio=1)],
        "A 80",
        "180",
        "0.13",
        "1000",
    ),
    "issuance": ([action("A", "shares", shares=1500)], "A 100", "250", "0.15", "1000"),
    "capital reduction": ([action("A", "shares", shares=900)], "A 100", "190", "0.15", "1000"),
    "float": ([action("A", "iwf", iwf="0.6")], "A 100", "160", "0.15", "1000"),
    "addition": ([action("C", "add", index="T")], "C 20", "280", "0.17", "1500"),
    "addition at a price": (
        [action("C", "add", index="T", price=25, iwf="0.5")],
        "C 25",
        "250",
        "0.175",
        "1500",
    ),
    "deletion": ([action("A", "delete", index="T")], "A 7", "100", "0.05", "500"),
    "replacement": ([action("A", "delete"), action("C", "add", index="T")], "A 7", "180", "0.07", "1000"),
    "merger": ([action("A", "merger", other="B", ratio="3:2")], "A 7", "175", "0.05", "500"),
    "rename": ([action("A", "rename", other="Z")], "Z 100, A 7", "200", "0.15", "1000"),
    "split, rights and special dividend": (
        [
            action("A", "split", ratio=2),
            action("A", "rights", ratio="1:2", price=60),
            action("A", "special_dividend", amount=5),
        ],
        *("A 50", "225", "0.1", "975"),
    ),
    "shares after a split": (
        [action("A", "shares", shares=2200), action("A", "split", ratio=2)],
        "A 50",
        "210",
        "0.1",
        "1000",
    ),
}


@pytest.mark.parametrize("weighting", FIRST_DIVISORS)
@pytest.mark.parametrize("name", TREATMENTS)
def test_the_level_stays_and_the_divisor_moves_as_the_table_says(tmp_path, name, weighting):
    actions, then, *divisors = TREATMENTS[name]
    first, second = run(tmp_path, actions, f"{then}, B 50", weighting)
    expected = Decimal(divisors[min(list(FIRST_DIVISORS).index(weighting), 2)])
    assert first.divisor == Decimal(FIRST_DIVISORS[weighting])
    assert second.divisor == expected
    assert abs(second.level - 1000) < Decimal("1e-30")


def test_a_divisor_with_endless_digits_stays_exactly_through_a_split_of_thirds(tmp_path):
    rows = run(tmp_path, [action("A", "split", ratio="1:3")], "A 301, B 50", keys={"base_value": 777})
    assert rows[0].divisor == rows[1].divisor


def test_rights_whose_shares_follow_on_a_later_day(tmp_path):
    actions = [action("A", "rights", amount=4), action("A", "shares", "2024-03-07", shares=1250)]
    rows = run(tmp_path, actions, "A 96", later={"d0306": "A 96", "d0307": "A 96"})
    assert [row.divisor for row in rows] == [200, 196, 196, 220]
    assert levels_of(rows) == [1000] * 4


def test_a_member_that_does_not_trade_stands_at_its_adjusted_close(tmp_path):
    assert levels_of(run(tmp_path, [action("A", "split", ratio=2)], "A 0, B 55")) == [1000, 1050]


def test_a_deletion_at_zero_is_a_loss_at_the_close_before(tmp_path):
    rows = run(tmp_path, [action("B", "delete", "2024-03-06", price=0)], later={"d0306": "A 100"})
    assert levels_of(rows) == [1000, 500, 500]


def test_a_deletions_price_holds_for_its_own_index_alone(tmp_path):
    folder = write_folder(
        tmp_path,
        index_table() + index_table("U"),
        members="index,symbol; T,A; T,B; U,A; U,B",
        prices=closes(d0304="A 100, B 50", d0305="A 100, B 50"),
        actions=f"{HEADER};{action('B', 'delete', '2024-03-06', index='T', price=25)}",
    )
    rows = calculated(folder)
    assert (levels_of(rows), levels_of(rows, index="U")) == ([1000, 750], [1000, 1000])


def test_a_joiner_stands_at_its_price_until_it_trades(tmp_path):
    rows = run(tmp_path, [action("C", "add", index="T", price=25)], later={"d0306": "C 40"})
    assert levels_of(rows) == [1000, 1000, 1200]


def test_the_successor_of_a_member_lost_at_zero_takes_the_average_value(tmp_path):
    actions = [action("B", "delete", "2024-03-06", price=0), action("C", "add", "2024-03-06", index="T")]
    rows = run(tmp_path, actions, weighting="equal", later={"d0306": "C 30"})
    assert levels_of(rows) == [1000, 500, 625]


def test_a_reweight_sets_weights_at_the_previous_close(tmp_path):
    actions = [action("A", "reweight", index="T", weight=3), action("B", "reweight", index="T", weight=1)]
    assert levels_of(run(tmp_path, actions, "A 110, B 50", "fixed")) == [1000, 1075]


def test_a_rebalance_named_for_a_holiday_follows_the_close_before(tmp_path):
    keys = {"rebalance": '{ months = [3], day = "last friday" }'}  # Good Friday in 2024.
    rows = run(tmp_path, [], weighting="equal", keys=keys, later={"d0328": "A 300", "d0401": "A 330"})
    assert levels_of(rows)[-2:] == [2000, 2100]


@pytest.mark.parametrize(("weighting", "after"), [("float_cap", 1025), ("equal", 1025)])
def test_a_spin_off_may_join_at_zero(tmp_path, weighting, after):
    actions = [action("A", "spin_off", other="C", ratio="1:2")]
    rows = run(tmp_path, actions, "A 80, C 50", weighting, {"spin_offs": '"join_at_zero"'})
    assert levels_of(rows) == [1000, after]
    assert rows[0].divisor == rows[1].divisor


@pytest.mark.parametrize(
    ("actions", "then", "taxed", "expected"),
    [
        ([action("A", "dividend", amount=2)], "A 98, B 60", "false", (1090, 1100, 1097)),
        (
            [action("A", "dividend", amount=2), action("A", "split", ratio=2)],
            "A 49",
            "false",
            (990, 1000, 997),
        ),
        ([action("A", "special_dividend", amount=40)], "A 60", "false", (1000, 1000, 1000)),
        ([action("A", "special_dividend", amount=40)], "A 60", "true", (1000, 1000, 925)),
    ],
)
def test_dividends_are_reinvested_at_the_close_of_their_ex_date(tmp_path, actions, then, taxed, expected):
    keys = {"returns": '["price", "total", "net"]', "tax_special_dividends": taxed}
    rates = "country,rate,from; US,0.1,; US,0.3,2024-03-05; US,0.5,2024-03-06"
    rows = run(tmp_path, actions, then, keys=keys, withholding=rates)
    assert tuple(levels_of(rows, kind)[1] for kind in ("price", "total", "net")) == expected


@pytest.mark.parametrize(
    ("actions", "then"),
    [
        ([action("A", "split", ratio=2), action("A", "split", ratio="2:1")], "A 50"),
        ([action("A", "split", ratio=2, id="x"), action("A", "split", ratio=2)], "A 50"),
        ([action("A", "split", ratio=2, id="x"), action("A", "split", ratio=4, id="x")], "A 25"),
    ],
)
def test_an_action_delivered_twice_counts_once(tmp_path, actions, then):
    assert levels_of(run(tmp_path, actions, then)) == [1000, 1000]


def test_a_repeated_row_that_moves_a_price_is_reported_with_both_lines(tmp_path):
    actions = "date,symbol,type,ratio,note; 2024-03-05,A,split,2,face value; 2024-03-05,A,split,2,bonus"
    prices, warnings = closes(d0304="A 100, B 50", d0305="A 25, B 50"), []
    calculated(write_folder(tmp_path, actions=actions, prices=prices), warnings)
    (warning,) = warnings
    assert "line 3: the split of A" in warning and "line 2, and counts once" in warning


@pytest.mark.parametrize(
    ("actions", "words"),
    [
        ([action("A", "special_dividend", amount=150)], ["actions.csv, line 2", "A", "150", "100"]),
        ([action("A", "dividend", amount=100)], ["line 2", "zero or below"]),
        ([action("A", "spin_off", other="Z", ratio=2, price=50)], ["line 2", "zero or below"]),
        ([action("A", "spin_off", other="Z", ratio=2)], ["line 2", "needs price"]),
        ([action("Q", "split", ratio=2)], ["line 2", "no security has that symbol"]),
        ([action("A", "windfall", ratio=2)], ["line 2", "unknown type"]),
        ([action("A", "split"), action("B", "iwf", iwf=2)], ["line 2", "needs ratio", "line 3"]),
        ([action("A", "split", ratio=2, amount=1)], ["takes no amount"]),
        ([action("A", "rights", ratio=2)], ["either ratio and price"]),
        ([action("A", "merger", other="Q", ratio=1)], ["no security has the symbol Q"]),
        ([action("A", "add", index="T")], ["a member already"]),
        ([action("C", "delete", index="T")], ["not a member"]),
        ([action("C", "add", index="X")], ["no index X"]),
        ([action("A", "delete"), action("B", "delete")], ["no member of any value"]),
        ([action("A", "shares", shares=5), action("A", "shares", shares=6)], ["contradicts"]),
        ([action("A", "reweight", index="T", weight=1)], ["equal and fixed"]),
        ([action("A", "rename", other="B")], ["line 2", "another security's symbol", "is in T"]),
        ([action("A", "rename", other="Z"), action("B", "rename", other="Z")], ["two securities take"]),
        ([action("C", "special_dividend", amount=20)], ["line 2", "zero or below"]),
        (
            [action("A", "merger", day, other="B", ratio=1) for day in ("2024-03-05", "2024-03-07")],
            ["line 3", "A is gone by 2024-03-07"],
        ),
    ],
)
def test_an_action_that_cannot_be_right_stops_the_calculation(tmp_path, actions, words):
    with pytest.raises(InputError) as error:
        run(tmp_path, actions)
    assert all(word in str(error.value) for word in words), error.value


def test_impossible_payouts_of_different_days_are_named_in_one_run(tmp_path):
    actions = [
        action("A", "special_dividend", amount=150),
        action("A", "dividend", "2024-03-06", amount=150),
        action("B", "dividend", "2024-03-07", amount=50),
    ]
    with pytest.raises(InputError) as error:
        run(tmp_path, actions, later={"d0307": "A 100"})
    assert [fault.place for fault in error.value.faults] == [
        f"actions.csv, line {n}, column amount" for n in (2, 4)
    ]


def test_shares_come_after_an_add_of_the_same_day(tmp_path):
    rows = run(tmp_path, [action("C", "add", index="T", shares=100), action("C", "shares", shares=1000)])
    assert rows[-1].divisor == 220


def test_a_target_outside_the_index_brings_its_shares_as_split(tmp_path):
    actions = [action("C", "split", ratio=2), action("C", "merger", "2024-03-06", other="A", ratio="0.1")]
    assert run(tmp_path, actions, later={"d0306": "A 100"})[-1].divisor == 280  # 800 new A at 100.


def test_a_spin_off_may_be_added_at_zero_except_by_weight(tmp_path):
    actions = [action("C", "add", index="T", price=0)]
    prices = closes(d0304="A 100, B 50", d0305="A 80, C 5")
    assert [(row.level, row.divisor) for row in run(tmp_path, actions, prices=prices)] == [(1000, 200)] * 2
    with pytest.raises(InputError, match=r"line 2, column price: C cannot take a weight"):
        run(tmp_path, actions, weighting="equal", prices=prices)


def test_a_reweight_needs_a_row_for_each_member(tmp_path):
    with pytest.raises(InputError, match="has no row for B"):
        run(tmp_path, [action("A", "reweight", index="T", weight=1)], weighting="equal")


def test_a_country_with_no_withholding_rate_is_an_error(tmp_path):
    with pytest.raises(InputError, match="no rate for US"):
        run(tmp_path, [action("A", "dividend", amount=1)], keys={"returns": '["net"]'})
