"""A bonus gives `ratio` new shares for each one, and counts as a split wherever a split counts."""

import math
from dataclasses import replace
from decimal import Decimal
from fractions import Fraction

import pytest

from indexcalc.model.action import Action
from tests.families.markets import action
from tests.folders import calculated, closes, index_table, levels_of, table, write_folder
from tests.live import bench
from tests.review.scenarios import Study

PRICES = closes(d0304="A 100, B 50", d0305="A 41, B 50")


def actions_of_a(bonuses, splits=()):
    rows = [f"2024-03-05,A,bonus,{ratio}" for ratio in bonuses] + [f"2024-03-05,A,split,{r}" for r in splits]
    return ";".join(["date,symbol,type,ratio", *rows])


def naive_level(weighting, bonuses, splits):
    """Returns the second day's level, at `PRICES`, of an index of 1,000 A and 2,000 B."""
    shares_after = math.prod(map(Fraction, splits)) * (1 + sum(map(Fraction, bonuses)))
    if weighting == "price":
        return 1000 * (41 + 50) / (100 / shares_after + 50)
    return 1000 * (1000 * shares_after * 41 + 2000 * 50) / 200_000  # A and B start with equal values.


@pytest.mark.parametrize("weighting", ["float_cap", "price", "equal"])
@pytest.mark.parametrize(
    ("bonuses", "splits"),
    [(["1"], []), (["3/10", "2/10", "1/7"], []), (["1"], ["3"]), (["1/3", "1"], ["1/2"])],
)
def test_a_days_bonuses_add_up_and_multiply_its_splits(tmp_path, weighting, bonuses, splits):
    indices, warnings = index_table(weighting=f'"{weighting}"'), []
    folder = write_folder(tmp_path, indices, prices=PRICES, actions=actions_of_a(bonuses, splits))
    expected = float(naive_level(weighting, bonuses, splits))
    assert levels_of(calculated(folder, warnings)) == [1000, pytest.approx(expected, abs=1e-6)]
    assert warnings == []


def test_bonuses_with_a_cash_dividend_give_the_expected_levels(shared, indexcalc):
    folder = shared / "wanted/reports/bonus-and-transfer-shares-add"
    rows, expected = table(indexcalc("calc", folder).stdout), table((folder / "expected.csv").read_text())
    assert [Decimal(row["level"]) for row in rows] == [Decimal(row["level"]) for row in expected]


@pytest.mark.parametrize(
    ("close", "warning"), [(50, ""), (100, "already adjusted"), (20, "does not explain")]
)
def test_check_judges_a_move_by_the_bonus(indexcalc, tmp_path, close, warning):
    prices = closes(d0304="A 100, B 50", d0305=f"A {close}, B 50")
    stderr = indexcalc("check", write_folder(tmp_path, prices=prices, actions=actions_of_a(["1"]))).stderr
    assert warning in stderr and bool(stderr) == bool(warning)


@pytest.mark.parametrize("bonuses", [[], ["1"]])
def test_the_close_waits_for_a_missing_split_unless_a_bonus_explains_it(indexcalc, tmp_path, bonuses):
    prices = closes(d0304="A 100, B 50")
    indexcalc("load", write_folder(tmp_path / "data", prices=prices, actions=actions_of_a(bonuses)))
    write_folder(tmp_path, partial=True, prices=closes(d0305="A 50, B 51"))
    done = indexcalc("close", "--date", "2024-03-05", "--prices", "prices.csv", code=0 if bonuses else 1)
    assert ("a split may be missing" in done.stdout + done.stderr) == (not bonuses)


def test_a_review_counts_the_new_shares():
    study = Study("sp-us").stock("L", member="SPX OEX SPTMI").stock("A", 4e9)
    study.stock("M", 1e8, member="MID").stock("S", 1e8, member="SML")
    study.actions += [action("2025-03-03", "A", "bonus", ratio=ratio) for ratio in ("3:10", "2:10")]
    assert study.candidates("SPX")["A"]["size_figure"] == 4e9 * (10 + 3 + 2) / 10


def test_the_first_print_after_a_bonus_is_not_held():
    bonus = Action(bench.DAY, "A", "bonus", ratio=Fraction(1))
    live = bench.Bench(replace(bench.market(), actions=(bonus,)))
    live.send(bench.tick("B", 50, "15:00:00"), bench.tick("A", 51, "15:00:01"))
    (level,) = live.calculator.current()[0]
    assert (level.level, level.reasons) == (pytest.approx(500 + 5 * 2 * 51), ())


@pytest.mark.parametrize(("bonuses", "splits"), [(["1:10"], ["1.1"]), (["1:6", "0.1667"], [])])
def test_one_event_that_is_entered_in_two_ways_is_reported(tmp_path, bonuses, splits):
    warnings = []
    calculated(write_folder(tmp_path, prices=PRICES, actions=actions_of_a(bonuses, splits)), warnings)
    assert len(warnings) == 1 and "may be the same event" in warnings[0]


