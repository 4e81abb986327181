"""Runs each command that a message suggests, with awkward names and a ledger that is not the default."""

import pytest

from indexcalc.desk import Desk
from indexcalc.settings import Settings
from tests.desk.by_hand import levels, prices, suggested
from tests.desk.days import TABLES, WED
from tests.folders import closes, write_folder

FOLDER, KEY = "-it's $(my) data", "-a 'split'; $HOME"
SPLIT = ("symbol=A", "type=split", "ratio=2")


@pytest.fixture
def run(indexcalc, tmp_path):
    def with_store(name, *arguments, code=0):
        return indexcalc(*name.split(), "--store", "sqlite:///my ledger.db", *arguments, code=code)

    write_folder(tmp_path / FOLDER, **TABLES)
    with_store("load", "--", FOLDER)
    return with_store


def paste(indexcalc, done, number=-1):
    return indexcalc(*suggested(done.stderr)[number])


def serve_wednesday(tmp_path):

    desk = Desk(Settings(store=f"sqlite:///{tmp_path}/my ledger.db"))
    desk.open("XNYS", WED)
    return desk


@pytest.mark.parametrize("dry_run", [(), ("--dry-run",)], ids=["real", "rehearsed"])
@pytest.mark.parametrize(
    "asked", [("load", "more"), ("close", "--prices", "more/prices.csv")], ids=["load", "close"]
)
def test_forcing(indexcalc, tmp_path, run, asked, dry_run):
    prices(tmp_path, d0306="A 55, B 50", d0307="A 56, B 50")
    paste(indexcalc, run(*asked, *dry_run, code=1))
    assert levels(run)[2:] == ["775.00"]


def test_supplying_closes(indexcalc, tmp_path, run):
    desk = serve_wednesday(tmp_path)
    done = run("load", prices(tmp_path, d0306="A 120"), code=1)
    assert "my ledger" not in "".join(desk.status().families["XNYS"].waiting)
    (tmp_path / "closes.csv").write_text("symbol,close\nB,50\n")
    paste(indexcalc, done, 0)
    assert levels(run)[-1] == "1100.00"


def test_confirming_a_date(indexcalc, tmp_path, run):
    paste(indexcalc, run("load", prices(tmp_path, d0311="A 120"), code=1))
    assert levels(run)[-2:] == ["1050.00", "1100.00"]


def test_restating_prices(indexcalc, tmp_path, run):
    write_folder(tmp_path / FOLDER, partial=True, prices=TABLES["prices"].replace("A,110", "A,112"))
    paste(indexcalc, run("load", "--", FOLDER, code=2))
    paste(
        indexcalc,
        run("close", "--prices", prices(tmp_path, FOLDER + "2", d0305="A 114") / "prices.csv", code=2),
    )
    write_folder(
        tmp_path / FOLDER, partial=True, prices=closes(d0304="A 100, B 50, C 20", d0305="A 112, C 20")
    )
    paste(indexcalc, run("load", "--", FOLDER))
    assert levels(run, "--revisions") == ["1000.00", "1050.00", "1060.00", "1070.00"]


@pytest.mark.parametrize(("number", "level"), [(0, "1050.00"), (1, "1600.00")], ids=["cancel", "restate"])
def test_a_missed_action(indexcalc, run, number, level):
    paste(indexcalc, run("actions add", "date=2024-03-05", *SPLIT, f"id={KEY}"), number)
    assert (levels(run)[-1], "missed" in run("actions list").stdout) == (level, False)


def test_changing_an_action_that_is_late_or_applied(indexcalc, tmp_path, run):
    desk = serve_wednesday(tmp_path)
    paste(indexcalc, run("actions add", "date=2024-03-06", *SPLIT, f"id={KEY}"))
    assert desk.book("XNYS").prices["A"] == 55
    (tmp_path / "corrected.csv").write_text(f"date,symbol,type,ratio,id\n2024-03-06,A,split,5,{KEY}\n")
    paste(indexcalc, run("actions amend", "--", KEY, "ratio=5", code=2))
    assert desk.book("XNYS").prices["A"] == 22
    paste(indexcalc, run("actions cancel", "--", KEY, code=2))
    assert desk.book("XNYS").prices["A"] == 110
    assert "cancelled" in paste(indexcalc, run("actions cancel", "unknown", code=2)).stdout


def test_cancelling_a_double_and_an_action_no_longer_listed(indexcalc, tmp_path, run):
    write_folder(tmp_path / FOLDER, partial=True, actions="date,symbol,type,amount; 2024-03-05,C,dividend,1")
    run("load", "--", FOLDER)
    (tmp_path / FOLDER / "actions.csv").unlink()
    paste(indexcalc, run("load", "--", FOLDER))
    run("actions add", "date=2024-03-12", *SPLIT, f"id={KEY}")
    paste(indexcalc, run("actions add", "date=2024-03-12", "symbol=A", "type=split", "ratio=3"))
    assert run("actions list", "--all").stdout.count("cancelled") == 2


def test_reopening_and_the_step_after_init(indexcalc, run):
    paste(indexcalc, run("reopen", "2024-03-04", "--reason", "it's $wrong", code=2))
    assert levels(run) == ["1000.00"]
    assert "MINE" in paste(indexcalc, indexcalc("init", "--", "-new folder")).stdout


def test_a_suggested_command_holds_no_password(indexcalc, tmp_path, postgres_url):
    scheme, _, rest = postgres_url.partition("://")
    user, _, server = rest.rpartition("@")
    password = user.partition(":")[2] or "not-for-logs"
    store = f"{scheme}://{user.partition(':')[0]}:{password}@{server}"
    indexcalc("load", write_folder(tmp_path / "data", **TABLES), "--store", store)
    done = indexcalc("close", "--date", WED, "--store", store, code=1)
    assert f":{password}@" not in done.stderr
    assert indexcalc(*suggested(done.stderr)[-1], PGPASSWORD=password).stdout.count("1050.00") == 1
