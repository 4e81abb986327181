"""Ticks in, levels and closes out, through the real brokers."""

import asyncio
import json

import pytest

from loadtest.rig import until
from tests.service.market import MONDAY, QUICK, TUESDAY, closes, level_at, load, rows, tick


def essence(levels):
    return [
        (level["index"], level["return"], level["ts"], level["level"], level["status"]) for level in levels
    ]


def replayed(rig, case):
    (ticks,) = case.glob("ticks*")
    levels = [json.loads(line) for line in rig.run("replay", case, ticks).stdout.splitlines()]
    day = levels[0]["ts"][:10]
    before = max(row["date"] for row in rows((case / "prices.csv").read_text()) if row["date"] < day)
    rig.run("load", case, "--until", before)
    return ticks, levels


def test_a_shanghai_day_gives_the_levels_of_replay_on_both_brokers(rig, shared):
    ticks, expected = replayed(rig, shared / "cases/sse50-2025")
    mqtt = rig.subscribe("index/#")
    service = rig.start("serve", "--clock", "feed").ready()
    rig.run("feed", ticks)
    (close,) = until(lambda: mqtt.on("/close"))
    until(lambda: len(mqtt.on("/CNY")) >= 1002)
    assert len(expected) == 1002
    assert essence(rig.read("index-levels")) == essence(mqtt.on("/CNY")) == essence(expected)
    assert (expected[0]["level"], close["level"]) == (3005.74, 3003.02)
    assert until(lambda: rig.read("index-closes")) == [close]
    assert service.stop() == 0


def test_a_new_york_day_fed_before_the_start_ends_at_the_last_level_of_replay(rig, shared):
    ticks, expected = replayed(rig, shared / "cases/adr-2025")
    mqtt = rig.subscribe("index/#")
    rig.run("feed", ticks)
    rig.start("serve", "--clock", "feed", **QUICK).ready()
    until(lambda: rig.read("index-closes"))
    last = rig.read("index-levels")[-1]
    assert (last["level"], last["as_of"]) == (expected[-1]["level"], expected[-1]["as_of"])
    until(lambda: mqtt.on("/USD")[-1:] == [last])


@pytest.mark.parametrize(("back_to_back", "fast_path"), [(False, True), (True, True), (False, False)])
def test_two_days_with_an_action_between_them_close_as_calc_does(rig, back_to_back, fast_path):
    rig.settings["kafka_fast_path"] = fast_path
    folder = load(rig)
    rig.start("serve", "--clock", "feed", **QUICK | {"feed_idle_s": 5 if back_to_back else 1.5}).ready()
    rig.send("ticks", [tick("A", 11, "15:00:00"), *closes(MONDAY, A=12, B=21, C=49)])
    if not back_to_back:
        until(lambda: len(rig.read("index-closes")) == 2)
    rig.send("actions", [{"date": TUESDAY, "symbol": "C", "type": "split", "ratio": "2:1"}])
    rig.send("ticks", [tick("C", 25, "15:00:00", TUESDAY), *closes(TUESDAY, A=12.5, B=21, C=26)])
    until(lambda: len(rig.read("index-closes")) == 4)

    assert [close["level"] for close in rig.read("index-closes", index="SLOW")] == [1030, 1065]
    assert [level_at(rig, time, day=TUESDAY)["level"] for time in ("14:30:00", "15:00:00")] == [1030, 1040]
    assert len(rig.read("index-levels", index="SLOW")) == 2 * 1601
    assert not rig.read("rejects")
    with (folder / "prices.csv").open("a") as prices:
        prices.write(f"{MONDAY},A,12\n{MONDAY},B,21\n{MONDAY},C,49\n")
        prices.write(f"{TUESDAY},A,12.5\n{TUESDAY},B,21\n{TUESDAY},C,26\n")
    (folder / "actions.csv").write_text(f"date,symbol,type,ratio\n{TUESDAY},C,split,2\n")
    assert rig.run("history", "--decimals", 14).stdout == rig.run("calc", folder, "--decimals", 14).stdout
    until(lambda: list((rig.folder / "indexcalc-files").glob(f"**/*{TUESDAY}*")))


