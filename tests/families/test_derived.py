import pytest

from indexcalc.model.input_errors import InputError
from tests.families.markets import action, books, definitions, held, levels, market, security

RULES = """
index = [
  { id = "BIG", apart_from = "SMALL" },
  { id = "SMALL", apart_from = "BIG" },
  { id = "ALL", includes = ["BIG", "SMALL"] },
  { id = "TOP", within = "BIG" },
  { id = "BOTH", derived.of = ["BIG", "SMALL"] },
  { id = "REST", derived = { of = "ALL", minus = "BIG" } },
  { id = "OIL", derived = { of = "BOTH", where.sector = "energy" } },
  { id = "JAPAN", derived = { of = "ALL", where.country = "JP" }, weighting = "equal" },
]
[defaults]
calendar = "XNYS"
base_date = 2024-01-02
base_value = 100
"""
SECURITIES = [
    security("A", sector="Energy"),
    *"BCD",
    security("E", sector="Energy", country="Japan"),
    security("F"),
]
MEMBERS = {"BIG": "A B", "SMALL": "C", "ALL": "D", "TOP": "A"}
FLAT = dict.fromkeys("ABCDEF", 10)
DAYS = ("2024-01-02", "2024-01-03", "2024-01-04", "2024-01-05")


def run(*actions, moves=({}, {}, {}, {}), rules=RULES, members=MEMBERS):
    prices = {date: FLAT | move for date, move in zip(DAYS, moves, strict=True)}
    return market(rules, SECURITIES, members, prices, actions)


def test_first_members_come_from_the_parents():
    book = books(run())["2024-01-03"]
    assert {name: held(book, name) for name in ("ALL", "BOTH", "REST", "OIL")} == {
        "ALL": "A B C D",
        "BOTH": "A B C",
        "REST": "C D",
        "OIL": "A",
    }
    assert book.baskets["BOTH"].divisors["USD"] == 30


def test_a_drop_from_the_parent_enters_the_difference_and_leaves_the_subset():
    book = books(
        run(
            action(DAYS[2], "A", "delete", index="BIG"),
            action(DAYS[2], "F", "add", index="TOP"),
            action(DAYS[2], "F", "add", index="BIG"),
        )
    )[DAYS[2]]
    assert [held(book, name) for name in ("REST", "TOP", "ALL")] == ["A C D", "F", "A B C D F"]
    assert {(a.security, a.type) for a in book.adjustments if a.index == "REST"} == {("A", "add")}


def test_a_move_between_parents_leaves_the_union_alone():
    book = books(run(action(DAYS[2], "C", "add", index="BIG"), action(DAYS[2], "D", "add", index="SMALL")))
    book = book[DAYS[2]]
    assert [held(book, name) for name in ("BIG", "SMALL", "REST")] == ["A B C", "D", "D"]
    assert [a.security for a in book.adjustments if a.index == "BOTH"] == ["D"]


def test_a_parents_delete_price_reaches_only_those_that_lose_the_member():
    inputs = run(action(DAYS[2], "B", "delete", index="BIG", price=4))
    assert levels(inputs, "BOTH") == dict(zip(DAYS, (100, 80, 80, 80), strict=True))
    assert set(levels(inputs, "ALL").values()) == set(levels(inputs, "REST").values()) == {100}


def test_a_parents_add_price_is_the_childs():
    inputs = run(action(DAYS[2], "F", "add", index="BIG", price=5))
    assert levels(inputs, "BOTH")[DAYS[2]] == round(100 * 40 / 35, 6)
    assert levels(inputs, "ALL")[DAYS[2]] == round(100 * 50 / 45, 6)


def test_reclassification_moves_a_member_without_a_jump():
    inputs = run(
        action(DAYS[2], "B", "classify", attribute="Sector", becomes="Energy"),
        moves=({}, {"B": 20}, {"B": 20}, {"B": 50}),
    )
    assert list(levels(inputs, "OIL").values()) == [100, 100, 100, 200]


