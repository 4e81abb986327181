"""The ledger goes back, or loses its checkpoint, and the levels on the brokers do not."""

import contextlib
import datetime as dt
import io
import json
import sqlite3
import time

import numpy as np
import pytest

from indexcalc.ledger import checkpoints
from indexcalc.ledger.checkpoints import Checkpoint
from indexcalc.ledger.database import Ledger
from loadtest.rig import until
from tests.faults.brokers import create
from tests.service.market import MONDAY, NO_END, QUICK, TUESDAY, closes, desk_of, level_at, load, tick

SERVE = "serve", "--clock", "feed"
WEDNESDAY = "2024-03-06"


def sql(path, statement, *values):
    with contextlib.closing(sqlite3.connect(path)) as ledger, ledger:
        return ledger.execute(statement, values).fetchone()


def places(levels):
    return [(dt.datetime.fromisoformat(level["ts"]), level["seq"]) for level in levels]


def assert_in_order(rig, mqtt=None):
    for index in ("SLOW", "FAST"):
        on_kafka = places(rig.read("index-levels", index=index))
        assert on_kafka == sorted(set(on_kafka))
        if mqtt:
            until(lambda i=index, last=on_kafka[-1:]: places(mqtt.on(f"{i}/price/USD"))[-1:] == last)
            assert (heard := places(mqtt.on(f"{index}/price/USD"))) == sorted(heard)


def test_after_a_restore_no_level_goes_back_and_a_close_that_differs_is_reported(rig):
    load(rig, indices=(("SLOW", "XNYS", "60s"), ("FAST", "XNYS", "continuous")))
    ledger, backup = rig.folder / "indexcalc.db", rig.folder / "backup.db"
    sql(ledger, "vacuum into ?", str(backup))  # From before the service first ran.
    mqtt = rig.subscribe("index/#")
    service = rig.start(*SERVE, tick_partitions=1, **QUICK).ready()
    (rig.folder / "closes.csv").write_text(
        f"date,symbol,close\n{MONDAY},A,13\n{MONDAY},B,20\n{MONDAY},C,50\n"
    )
    rig.send("ticks", [tick("A", 11, "14:30:01"), tick("A", 11, "14:31:01")])
    level_at(rig, "14:31:00")
    rig.run("close", "--prices", "closes.csv", "--no-publish")  # The backup will not have these prices.
    until(lambda: rig.read("index-closes"))
    later = [*closes(MONDAY, A=12, B=20, C=50), *closes(TUESDAY, A=12, B=21, C=50)]
    rig.send("ticks", [*later, tick("A", 12, "14:31:01", WEDNESDAY)])
    level_at(rig, "14:31:00", day=WEDNESDAY)
    assert service.stop() == 0

    for file in rig.folder.glob("indexcalc.db*"):
        file.unlink()
    backup.rename(ledger)
    service.start()
    rig.send("ticks", [tick("A", 11, "14:32:01", WEDNESDAY), tick("A", 11, "14:33:01", WEDNESDAY)])
    assert level_at(rig, "14:33:00", day=WEDNESDAY)["level"] == 1030
    assert_in_order(rig, mqtt)
    until(lambda: len(rig.read("rejects", reason="close_conflict")) == 2)
    assert (
        f"SLOW price USD {MONDAY} went out as 1020.0 in revision 1, but consumers keep 1030.0" in service.log
    )


def test_a_level_from_the_future_does_not_silence_the_wall_clock(rig):
    until(lambda: 5 < time.time() % 86_400 < 86_400 - 90, timeout_s=100)
    today = dt.datetime.now(dt.UTC).date()
    load(rig, base=str(today - dt.timedelta(days=1)), indices=(("FAST", "24/7", "continuous"),))
    create(rig, "index-levels", 1)
    mistake = {
        "index": "FAST",
        "return": "price",
        "currency": "USD",
        "ts": f"{today}T23:59:59Z",
        "seq": 10**9,
    }
    rig.send("index-levels", [json.dumps(mistake, separators=(",", ":")).encode()])
    # A checkpoint of a future day, whose offsets are past today's tick.
    create(rig, "ticks", 1)
    rig.send("ticks", [{"symbol": "A", "price": 11, "ts": time.time()}])
    desk, past = desk_of(rig), {f"{rig.prefix}ticks/0": 1}
    owner = checkpoints.claim(desk.ledger, "24_7", "former")
    checkpoints.save(desk.ledger, owner, Checkpoint(today + dt.timedelta(days=251), past, past, {}))
    rig.start("serve")
    level = until(lambda: rig.read("index-levels", level=1010))[0]
    assert level["ts"] < mistake["ts"]