def test_bad_ticks_and_actions_are_reported_and_stop_nothing(rig):
    load(rig)
    service = rig.start("serve", "--clock", "feed", max_record_bytes=4_096, **QUICK).ready()
    bad = [
        b"{not json",
        tick("A", -1, "15:00:00"),
        tick("Z", 1, "15:00:00"),
        tick("A", 9, "15:00:00", "2031-01-06"),
    ]
    good = [tick("A", 11, "15:00:01"), tick("B", 2000, "15:00:02"), tick("C", 50, "15:01:00")]
    rig.send("ticks", [*bad, *good], partition=0)
    rig.send("actions", [b"[", {"date": TUESDAY, "symbol": "Z", "type": "split", "ratio": 2}])

    level = level_at(rig, "15:00:15")
    assert (level["level"], level["status"]) == (1010, "held")
    until(lambda: len(rig.read("rejects")) == 7)
    assert sorted((reject["reason"], reject["offset"]) for reject in rig.read("rejects")) == [
        ("bad_action", 0), ("bad_action", 1), ("bad_price", 1), ("future", 3),
        ("held", 5), ("malformed", 0), ("unknown_symbol", 2),
    ]  # fmt: skip
    assert 'indexcalc_rejects_total{reason="malformed"} 1.0' in service.get("/metrics")[1]

    rig.send("ticks", [b" " * 5_000 + b"{}", b"[" * 2_000 + b"]" * 2_000, tick("A" * 65, 1, "15:01:00")], 0)
    until(lambda: len(rig.read("rejects")) == 10)
    assert sorted(reject["offset"] for reject in rig.read("rejects")[7:]) == [7, 8, 9]

    rig.send("ticks", [b"junk"] * 30_000, partition=0)
    until(lambda: 'reason="malformed"} 30002.0' in service.get("/metrics")[1])
    assert len(rig.read("rejects")) < 3_000


def test_a_close_that_waits_blocks_no_other_family_and_goes_on_once_the_operator_acts(rig):
    load(rig, indices=(("SLOW", "XNYS", "15s"), ("LONDON", "XLON", "15s")))
    service = rig.start("serve", "--clock", "feed", **QUICK).ready()
    rig.send("ticks", closes(MONDAY, A=12, B=21, C=49))  # After London's deadline.
    assert [close["index"] for close in until(lambda: rig.read("index-closes"))] == ["SLOW"]
    until(lambda: service.state["families"]["XLON"]["phase"] == "waiting")
    assert "the close of 2024-03-04 waits" in service.log

    rig.send("ticks", [tick("A", 11, "09:00:00", TUESDAY), tick("A", 11, "09:01:00", TUESDAY)])
    rig.run("close", "--family", "XLON", "--date", MONDAY, "--force", "--reason", "no trade all day")
    assert level_at(rig, "09:00:15", "LONDON", TUESDAY)["level"] == 1010
    assert until(lambda: rig.read("index-closes", index="LONDON"))[0]["level"] == 1000


def test_a_quiet_partition_does_not_hold_up_one_that_is_paused_at_its_end(rig):
    load(rig)
    asyncio.run(rig.kafka.create_topics({rig.prefix + "ticks": 2}))
    rig.send("ticks", [tick("A", 11, "14:30:20"), *[tick("A", 12, "14:30:30.100")] * 200], 0)
    rig.start("serve", "--clock", "feed", max_queued_ticks=100, tick_partitions=2, **QUICK).ready()
    assert level_at(rig, "14:30:30")["level"] == 1010
    rig.send("ticks", [tick("A", 12, f"14:{31 + n // 60}:{n % 60:02}") for n in range(600)], 0)
    assert level_at(rig, "14:40:45")["level"] == 1020