def test_an_index_that_is_empty_at_first_starts_with_its_first_member():
    warnings = []
    inputs = run(action(DAYS[2], "E", "add", index="ALL"), moves=({}, {}, {"E": 11}, {"E": 12}))
    assert levels(inputs, "JAPAN", warnings.append) == {DAYS[2]: 110, DAYS[3]: 120}
    assert warnings == ["JAPAN has no members on 2024-01-02, and no level until it has one"]


def test_an_emptied_index_resumes_from_its_last_level():
    inputs = run(
        action(DAYS[2], "A", "classify", attribute="sector", becomes="Utilities"),
        action(DAYS[3], "E", "add", index="SMALL"),
        moves=({}, {"A": 15}, {}, {"E": 20}),
    )
    assert levels(inputs, "OIL") == {DAYS[0]: 100, DAYS[1]: 150, DAYS[3]: 300}


def test_a_last_member_that_leaves_at_zero_does_not_stop_the_family():
    inputs = run(
        action(DAYS[2], "A", "delete", price=0),
        action(DAYS[3], "E", "add", index="SMALL"),
        members=MEMBERS | {"TOP": "A B"},
    )
    assert levels(inputs, "OIL") == {DAYS[0]: 100, DAYS[1]: 0, DAYS[3]: 100}
    assert levels(inputs, "BIG")[DAYS[3]] == 50


def test_a_spin_off_that_joins_at_zero_is_sorted_once_it_trades():
    rules = RULES + 'spin_offs = "join_at_zero"'
    moves = ({}, {"A": 6, "F": 4}, {"A": 6, "F": 4}, {"A": 6, "F": 8})
    inputs = run(action(DAYS[1], "A", "spin_off", other="F", ratio=1), moves=moves, rules=rules)
    assert [held(books(inputs)[date], "OIL") for date in DAYS[1:3]] == ["A F", "A"]
    assert set(levels(inputs, "OIL").values()) == {100}


@pytest.mark.parametrize(
    ("wrong", "cause"),
    [
        (action(DAYS[2], "F", "add", index="BOTH"), "BOTH is derived: add F in BIG or SMALL"),
        (action(DAYS[2], "C", "add", index="TOP"), "C cannot join TOP: it is not in BIG"),
        (action(DAYS[2], "A", "delete", index="ALL"), "A cannot leave ALL while it is in BIG"),
    ],
)
def test_a_change_that_breaks_a_tie_is_refused(wrong, cause):
    with pytest.raises(InputError, match=cause):
        books(run(wrong))


@pytest.mark.parametrize(
    ("members", "cause"),
    [({"SMALL": "A"}, "A cannot be in both BIG and SMALL"), ({"TOP": "C"}, "C of TOP is not in BIG")],
)
def test_first_members_that_break_a_tie_are_refused(members, cause):
    with pytest.raises(InputError, match=cause):
        books(run(members=MEMBERS | members))


@pytest.mark.parametrize(
    ("indices", "cause"),
    [
        ('{ id = "X", derived.of = "Y" }, { id = "Y", derived.of = "X" }', "cycle: . -> . -> ."),
        ('{ id = "X", derived.of = "X" }', "cycle: X -> X"),
        ('{ id = "X", derived.of = "NONE" }', "no index is named NONE"),
    ],
)
def test_cycles_and_unknown_parents_are_refused(indices, cause):
    with pytest.raises(InputError, match=cause):
        definitions(f"index = [{indices}]")


@pytest.mark.parametrize(
    ("key", "cause"),
    [('calendar = "XLON"', "need one calendar"), ("base_date = 2023-12-29", "before BIG does")],
)
def test_a_child_shares_its_parents_book_and_starts_no_earlier(key, cause):
    rules = RULES.replace('{ id = "BOTH",', f'{{ id = "BOTH", {key},')
    with pytest.raises(InputError, match=cause):
        books(run(rules=rules))