@pytest.mark.parametrize(("ids", "shares_after"), [(("", "x"), 1.1), (("x", "y"), 1.2)])
def test_equal_bonuses_in_a_file_need_an_id_each(tmp_path, ids, shares_after):
    rows, warnings = ["date,symbol,type,ratio,id", *(f"2024-03-05,A,Bonus Issue,0.1,{i}" for i in ids)], []
    levels = levels_of(calculated(write_folder(tmp_path, prices=PRICES, actions=";".join(rows)), warnings))
    assert levels[1] == pytest.approx((1000 * shares_after * 41 + 2000 * 50) / 200)
    assert any("counts once" in warning for warning in warnings) == ("" in ids)


@pytest.mark.parametrize("difference", ["reason=capitalisation", "id=capitalisation"])
def test_the_queue_says_when_equal_bonuses_count_once(indexcalc, tmp_path, difference):
    indexcalc("load", write_folder(tmp_path / "data", prices=closes(d0304="A 100, B 50")))
    add = ("actions", "add", "date=2024-03-06", "symbol=A", "type=bonus", "ratio=1:10")
    assert "counts once" not in indexcalc(*add).stderr
    assert "counts once" in indexcalc(*add, difference).stderr


@pytest.mark.parametrize(
    ("ratio", "close", "waits"), [("1.3", 77, True), ("3", 34, True), ("1.3", 45, False)]
)
def test_the_close_waits_for_a_bonus_that_is_written_as_a_split(indexcalc, tmp_path, ratio, close, waits):
    prices = closes(d0304="A 100, B 50")
    indexcalc("load", write_folder(tmp_path / "data", prices=prices, actions=actions_of_a([ratio])))
    write_folder(tmp_path, partial=True, prices=closes(d0305=f"A {close}, B 51"))
    done = indexcalc("close", "--date", "2024-03-05", "--prices", "prices.csv", code=int(waits))
    assert ("counts only the new shares" in done.stdout + done.stderr) == waits


@pytest.mark.parametrize(("ratio", "warns"), [("3:10", False), ("10:3", True)])
def test_check_judges_a_bonus_beside_a_rights_issue(indexcalc, tmp_path, ratio, warns):
    """The price that 3:10 implies is (100 + 60 / 4) / (1 + 0.3 + 0.25) = 74.19."""
    actions = f"date,symbol,type,ratio,price;2024-03-05,A,bonus,{ratio},;2024-03-05,A,rights,1:4,60"
    folder = write_folder(tmp_path, prices=closes(d0304="A 100, B 50", d0305="A 74, B 50"), actions=actions)
    assert ("counts only the new shares" in indexcalc("check", folder).stderr) == warns


def test_bonuses_of_different_dates_multiply_even_on_one_night(tmp_path):
    prices = closes(d0304="A 100, B 50", d0308="A 100, B 50", d0311="A 17, B 50")
    actions = "date,symbol,type,ratio;2024-03-09,A,bonus,1;2024-03-11,A,bonus,2"
    levels = levels_of(calculated(write_folder(tmp_path, prices=prices, actions=actions), []))
    assert levels[-1] == pytest.approx((1000 * 2 * 3 * 17 + 2000 * 50) / 200)


@pytest.mark.parametrize("second_by", ["actions add", "load"])
@pytest.mark.parametrize("rows", [("bonus,3:10", "split,1.3"), ("split,1.3", "bonus,3:10")])
def test_a_split_and_a_bonus_of_one_day_are_reported_as_the_second_arrives(
    indexcalc, tmp_path, rows, second_by
):
    def add(row):
        kind, ratio = row.split(",")
        return indexcalc("actions", "add", "date=2024-03-06", "symbol=A", f"type={kind}", f"ratio={ratio}")

    prices = closes(d0304="A 100, B 50")
    indexcalc("load", write_folder(tmp_path / "data", prices=prices))
    assert "counts as well as" not in add(rows[0]).stderr
    if second_by == "load":
        actions = f"date,symbol,type,ratio;2024-03-06,A,{rows[1]}"
        reply = indexcalc("load", write_folder(tmp_path / "data", prices=prices, actions=actions))
    else:
        reply = add(rows[1])
    assert "counts as well as" in reply.stderr


@pytest.mark.parametrize("first", [(), ("id=x",)])
def test_the_queue_says_how_to_make_a_repeated_bonus_count(indexcalc, tmp_path, first):
    indexcalc("load", write_folder(tmp_path / "data", prices=closes(d0304="A 100, B 50")))
    add = ("actions", "add", "date=2024-03-06", "symbol=A", "type=bonus", "ratio=1:10")
    indexcalc(*add, *first)
    assert "give each an id" in indexcalc(*add).stderr


def test_a_split_that_is_the_total_of_the_days_bonuses_is_reported(tmp_path):
    warnings = []
    calculated(write_folder(tmp_path, prices=PRICES, actions=actions_of_a(["0.1", "0.2"], ["1.3"])), warnings)
    assert len(warnings) == 1 and "may be the same event" in warnings[0]
