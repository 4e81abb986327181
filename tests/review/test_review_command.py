import csv
import datetime as dt
import os
import shutil
from dataclasses import replace
from types import SimpleNamespace

import pytest

from indexcalc.cli.main import main
from indexcalc.files.actions_csv_writer import append_actions
from indexcalc.files.folder import read_actions
from indexcalc.files.universe_reader import read_universe
from indexcalc.model.input_errors import InputError
from indexcalc.sample import generate_market, write_folder
from tests.families.markets import action

REFERENCE = dt.date(2025, 6, 30)


@pytest.fixture(scope="module")
def market():
    whole = generate_market(100, dt.date(2025, 6, 24), dt.date(2025, 7, 22), history_months=6)
    members = tuple(row for row in whole.inputs.members if row.index == "STCH10")
    text = 'families = ["sp-china10"]\nfamily.sp-china10.base_date = 2025-06-24'
    return replace(whole, inputs=replace(whole.inputs, members=members), indices_toml=text)


@pytest.fixture
def indexcalc(tmp_path, monkeypatch, capsys):
    """As the shared fixture, but in this process: starting Python would take most of the time."""
    monkeypatch.chdir(tmp_path)
    for name in [name for name in os.environ if name.startswith("INDEXCALC_")]:
        monkeypatch.delenv(name)

    def run(*arguments, code=0):
        monkeypatch.setattr("sys.argv", ["indexcalc", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        stdout, stderr = capsys.readouterr()
        assert stop.value.code == code, stderr
        return SimpleNamespace(stdout=stdout, stderr=stderr)

    return run


def rows(path):
    return list(csv.DictReader(path.read_text("utf-8-sig").splitlines()))


def test_approval_in_the_ledger_or_the_folder_gives_the_levels_of_calc_reviews(indexcalc, market, tmp_path):
    write_folder(market, tmp_path / "early", REFERENCE)
    write_folder(market, tmp_path / "whole")
    expected = indexcalc("calc", "whole", "--review-actions", "made.csv", "--decimals", 10).stdout

    indexcalc("load", "early")
    done = indexcalc("review", "STCH10", "early", "--approve", "--reason", "minutes of 1 July")
    assert "announcement 2025-07-11, changes after the close of 2025-07-18" in done.stdout
    out = tmp_path / "reviews" / "2025-07-21-STCH10"
    assert sorted(map(str, rows(out / "proposed-actions.csv"))) == sorted(
        map(str, rows(tmp_path / "made.csv"))
    )
    assert sum(float(row["weight"]) for row in rows(out / "pro-forma.csv")) == pytest.approx(1)
    assert "For release on 2025-07-11 at 17:15 America/New_York" in (out / "announcement.txt").read_text()
    indexcalc("load", "whole")
    assert indexcalc("history", "--decimals", 10).stdout == expected
    late = indexcalc("review", "STCH10", "whole", "--date", "2025-07-01", "--approve", code=2)
    assert "has opened already" in late.stderr

    indexcalc("review", "STCH10", "early", "--append")
    shutil.copy(tmp_path / "early" / "actions.csv", tmp_path / "whole")
    assert indexcalc("calc", "whole", "--decimals", 10).stdout == expected


def test_an_approved_review_stands_until_it_is_withdrawn(indexcalc, market, tmp_path):
    write_folder(market, tmp_path, REFERENCE)
    indexcalc("load", ".")
    indexcalc("review", "STCH10", "--approve")
    out = tmp_path / "reviews" / "2025-07-21-STCH10"
    top = rows(out / "pro-forma.csv")[0]["symbol"]
    override = ("review", "STCH10", "--approve", "--exclude", f"{top}=takeover")
    assert "approved already: to start again, use --withdraw" in indexcalc(*override, code=2).stderr
    indexcalc("review", "STCH10", "--withdraw")
    indexcalc(*override)
    queued = csv.DictReader(indexcalc("actions").stdout.splitlines())
    weighted = {row["symbol"] for row in queued if row["type"] == "reweight"}
    assert len(weighted) == 10 and top not in weighted


def test_a_preview_cannot_be_approved(indexcalc, market, tmp_path):
    write_folder(market, tmp_path, dt.date(2025, 6, 27))
    before = (tmp_path / "actions.csv").read_bytes()
    assert "a preview cannot be approved" in indexcalc("review", "STCH10", "--append", code=2).stderr
    assert (tmp_path / "actions.csv").read_bytes() == before


def test_the_universe_reads_back(market, tmp_path):
    write_folder(market, tmp_path)
    assert read_universe(tmp_path, market.inputs.indices, pytest.fail) == market.universe


def test_every_fault_of_the_universe_has_its_place(market, tmp_path):
    (tmp_path / "universe.csv").write_text("symbol,listed,earnings\nA,soon,1\nB,2020-01-02,much\n")
    (tmp_path / "holders.csv").write_text("symbol,kind,held,related\nA,founder,,\nA,officer,2%,nein\n")
    with pytest.raises(InputError) as error:
        read_universe(tmp_path, market.inputs.indices, print)
    assert [fault.place for fault in error.value.faults] == [
        "universe.csv, line 2, column listed",
        "universe.csv, line 3, column earnings",
        "holders.csv, line 2, column held",
        "holders.csv, line 3, column related",
    ]


def test_appending_keeps_the_users_rows_and_columns(tmp_path):
    path, new = tmp_path / "actions.csv", action("2025-07-21", "=B", "add", index="X")
    path.write_text("Ticker,Ex-Date,type,ratio,note\nA,2025-07-01,split,2,mine\n")
    for _ in range(2):
        append_actions(tmp_path, [new])
    assert read_actions(path, print) == (action("2025-07-01", "A", "split", ratio=2), new)
    assert rows(path)[0]["note"] == "mine"


def test_a_file_in_another_dialect_is_left_alone(tmp_path):
    (tmp_path / "actions.csv").write_text(text := "date;symbol;type;amount\n01.07.2025;A;dividend;0,5\n")
    with pytest.raises(InputError, match="copy in proposed-actions"):
        append_actions(tmp_path, [action("2025-07-21", "B", "add", index="X")])
    assert [path.read_text() for path in tmp_path.iterdir()] == [text]
