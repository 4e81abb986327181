import datetime as dt
from decimal import Decimal

import pandas as pd
import pytest

import indexcalc
from indexcalc.sample.starter_folder import write_starter
from tests.folders import closes, write_folder
from tests.live.bench import at
from tests.package.manual import blocks, fields, page


@pytest.fixture
def folder(tmp_path):
    """1,000 A and 2,000 B over a divisor of 200: a dollar on A is 5 points, and on B 10."""
    prices = closes(d0304="A 100, B 50", d0305="A 101, B 52.003", d0306="A 50, B 52.003")
    return write_folder(tmp_path, prices=prices, actions="date,symbol,type,ratio; 2024-03-06,A,split,2")


def test_closes_as_floats_or_exactly(folder):
    table = indexcalc.calculate(folder)
    assert list(table.columns) == ["date", "index", "return", "currency", "level", "divisor"]
    assert list(table.level) == [1000, 1025.03, 1020.03]
    assert table.set_index("date").level["2024-03-05"] == 1025.03
    assert indexcalc.calculate(str(folder), exact=True).level[1] == Decimal("1025.03")


@pytest.mark.parametrize("day", ["2024-03-05", dt.date(2024, 3, 5), pd.Timestamp("2024-03-05")])
def test_constituents_on_a_day(folder, day):
    table = indexcalc.constituents(folder, "T", day)
    assert table[["symbol", "points"]].values.tolist() == [["B", 20.03], ["A", 5]]
    assert table.weight[1] == pytest.approx(101_000 / 205_006)


def test_constituents_are_by_default_the_last_with_adjusted_previous_closes(folder):
    assert indexcalc.constituents(folder, "T").set_index("symbol").previous["A"] == 50.5


@pytest.mark.parametrize(
    ("index", "day", "words"),
    [
        ("U", None, "there is no U"),
        ("T", "2024-03-01", "no close on 2024-03-01"),
        ("T", "2024-03-07", "no close on 2024-03-07"),
        ("T", "soon", "date: "),
    ],
)
def test_what_is_not_there_is_refused(folder, index, day, words):
    with pytest.raises(indexcalc.InputError, match=words):
        indexcalc.constituents(folder, index, day)


def test_replay_keeps_nanoseconds_and_warns_of_what_it_leaves_out(folder):
    (folder / "ticks.csv").write_text(
        "symbol,price,ts\nA,102,2024-03-05T14:35:00.000000001Z\nA,-1,2024-03-05T14:35:01Z\n"
    )
    with pytest.warns(indexcalc.InputWarning, match="line 3|1 bad_price"):
        table = indexcalc.replay(folder, folder / "ticks.csv")
    assert table[["level", "status"]].values.tolist() == [[1000, "stale"], [1010, "partial"], [1010, "stale"]]
    assert table.as_of[0] is pd.NaT
    assert table.ts[1] == table.as_of[1] == pd.Timestamp("2024-03-05T14:35:00.000000001Z")


def test_the_manual_runs_and_names_all_that_is_public(tmp_path, monkeypatch, capsys):
    write_starter(tmp_path / "my-index", "XNYS", at("22:00:00"))
    monkeypatch.chdir(tmp_path)
    for code in blocks("python-api.md", "python"):
        exec(code, {})
    assert "there is no YOURS" in capsys.readouterr().out
    named = fields("python-api.md", "Faults and warnings")
    assert [name for name in dir(indexcalc) if f"| `{name}(" not in page("python-api.md")] == named