@pytest.mark.parametrize("clock", ["feed", "wall"])
def test_a_running_service_takes_a_reopened_day_up_from_its_first_tick(rig, clock):
    if clock == "wall":
        until(lambda: 5 < time.time() % 86_400 < 86_400 - 180, timeout_s=190)
    day = dt.datetime.now(dt.UTC).date() if clock == "wall" else dt.date.fromisoformat(TUESDAY)
    base, indices = day - dt.timedelta(days=1), (("SLOW", "24/7", "60s"), ("FAST", "24/7", "continuous"))
    load(rig, base=str(base), indices=indices)
    mqtt, minutes = rig.subscribe("index/#"), iter(range(10, 60))

    def trade(symbol, price):
        ts = time.time() if clock == "wall" else f"{day}T00:{next(minutes)}:01Z"
        rig.send("ticks", [{"symbol": symbol, "price": price, "ts": ts}])

    def calculates(date):
        return service.state["families"].get("24_7", {}).get("date") == str(date)

    service = rig.start("serve", "--clock", clock, tick_partitions=1, **NO_END).ready()
    trade("A", 11)
    until(lambda: rig.read("index-levels", index="FAST", level=1010))
    (rig.folder / "closes.csv").write_text(f"date,symbol,close\n{day},A,12\n{day},B,20\n{day},C,50\n")
    rig.run("close", "--prices", "closes.csv", "--allow-future", "--no-publish")
    until(lambda: calculates(day + dt.timedelta(days=1)))
    trade("B", 21)  # The next day's calculator drops it.

    rig.run("reopen", day, "--reason", "closed by mistake")
    until(lambda: calculates(day))
    trade("C", 51)
    until(lambda: rig.read("index-levels", index="FAST")[-1]["level"] == 1040)
    assert_in_order(rig, mqtt)


def with_header(snapshot, change):
    arrays = dict(np.load(io.BytesIO(snapshot)))
    header = json.dumps(change(json.loads(arrays["header"].tobytes()))).encode()
    np.savez(buffer := io.BytesIO(), **arrays | {"header": np.frombuffer(header, np.uint8)})
    return buffer.getvalue()


def test_a_checkpoint_that_cannot_be_used_makes_the_day_be_read_again(rig):
    load(rig)
    ledger, mqtt = rig.folder / "indexcalc.db", rig.subscribe("index/#")
    service = rig.start(*SERVE, tick_partitions=1, **NO_END).ready()
    rig.send("ticks", [tick("A", 11, "14:30:01"), tick("B", 20, "14:31:01")])
    level_at(rig, "14:31:00")
    damages = (
        ("progress", lambda progress: json.dumps(json.loads(progress) | {"colour": "blue"})),
        ("snapshot", lambda snapshot: with_header(snapshot, lambda header: header | {"facts": {}})),
    )
    for count, (column, damage) in enumerate(damages, start=1):
        assert service.stop() == 0
        (sound,) = sql(ledger, f"select {column} from calculators")
        sql(ledger, f"update calculators set {column} = ?", damage(sound))
        service.start()
        rig.send("ticks", [tick("B", 20, f"14:3{count + 1}:01")])
        assert level_at(rig, f"14:3{count + 1}:00")["level"] == 1010
        assert service.log.count("read again from its first tick") == count
    assert len(rig.read("index-levels", index="SLOW")) == 13
    assert_in_order(rig, mqtt)


@pytest.mark.parametrize(
    "damage",
    [
        lambda progress: progress | {"colour": "blue"},
        lambda progress: {key: value for key, value in progress.items() if key != "day_offsets"},
        lambda progress: {key: value for key, value in progress.items() if key != "gaps"},
        lambda progress: progress | {"date": "Monday"},
        lambda progress: progress | {"clock_ns": "7"},
        lambda progress: progress | {"day_offsets": {"ticks": 1}},
        lambda progress: progress | {"next_day_offsets": {"ticks/0": -1}},
        lambda progress: progress | {"last_records": {"ticks/0": [1]}},
        lambda progress: progress | {"held": [["A"]]},
        lambda progress: [progress],
        lambda progress: b"\xff{",
    ],
)
def test_a_damaged_checkpoint_counts_as_none(tmp_path, damage):
    path = tmp_path / "ledger.db"
    ledger = Ledger(f"sqlite:///{path}")
    owner = checkpoints.claim(ledger, "XNYS", "one")
    sound = Checkpoint(dt.date(2024, 3, 4), {"ticks/0": 1}, {"ticks/0": 2}, {}, snapshot=b"\xff")
    checkpoints.save(ledger, owner, sound)
    with ledger.reading() as connection:
        assert checkpoints.latest(connection, "XNYS") == (owner, sound)
    damaged = damage(json.loads(sql(path, "select progress from calculators")[0]))
    text = damaged if isinstance(damaged, bytes) else json.dumps(damaged)
    sql(path, "update calculators set progress = cast(? as text)", text)
    with ledger.reading() as connection:
        assert checkpoints.latest(connection, "XNYS") == (owner, None)
