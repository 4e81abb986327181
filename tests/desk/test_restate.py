import json
import random
from decimal import Decimal

import pytest
import sqlalchemy as sa

from indexcalc.desk.restate import Correction, restate_history
from indexcalc.desk.verify import verify
from indexcalc.files.folder import read_folder
from indexcalc.ledger import tables
from indexcalc.ledger.database import LedgerError
from indexcalc.model.input_errors import ignore
from tests.closing.naive import Market
from tests.desk.days import (
    MON,
    TABLES,
    THU,
    TUE,
    WED,
    action,
    entries,
    history,
    load,
    start,
    trade,
    unrevised,
)
from tests.folders import calculated, closes, index_table, levels_of, table, write_folder

TUESDAY_AT_120 = Correction(prices={TUE: {"A": Decimal(120)}})


def correct(desk, correction, from_today=False):
    return restate_history(desk, correction, "the vendor's mistake", from_today=from_today, dry_run=False)


def differences(desk):
    with desk.ledger.reading() as connection:
        return verify(connection).differences


@pytest.mark.parametrize("seed", [4, 5, 6])
def test_a_restated_history_equals_a_fresh_calc_and_the_old_stays_readable(desk, tmp_path, seed):
    market, rng = Market(seed), random.Random(seed)
    right = market.write(tmp_path / "right")
    traded_on_the_12th = next(row.split(",")[1] for row in market.rows["prices"] if "03-12" in row)
    for number in rng.sample(range(len(market.rows["prices"])), 5):
        day, symbol, close = market.rows["prices"][number].split(",")
        market.rows["prices"][number] = f"{day},{symbol},{float(close) + 1:.2f}"
    market.rows["actions"] = [row for row in market.rows["actions"] if ",dividend," not in row]
    market.rows["actions"].append(f"2024-03-12,{traded_on_the_12th},split,,7,,,,,,")
    wrong = market.write(tmp_path / "wrong")
    load(desk, wrong)
    assert correct(desk, Correction(folder=read_folder(right, ignore))).differences
    assert unrevised(desk) == calculated(right) != calculated(wrong)
    assert [row for row in history(desk, revisions=True) if row.revision == 1] == calculated(wrong)
    assert differences(desk) == ()


def test_a_whole_folder_withdraws_a_price_that_it_no_longer_lists(desk, tmp_path):
    folder = start(desk, tmp_path)
    write_folder(folder, partial=True, prices=closes(d0304="A 100, B 50", d0305="B 50"))
    correct(desk, Correction(folder=read_folder(folder, ignore)))
    assert levels_of(history(desk)) == [1000, 1000]


def test_only_closes_that_move_get_a_revision_and_a_message(desk, tmp_path):
    folder = start(desk, tmp_path)
    trade(desk, WED, A=110, B=50)
    correct(desk, TUESDAY_AT_120)
    assert [(row.level, row.revision) for row in history(desk)] == [(1000, 1), (1100, 2), (1050, 1)]
    sent = [(json.loads(item.payload), item.latest) for item in desk.unsent_messages("mqtt", 10)]
    assert [(body["date"], body["revision"], latest) for body, latest in sent] == [
        ("2024-03-06", 1, True),
        ("2024-03-05", 2, False),
    ]
    assert (entries(desk)[-1].who, entries(desk)[-1].why) == ("tester", "the vendor's mistake")
    load(desk, folder)  # It still has the wrong price.
    assert levels_of(history(desk)) == [1000, 1100, 1050]


def test_a_missed_action_is_taken_in_and_an_applied_one_withdrawn(desk, tmp_path):
    start(desk, tmp_path)
    desk.queue([action(TUE, "A", "split", ratio=2, id="m")])
    correct(desk, Correction(admit=["m"]))
    assert levels_of(history(desk)) == [1000, 1600]
    correct(desk, Correction(cancel=["m"]))
    assert [(row.level, row.revision) for row in history(desk)] == [(1000, 1), (1050, 3)]


def test_a_correction_from_today_leaves_history_alone_and_still_verifies(desk, tmp_path):
    start(desk, tmp_path)
    correct(desk, Correction(actions=[action(TUE, "A", "split", ratio="1.1")]), from_today=True)
    assert desk.unsent_messages("kafka", 10) == []
    trade(desk, WED, A=100, B=50)
    assert [(row.level, row.revision) for row in history(desk)] == [(1000, 1), (1050, 1), (1050, 1)]
    assert differences(desk) == ()
    assert desk.queue([action(MON, "C", "dividend", amount=1)])[0].state == "queued"
    correct(desk, Correction(prices={WED: {"B": Decimal(51)}}), from_today=True)
    trade(desk, THU, A=100, B=50)
    assert differences(desk) == ()
    correct(desk, TUESDAY_AT_120)
    assert levels_of(history(desk)) == [1000, 1160, 1050, 1050]
    assert differences(desk) == ()


@pytest.mark.parametrize("name", ["journal", "facts", "quotes", "books", "editions", "levels"])
def test_the_database_itself_refuses_to_change_a_row(desk, tmp_path, name):
    start(desk, tmp_path)
    own = tables.metadata.tables[name]
    for statement in (own.update().values(id=own.c.id + 100), own.delete()):
        with pytest.raises(LedgerError, match="append-only"), desk.ledger.writing() as connection:
            connection.execute(statement)


