"""`reopen` withdraws closes on the record."""

import contextlib
import gzip
import sqlite3
from pathlib import Path

from loadtest.rig import until
from tests.desk.by_hand import desk_in, levels, load_history, prices, suggested
from tests.desk.days import TABLES, THU, TUE, WED, trade
from tests.folders import index_table, levels_of, table, write_folder

RUN_INTO_THE_FUTURE = Path(__file__).with_name("samples") / "run-into-the-future.sql.gz"
"""Written by the release of format 0002: T closed to 2024-03-05, then a load of the row 2025-03-05,A,111,
and then a split of A on 2024-03-07, which it found missed."""


def test_every_reader_agrees_after_a_reopen_and_a_later_close(indexcalc, store, tmp_path):
    def run(*arguments, code=0):
        return indexcalc(*arguments, code=code, INDEXCALC_STORE=store)

    load_history(run, tmp_path)
    run("close", "--prices", prices(tmp_path, d0306="A 120, B 50", d0307="A 130, B 50") / "prices.csv")
    journal = run("journal").stdout
    rehearsal = run("reopen", WED, "--reason", "another day's file", "--dry-run")
    run("reopen", WED, "--reason", " ", code=2)
    run("reopen", "2024-03-08", "--reason", "nothing there", code=2)
    run("reopen", "2024-03-04", "--reason", "the first close", code=2)
    assert run("journal").stdout == journal
    assert run("reopen", WED, "--reason", "another day's file").stdout == rehearsal.stdout
    assert "another day's file" in run("journal").stdout
    assert levels(run) == ["1000.00", "1050.00"]
    assert "has no close" in run("explain", "T", WED, code=2).stderr
    assert "no day to close" in run("close").stderr
    assert "withdrew the loaded prices" in run("close", "--date", WED, code=1).stderr
    assert (run("files").stdout, run("files", THU).stdout) == (
        "indexcalc-files/2024-03-05/XNYS/r1\n",
        "indexcalc-files/2024-03-07/XNYS/r2\n",
    )
    folder = tmp_path / "indexcalc-files/2024-03-06/XNYS"
    assert [(r["level"], r["revision"]) for r in table((folder / "r2/levels.csv").read_text())] == [("", "2")]
    assert table((folder / "r2/withdrawn.csv").read_text())[0]["index"] == "T"
    run("verify")
    run("restate", "--price", "2024-03-05,A,112", "--reason", "a correction")
    run("load", prices(tmp_path, d0306="A 122, B 50"))
    revisions = table(run("history", "--revisions", "--from", TUE).stdout)
    assert [(row["date"][-2:], row["level"], row["revision"]) for row in revisions] == [
        *(("05", "1050.00", "1"), ("05", "1060.00", "2")),
        *(("06", "1100.00", "1"), ("06", "", "2"), ("06", "1110.00", "3")),
        *(("07", "1150.00", "1"), ("07", "", "2")),
    ]
    assert table((folder / "r3/levels.csv").read_text())[0]["level"] == "1110.00"
    run("verify")


def test_a_ledger_that_the_last_release_ran_into_the_future_is_rescued(indexcalc, tmp_path, clock):
    with contextlib.closing(sqlite3.connect(tmp_path / "indexcalc.db")) as database:
        database.executescript(gzip.decompress(RUN_INTO_THE_FUTURE.read_bytes()).decode())
    clock("2024-03-06 19:14")
    desk = desk_in(tmp_path)
    version = desk.version()
    assert (len(levels(indexcalc)), table(indexcalc("actions").stdout)[0]["state"]) == (252, "missed")
    (remedy,) = suggested(indexcalc("close").stderr)
    indexcalc(*remedy)
    assert (desk.version() > version, desk.book("XNYS").date) == (True, WED)
    assert table(indexcalc("actions").stdout)[0]["state"] == "queued"
    clock("2025-03-06 12:00")
    assert "no day to close" in indexcalc("close").stderr
    assert levels_of(trade(desk, WED, A=120, B=50).levels) == [1100]
    assert [(row.level, row.revision) for row in trade(desk, THU, A=61, B=50).levels] == [(1110, 3)]
    indexcalc("verify")


def test_one_family_is_reopened_and_the_other_keeps_its_prices(indexcalc, tmp_path):
    indices, members = index_table() + index_table("L", calendar='"XLON"'), "index,symbol; T,A; T,B; L,A; L,C"
    indexcalc("load", write_folder(tmp_path / "data", indices, members=members, **TABLES))
    london = levels(indexcalc, "--index", "L")
    indexcalc("reopen", TUE, "--family", "T", "--reason", "a mistake")
    indexcalc("verify")
    assert (levels(indexcalc, "--index", "T"), levels(indexcalc, "--index", "L")) == (["1000.00"], london)
    indexcalc("load", "data")
    assert (levels(indexcalc, "--index", "T"), levels(indexcalc, "--index", "L")) == (
        ["1000.00", "1050.00"],
        london,
    )


def test_a_withdrawn_rate_is_not_replaced_by_the_day_befores_in_silence(indexcalc, tmp_path):
    fx = "date,currency,per_usd; 2024-03-04,EUR,1; 2024-03-05,EUR,0.8"
    load_history(
        indexcalc, tmp_path, securities="symbol,shares,currency; A,1000,USD; B,2000,EUR; C,1,USD", fx=fx
    )
    indexcalc("reopen", TUE, "--reason", "a mistake")
    assert (
        "no closing rate for EUR" in indexcalc("load", prices(tmp_path, d0305="A 110, B 50"), code=1).stderr
    )
    indexcalc("load", "data")
    assert levels(indexcalc) == ["1000.00", "1175.00"]


def test_consumers_are_told_and_mqtt_retains_the_close_that_stands(rig):
    rig.run("load", write_folder(rig.folder / "data", **TABLES))
    heard = rig.subscribe("index/T/price/USD/close")
    rig.run("close", "--prices", prices(rig.folder, d0306="A 120, B 50") / "prices.csv")
    rig.run("reopen", WED, "--reason", "a mistake")
    until(lambda: len(heard.on("close")) == 3)
    for messages in (rig.read("index-closes"), heard.on("close")):
        assert [(m["date"], m["level"], m["revision"], m.get("withdrawn")) for m in messages] == [
            ("2024-03-06", 1100, 1, None),
            ("2024-03-06", None, 2, True),
            ("2024-03-05", 1050, 1, None),
        ]
    newcomer = rig.subscribe("index/T/price/USD/close")
    assert [message["date"] for message in until(lambda: newcomer.on("close"))] == ["2024-03-05"]
