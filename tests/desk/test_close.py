import json

import pytest

from indexcalc.desk.close_command import close_days
from indexcalc.desk.restate import Correction
from tests.desk.days import FRI, TABLES, THU, WED, action, entries, history, load, start, trade
from tests.folders import calculated, closes, index_table, levels_of, table, write_folder


def test_a_close_is_stored_and_announced_once(desk, tmp_path):
    start(desk, tmp_path)
    assert [trade(desk, WED, A=120, B=50).state, trade(desk, WED, A=130, B=50).state] == ["closed", "already"]
    (message,) = desk.unsent_messages("kafka", 10)
    assert json.loads(message.payload) == {
        "index": "T",
        "return": "price",
        "currency": "USD",
        "date": "2024-03-06",
        "level": 1100,
        "divisor": 200,
        "revision": 1,
    }
    desk.mark_sent("kafka", message.id)
    assert (desk.unsent_messages("kafka", 10), desk.unsent_messages("mqtt", 10)) == ([], [message])


def test_a_last_trade_stands_in_on_the_record(desk, tmp_path):
    start(desk, tmp_path)
    outcome = trade(desk, WED, A=120, last={"A": 119, "B": 55})
    assert levels_of(outcome.levels) == [1150]
    assert any("the last trade stands in for B" in entry.what for entry in entries(desk))
    desk.publish_files()
    rows = table((tmp_path / "files/2024-03-06/XNYS/r1/constituents-close.csv").read_text())
    assert [row["price_source"] for row in rows] == ["official tick", "last trade"]


@pytest.mark.parametrize(("price", "state"), [(150, "closed"), (149, "waiting")])
def test_a_close_waits_if_over_a_quarter_of_the_weight_has_no_price(desk, tmp_path, price, state):
    start(desk, tmp_path, prices=closes(d0304="A 100, B 150", d0305="B 150"))
    assert trade(desk, WED, B=price).state == state


@pytest.mark.parametrize(
    ("price", "state"), [(55, "waiting"), (73, "waiting"), (1100, "waiting"), (80, "closed")]
)
def test_a_close_waits_at_a_move_that_looks_like_a_missed_split(desk, tmp_path, price, state):
    start(desk, tmp_path)
    assert trade(desk, WED, A=price, B=50).state == state


def test_a_waiting_close_says_why_once_and_goes_through_when_the_split_comes(desk, tmp_path):
    start(desk, tmp_path)
    trade(desk, WED, A=55, B=50)
    version = desk.version()
    assert desk.close("XNYS", WED).state == "waiting"
    assert (desk.version(), len(history(desk))) == (version, 2)
    assert "A closes at 55" in desk.status().families["XNYS"].waiting[0]
    desk.queue([action(WED, "A", "split", ratio=2)])
    assert levels_of(desk.close("XNYS", WED).levels) == [1050]
    assert desk.status().families["XNYS"].waiting == ()


def test_force_gets_past_a_suspect_price_but_not_past_a_bad_action(desk, tmp_path):
    start(desk, tmp_path)
    trade(desk, WED, A=55, B=50)
    assert desk.close("XNYS", WED, force=True, why="a real crash").state == "closed"
    assert any("forced" in entry.what and entry.why == "a real crash" for entry in entries(desk))
    desk.queue([action(FRI, "A", "special_dividend", amount=60)])
    trade(desk, THU, A=55, B=50)
    assert desk.close("XNYS", THU, force=True).faults
    assert len(history(desk)) == 3


def test_missed_days_close_in_order_and_one_markets_error_blocks_no_other(desk, tmp_path):
    prices = TABLES["prices"] + closes(d0306="A 55, B 50, C 21", d0307="A 55, B 50, C 22").removeprefix(
        "date,symbol,close"
    )
    indices = index_table() + index_table("S", calendar='"XSHG"')
    folder = write_folder(
        tmp_path / "data", indices, members="index,symbol; T,A; T,B; S,C", **TABLES | {"prices": prices}
    )
    load(desk, folder, WED.replace(day=5))
    assert "next day to close is 2024-03-06" in desk.close("XSHG", THU).reasons[0]
    outcomes = close_days(desk, None, None, Correction(), "", force=False, dry_run=False)
    assert [(item.family, item.date, item.state) for item in outcomes] == [
        ("XNYS", WED, "waiting"),
        ("XSHG", WED, "closed"),
        ("XSHG", THU, "closed"),
    ]
    assert history(desk, index="S") == [row for row in calculated(folder) if row.index == "S"]


def test_members_of_a_shut_exchange_do_not_count_as_unpriced(desk, tmp_path):
    indices = index_table(calendar='["XNYS", "XLON"]', base_date="2024-05-03")
    start(
        desk,
        tmp_path,
        indices,
        securities="symbol,shares,exchange; A,1000,XLON; B,2000,XNYS",
        prices=closes(d0503="A 100, B 50"),
    )
    assert trade(desk, WED.replace(month=5), "XLON+XNYS", B=51).state == "closed"


def test_the_command_rehearses_waits_and_is_forced(indexcalc, tmp_path):
    indexcalc("load", write_folder(tmp_path / "data", **TABLES))
    (tmp_path / "closes.csv").write_text("date,symbol,close\n2024-03-06,A,55\n2024-03-06,B,50\n")
    journal = indexcalc("journal").stdout
    rehearsal = indexcalc("close", "--prices", "closes.csv", "--dry-run", code=1)
    assert table(rehearsal.stdout)[0]["level"] == "775.00"
    assert indexcalc("journal").stdout == journal
    assert "a split may be missing" in indexcalc("close", "--prices", "closes.csv", code=1).stderr
    assert not (tmp_path / "indexcalc-files").exists()
    indexcalc("close", "--force", code=2)
    assert indexcalc("close", "--date", WED, "--force", "--reason", "a real crash").stdout == rehearsal.stdout
    assert (tmp_path / "indexcalc-files/2024-03-06/XNYS/r1/levels.csv").exists()
    assert "no day to close" in indexcalc("close").stderr
