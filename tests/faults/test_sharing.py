"""Several calculators on one PostgreSQL ledger."""

import datetime as dt

import pytest

from indexcalc.ledger import checkpoints
from indexcalc.ledger.checkpoints import Checkpoint
from indexcalc.ledger.database import Ledger, LedgerError
from loadtest.rig import until
from tests.service.market import MONDAY, QUICK, closes, level_at, load, tick


def test_two_calculators_share_the_families_and_one_closes_both_past_the_lock_of_the_other(rig, postgres_url):
    rig.settings["store"] = postgres_url
    load(rig, indices=(("SLOW", "XNYS", "15s"), ("TORONTO", "XTSE", "15s")))
    one, two = (rig.start("serve", "--clock", "feed", instance=name, **QUICK) for name in ("one", "two"))
    until(lambda: all(s["ready"] and len(s["families"]) == 1 for s in (one.state, two.state)))
    assert one.state["families"].keys() | two.state["families"].keys() == {"XNYS", "XTSE"}
    rig.send("ticks", [tick("A", 11, "14:30:01"), tick("A", 11, "14:31:01")])
    assert [level_at(rig, "14:31:00", index)["level"] for index in ("SLOW", "TORONTO")] == [1010, 1010]

    # What the database sees of a calculator that froze, or lost its power, within a transaction.
    frozen = Ledger(postgres_url)
    checkpoints.name_sessions(frozen, "one")
    with pytest.raises(LedgerError), frozen.writing():
        assert one.stop() == 0
        rig.send("ticks", closes(MONDAY, A=12, B=21, C=49))
        until(lambda: len(rig.read("index-closes")) >= 2)
    assert {(c["index"], c["level"]) for c in rig.read("index-closes")} == {("SLOW", 1030), ("TORONTO", 1030)}
    assert "a transaction that one had left open" in two.log


def test_a_former_owner_cannot_overwrite_the_checkpoint_of_its_successor(postgres_url):
    ledger = Ledger(postgres_url)
    former, successor = (checkpoints.claim(ledger, "XNYS", name) for name in ("one", "two"))
    old, new = (Checkpoint(dt.date(2024, 3, day), {}, {}, {}) for day in (4, 5))
    assert checkpoints.save(ledger, successor, new)
    assert not checkpoints.save(ledger, former, old)
    with ledger.reading() as connection:
        assert checkpoints.latest(connection, "XNYS") == (successor, new)


def test_a_calculator_evicts_its_own_name_only_from_before_its_start(postgres_url):
    ledger = Ledger(postgres_url)
    checkpoints.name_sessions(ledger, "one")
    with pytest.raises(LedgerError), ledger.writing() as connection:
        assert checkpoints.evict(ledger, "two", 0) == checkpoints.evict(ledger, "one", 3_600) == 0
        assert checkpoints.evict(ledger, "one", 0) == 1
        connection.exec_driver_sql("SELECT pg_sleep(30)")