@pytest.mark.parametrize(
    ("name", "column", "old", "new", "found"),
    [
        ("quotes", "body", '"110"', '"111"', "from 1050.00 to 1055.00"),
        ("levels", "level", "1050", "1051", "from 1051.00 to 1050.00"),
        ("books", "changes", '"2000"', '"2001"', "has been altered"),
    ],
)
def test_verify_finds_a_row_changed_behind_the_ledgers_back(desk, tmp_path, name, column, old, new, found):
    start(desk, tmp_path)
    own = tables.metadata.tables[name]
    with desk.ledger.writing() as connection:
        trigger = f"{name}_no_update" if connection.dialect.name == "sqlite" else f"append_only ON {name}"
        connection.exec_driver_sql(f"DROP TRIGGER {trigger}")
        connection.execute(own.update().values({column: sa.func.replace(own.c[column], old, new)}))
    assert found in "\n".join(differences(desk))


def test_the_commands_restate_explain_and_verify(indexcalc, tmp_path):
    actions = "date,symbol,type,shares; 2024-03-06,B,shares,2420"
    indexcalc("load", write_folder(tmp_path / "data", actions=actions, **TABLES))
    arguments = "restate", "--price", "2024-03-05,A,120", "--reason", "typo"
    assert "two different closes" in indexcalc(*arguments, "--price", "2024-03-05,A,12", code=2).stderr
    rehearsed = indexcalc(*arguments, "--dry-run").stdout
    assert rehearsed.splitlines()[1] == "2024-03-05,T,price,USD,1050.00,1100.00,2"
    explained = json.loads(indexcalc("explain", "T", TUE, "--json").stdout)
    assert [(row["symbol"], row["points"]) for row in explained["contributions"]] == [("A", 50), ("B", 0)]
    assert explained["after_close"]["shares"][0]["divisor"] == 20
    assert (explained["value_of_a_basis_point"], explained["value_of_a_hundredth_point"]) == (21, 2)
    assert indexcalc("explain", "T", TUE).stdout == indexcalc("explain", "T", TUE, "--folder", "data").stdout
    assert indexcalc(*arguments).stdout == rehearsed
    assert [row["level"] for row in table(indexcalc("history", "--revisions").stdout)] == [
        "1000.00",
        "1050.00",
        "1100.00",
    ]
    assert "no differences" in indexcalc("verify").stderr
    assert "no close on 2024-03-06" in indexcalc("explain", "T", WED, code=2).stderr


RIGHT = {
    "securities": "symbol,shares,country,currency; A,1000,US,USD; B,2000,US,EUR",
    "prices": closes(d0304="A 100, B 50", d0306="A 110, B 50", d0307="A 120"),
    "fx": "date,currency,per_usd; 2024-03-04,EUR,1; 2024-03-07,EUR,0.5",
    "withholding": "country,rate,from; US,0.3,",
    "actions": "date,symbol,type,amount,index; 2024-03-06,A,dividend,2,",
}


@pytest.mark.parametrize(
    "mistakes",
    [
        {"prices": "2024-03-05,A,90"},
        {"fx": "2024-03-06,EUR,2"},
        {"withholding": "US,0.1,2024-03-05"},
        {"holidays": "calendar,date; XNYS,2024-03-05"},
        {"securities": "C,10,US,USD", "prices": "2024-03-04,C,7", "actions": "2024-03-05,C,add,,T"},
    ],
    ids=" ".join,
)
def test_a_whole_folder_withdraws_every_kind_of_row(desk, tmp_path, mistakes):
    indices = index_table(returns='["net"]')
    extended = {name: f"{RIGHT.get(name, '')};{rows}" for name, rows in mistakes.items()}
    load(desk, write_folder(tmp_path / "wrong", indices, **RIGHT | extended))
    right = write_folder(tmp_path / "right", indices, **RIGHT)
    assert unrevised(desk) != calculated(right)
    correct(desk, Correction(folder=read_folder(right, ignore)))
    assert (unrevised(desk), differences(desk)) == (calculated(right), ())


def test_a_correction_says_what_it_does_not_replace(desk, tmp_path, warnings):
    folder = start(desk, tmp_path, actions="date,symbol,type,amount; 2024-03-05,A,dividend,1")
    correct(desk, Correction(prices={TUE: {"A": Decimal(120), "Q": Decimal(1)}}))
    correct(desk, Correction(actions=[action(TUE, "A", "dividend", amount=2)]))
    correct(desk, Correction(folder=read_folder(folder, ignore)))
    assert "no security has the symbol Q" in warnings[0]
    assert "(amount 2) counts as well as the dividend of A on 2024-03-05 (amount 1)" in warnings[1]
    assert warnings[2] == "an operator's 120 for A on 2024-03-05 stands, not the folder's 110"


def test_explain_follows_a_restatement_around_a_close_that_did_not_move(indexcalc, tmp_path):
    prices = closes(d0304="A 100, B 50", d0305="A 110", d0306="A 110")
    indexcalc("load", write_folder(tmp_path / "data", prices=prices))
    indexcalc("restate", "--price", "2024-03-05,A,120", "--reason", "typo")
    explained = json.loads(indexcalc("explain", "T", WED, "--json").stdout)
    assert (explained["previous_levels"], explained["contributions"][0]["points"]) == ({"price": 1100}, -50)
    (tmp_path / "missed.csv").write_text("date,symbol,type,shares\n2024-03-05,B,shares,4000\n")
    indexcalc("restate", "--actions", "missed.csv", "--reason", "missed")
    assert json.loads(indexcalc("explain", "T", MON, "--json").stdout)["after_close"]["after"] == 300
    indexcalc("restate", "--price", "2024-03-06,A,80", "--from-today", "--reason", "typo")
    assert json.loads(indexcalc("explain", "T", WED, "--json").stdout)["market_value"] == 310000
