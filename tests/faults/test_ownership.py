"""Two ledgers with one topic prefix, and two processes with one name."""

import re
import sqlite3

from indexcalc.desk import Desk
from indexcalc.files.folder import read_folder
from indexcalc.settings import Settings
from loadtest.rig import until
from tests.faults.brokers import ask
from tests.service.market import MONDAY, NO_END, level_at, load, tick

SERVE = "serve", "--clock", "feed"


def epoch(rig):
    with sqlite3.connect(rig.folder / "indexcalc.db") as ledger:
        return ledger.execute("select epoch from calculators").fetchone()[0]


def test_a_second_ledger_is_refused_until_it_takes_over_on_purpose(rig):
    folder, other = load(rig), {"store": f"sqlite:///{rig.folder}/other.db"}
    Desk(Settings(**other)).load(read_folder(folder, print))
    mqtt, presences = rig.subscribe("index/#"), rig.subscribe("indexcalc/#")
    first = rig.start(*SERVE, instance="first", **NO_END).ready()

    second = rig.start(*SERVE, instance="a-second", **NO_END | other)
    assert until(second.process.poll) == 2
    assert "belong to another ledger" in second.log
    (rig.folder / "closes.csv").write_text(
        f"date,symbol,close\n{MONDAY},A,11\n{MONDAY},B,20\n{MONDAY},C,50\n"
    )
    assert (
        "belong to another ledger" in rig.run("close", "--prices", "closes.csv", "--publish", **other).stderr
    )
    rig.send("ticks", [tick("A", 11, "14:30:01"), tick("A", 11, "14:31:01")])
    until(lambda: [level for level in mqtt.on("SLOW/price/USD") if level["ts"] == f"{MONDAY}T14:31:00Z"])
    assert rig.read("index-closes") == mqtt.on("/close") == []
    presence = {(said["instance"], said["online"]) for _, said in presences.heard}
    assert (presence, epoch(rig)) == ({("first", True)}, 1)

    assert first.stop() == 0
    flag = re.search(r"--take-over \w+", second.log)[0].split()
    rig.start(*SERVE, *flag, instance="a-second", **NO_END | other).ready()
    assert [close["level"] for close in until(lambda: rig.read("index-closes", index="SLOW"))] == [1010]
    first.start()
    assert until(first.process.poll) == 2


def test_a_ledger_takes_up_topics_that_hold_no_claim_and_a_namesake_gives_way(rig):
    load(rig)
    older = rig.start(*SERVE, instance="calc", **NO_END).ready()
    # As the first release left them: no claim on Kafka, and no id in the ledger.
    until(lambda: older.state["families"]["XNYS"]["phase"] == "live")
    older.kill()
    ask(rig, "delete_topics", [rig.prefix + "indexcalc-calculators"])
    with sqlite3.connect(rig.folder / "indexcalc.db") as ledger:
        ledger.execute("create table if not exists service_values (name, value)")
        ledger.execute("delete from service_values")
    older.start()
    older.ready()

    newer = rig.start(*SERVE, instance="calc", **NO_END)
    until(lambda: "also named calc" in older.state["troubles"].get("group", ""))
    until(lambda: not older.state["families"] and newer.state["ready"])
    settled = epoch(rig)
    for minute in (31, 32, 33):
        rig.send("ticks", [tick("A", 11, f"14:{minute}:01")])
        level_at(rig, f"14:{minute}:00")
    assert (epoch(rig), older.get("/readyz")[0]) == (settled, 503)

    assert newer.stop() == 0
    until(lambda: older.state["ready"] and older.state["families"])
    rig.send("ticks", [tick("A", 11, "14:34:01")])
    assert level_at(rig, "14:34:00")["level"] == 1010
