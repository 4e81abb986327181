"""No action is skipped in silence, whatever happens to its topic."""

import sqlite3
from contextlib import closing

from loadtest.kafka_mishaps import create_topic, delete_topic, open_transaction
from loadtest.rig import record, until
from tests.service.market import MONDAY, NO_END, QUICK, TUESDAY, closes, level_at, load, rows, tick


def split(name, day, ratio=2):
    return {"id": name, "date": f"2024-04-{day:02}", "symbol": "A", "type": "split", "ratio": ratio}


def query(rig, sql):
    with closing(sqlite3.connect(rig.folder / "indexcalc.db", timeout=30)) as ledger, ledger:
        return ledger.execute(sql).fetchall()


def wait_for(rig, *names):
    until(lambda: set(names) <= {key for (key,) in query(rig, "select key from actions")}, f"{names}")


def restarts(rig):
    return len(query(rig, "select id from journal where what like '%read again from its start%'"))


def recreate(rig, kafka, actions):
    delete_topic(kafka.address, rig.prefix + "actions")
    create_topic(kafka.address, rig.prefix + "actions")
    rig.send("actions", actions)


def test_a_recreated_topic_is_read_from_its_start_and_undoes_no_correction(rig, kafka):
    load(rig)
    service = rig.start("serve", "--clock", "feed", **NO_END).ready()
    first = [split("amended", 1), split("cancelled", 2)]
    rig.send("actions", first)
    wait_for(rig, "amended", "cancelled")
    service.kill()
    rig.run("actions", "amend", "amended", "ratio=3")
    rig.run("actions", "cancel", "cancelled")

    recreate(rig, kafka, [split("more-1", 3), split("more-2", 4), *first, split("more-3", 5)])
    service.start()
    service.ready()
    wait_for(rig, "more-1", "more-2", "more-3")
    assert restarts(rig) == 1

    as_many = [split(f"same-{day}", day) for day in range(8, 13)]
    recreate(rig, kafka, as_many)
    wait_for(rig, *(action["id"] for action in as_many))
    recreate(rig, kafka, [first[0], split("fewer", 15)])
    wait_for(rig, "fewer")
    assert restarts(rig) == 3
    until(lambda: service.log.count("was recreated or cut short") == 3)
    until(lambda: service.log.count("is not queued again") == 3)
    listed = {row["id"]: row for row in rows(rig.run("actions", "list", "--all").stdout)}
    assert (listed["amended"]["terms"], listed["cancelled"]["state"]) == ("ratio 3", "cancelled")


def test_a_ledger_that_has_no_topic_id_knows_its_topic_by_the_actions_in_it(rig, kafka):
    load(rig)
    service = rig.start("serve", "--clock", "feed", **NO_END).ready()
    rig.send("actions", [split("old", 1), b"no action", split("refused", 2, ratio=-1)])
    wait_for(rig, "old")

    def upgrade():
        service.kill()
        query(rig, "delete from service_values where name like 'progress on %'")

    upgrade()
    rig.send("actions", [split("next", 3)])
    service.start()
    wait_for(rig, "next")
    assert restarts(rig) == 0

    upgrade()
    recreate(rig, kafka, [split("new", 4), split("old", 1), split("old", 1), split("next", 3)])
    service.start()
    wait_for(rig, "new")
    assert restarts(rig) == 1


def test_the_close_waits_for_an_action_behind_an_open_transaction(rig, kafka):
    load(rig)
    service = rig.start("serve", "--clock", "feed", **QUICK).ready()
    rig.send("ticks", [tick("A", 11, "14:30:01"), tick("A", 11, "14:31:00")])
    level_at(rig, "14:30:45")

    with open_transaction(kafka.address, rig.prefix + "actions", [record(split("aborted", 1))]):
        rig.send("actions", [{"date": TUESDAY, "symbol": "C", "type": "split", "ratio": "2:1"}])
        rig.send("ticks", closes(MONDAY, A=12, B=21, C=49))

        def close_waits():
            state = service.state
            causes = state["troubles"].get("books XNYS", ""), str(state["families"])
            return any("open transaction" in cause for cause in causes) or rig.read("index-closes")

        until(close_waits)
        assert not rig.read("index-closes")
        until(lambda: service.get("/readyz")[0] == 503)
    rig.send("ticks", [tick("C", 25, "15:00:00", TUESDAY), tick("C", 25, "15:01:00", TUESDAY)])
    assert level_at(rig, "15:00:00", day=TUESDAY)["level"] == (100 * 12 + 200 * 21 + 200 * 25) / 10
    assert not query(rig, "select id from actions where key = 'aborted'")
