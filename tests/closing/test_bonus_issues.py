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
    [(["1"], []), (["3/10", "2/10", "1/7"], []), (["1"], ["2"]), (["1/3", "1"], ["1/2"])],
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
