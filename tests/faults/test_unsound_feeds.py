"""Feeds that block, stop, lag or run ahead, through real Kafka."""

import asyncio
import datetime as dt
import time

from loadtest.kafka_mishaps import create_topic, open_transaction
from loadtest.rig import record, until
from tests.service.market import MONDAY, QUICK, closes, level_at, load, rows, tick, write_folder


def family(service, name="XNYS"):
    return service.state["families"].get(name) or {"phase": None, "reasons": []}


def close_of(rig):
    return until(lambda: rig.read("index-closes", index="SLOW"), "the close")[0]["level"]


def clock(second):
    return f"{dt.datetime(2024, 3, 4, 14, 30, tzinfo=dt.UTC) + dt.timedelta(seconds=second):%H:%M:%S}"


def test_behind_an_open_transaction_levels_say_so_and_the_close_waits(rig):
    load(rig)
    address, topic = rig.settings["kafka"], rig.prefix + "ticks"
    create_topic(address, topic, 2)
    rig.send("ticks", [tick("A", 10, "14:30:01"), tick("C", 50, "14:30:01")], 0)
    rig.send("ticks", [tick("B", 20, "14:30:01")], 1)
    with open_transaction(address, topic, [record(tick("B", 24, "14:30:20"))], 1):
        rig.send("ticks", [tick("B", 21, "14:31:00")], 1)
        rig.send("ticks", [tick("A", 11, "14:31:00"), tick("C", 50, "21:00:00")], 0)
        service = rig.start("serve", "--clock", "feed", **QUICK).ready()
        level = level_at(rig, "14:31:15")
        assert (level["status"], level["reasons"]) == ("partial", ["source_blocked"])
        until(lambda: family(service)["phase"] == "waiting", "the close to wait")
        assert any("source_blocked" in reason for reason in family(service)["reasons"])
        assert rig.read("index-closes") == []
    assert close_of(rig) == (100 * 11 + 200 * 21 + 100 * 50) / 10


def test_a_stopped_producer_and_a_stopped_rate_are_named_and_the_close_waits_for_prices(rig):
    folder = write_folder(rig.folder / "data")
    (folder / "securities.csv").write_text("symbol,shares,currency\nA,100,EUR\nB,200,USD\nC,100,USD\n")
    (folder / "fx.csv").write_text("date,currency,per_usd\n2024-03-01,EUR,1\n")
    rig.run("load", folder)
    create_topic(rig.settings["kafka"], rig.prefix + "ticks", 3)

    def steady(until_s, **prices):
        return [tick(s, price, clock(n)) for n in range(0, until_s, 5) for s, price in prices.items()]

    rig.send("ticks", steady(23_401, A=11), 0)
    rig.send("ticks", steady(120, B=21, C=50), 1)
    rig.send("ticks", steady(600, USDEUR=1), 2)
    service = rig.start("serve", "--clock", "feed", **QUICK).ready()
    until(lambda: family(service)["phase"] == "waiting", "the close to wait")
    reasons = {level["ts"][11:19]: level["reasons"] for level in rig.read("index-levels", index="SLOW")}
    assert [reasons[clock(second)] for second in (105, 195, 210, 675, 690)] == [
        [], [], ["source_silent"], ["source_silent"], ["source_silent", "fx_silent"]
    ]  # fmt: skip
    assert rig.read("index-levels", index="FAST")[-1]["status"] != "live"
    assert rig.read("index-closes") == []

    (rig.folder / "closes.csv").write_text(f"date,symbol,close\n{MONDAY},B,22\n{MONDAY},C,51\n")
    assert "fx_silent" in rig.run("close", "--prices", "closes.csv", code=1).stderr
    (rig.folder / "rates.csv").write_text(f"date,currency,per_usd\n{MONDAY},EUR,0.8\n")
    rig.run("close", "--fx", "rates.csv", "--date", MONDAY)
    assert close_of(rig) == (100 * 11 / 0.8 + 200 * 22 + 100 * 51) / 10


def test_a_missing_split_is_held_until_it_is_entered(rig):
    load(rig)
    service = rig.start("serve", "--clock", "feed", **QUICK).ready()
    prints = [tick("C", 5.1, f"14:30:0{second}") for second in range(1, 5)]
    rig.send("ticks", [*prints, tick("A", 10, "14:30:05"), tick("B", 20, "14:30:16")])
    level = level_at(rig, "14:30:15")
    assert (level["level"], level["status"], level["reasons"][0]) == (1000, "held", "suspected_split")
    until(lambda: "suspected_split" in family(service)["reasons"], "/readyz to say so")
    assert until(lambda: rows(rig.run("live", "held").stdout))[0]["symbol"] == "C"

    rig.run("actions", "add", f"date={MONDAY}", "symbol=C", "type=split", "ratio=10:1", "id=c")
    rig.run("actions", "apply", "c")
    until(lambda: "took the rebuilt book" in service.log, "the new book")
    rig.send("ticks", closes(MONDAY, A=10, B=20, C=5.2))
    level = level_at(rig, "14:30:30")
    assert (level["level"], level["status"], level["reasons"]) == (1010, "live", [])
    assert close_of(rig) == 1020


def on_the_wall_clock(rig, **settings):
    until(lambda: 30 < time.time() % 86_400 < 86_400 - 150, timeout_s=200)
    yesterday = dt.datetime.now(dt.UTC).date() - dt.timedelta(days=1)
    load(rig, base=str(yesterday), indices=(("SLOW", "24/7", "5s"),))
    create_topic(rig.settings["kafka"], rig.prefix + "ticks", 1)
    service = rig.start("serve", **settings).ready()
    until(lambda: rig.read("index-levels", late=False), "the day's missed levels", 120)
    return service


def stream(rig, seconds, ticks_at):
    """Sends `ticks_at(now)` five times a second. Returns each tick with the time when Kafka had it."""

    async def send():
        writer, sent, end = await rig.kafka.writer(), [], time.time() + seconds
        while (now := round(time.time(), 3)) < end:
            ticks = ticks_at(now)
            await writer.write(rig.prefix + "ticks", list(map(record, ticks)))
            sent += [(time.time(), one) for one in ticks]
            await asyncio.sleep(0.2)
        await writer.close()
        return sent

    return asyncio.run(send())


def rising(now, behind_s=0):
    prices = {"A": 10, "B": 20, "C": round(50 + now % 100 / 100, 5)}
    return [{"symbol": symbol, "price": price, "ts": now - behind_s} for symbol, price in prices.items()]


def levels_between(rig, first, last):
    def timed():
        found = [(dt.datetime.fromisoformat(one["ts"]).timestamp(), one) for one in rig.read("index-levels")]
        return found if found[-1][0] + 5 > last else None

    return [(at, level) for at, level in until(timed, "the levels") if first <= at <= last]


def assert_right_and_live(levels, sent):
    assert levels
    for at, level in levels:
        price = max((one["ts"], one["price"]) for _, one in sent if one["symbol"] == "C" and one["ts"] <= at)[
            1
        ]
        assert (level["level"], level["status"]) == (round((5000 + 100 * price) / 10, 4), "live")


def test_ticks_stamped_ahead_hold_back_no_others_and_a_feed_that_falls_behind_says_so(rig):
    on_the_wall_clock(rig, grace_ms=2000, live_decimals=4)
    sent = stream(rig, 8, lambda now: [{"symbol": "STRAY", "price": 1, "ts": now + 4.5}, *rising(now)])
    start, end = sent[1][1]["ts"], sent[-1][1]["ts"]
    assert_right_and_live(levels_between(rig, start, end), sent)

    until(lambda: time.time() > end + 4)
    sent = stream(rig, 11, lambda now: rising(now, behind_s=4))
    levels = levels_between(rig, sent[0][0] + 3, sent[-1][0] - 2)
    assert {(level["status"], *level["reasons"]) for _, level in levels} == {("partial", "feed_delayed")}


def test_a_feed_that_is_delayed_by_contract_gives_levels_for_their_own_time(rig):
    on_the_wall_clock(rig, grace_ms=2000, live_decimals=4, feed_delay_s=20)
    sent = stream(rig, 7, lambda now: rising(now, behind_s=20))
    levels = levels_between(rig, sent[0][1]["ts"], sent[-1][1]["ts"])
    assert_right_and_live(levels, sent)
    assert not any(level["late"] for _, level in levels)


def test_a_producer_that_does_not_start_on_the_second_day_is_named_and_so_is_a_late_action(rig):
    load(rig)
    create_topic(rig.settings["kafka"], rig.prefix + "ticks", 2)
    times, tuesday = [clock(second) for second in range(0, 23_401, 30)], "2024-03-05"
    rig.send("ticks", [tick(s, price, at) for at in times for s, price in (("B", 20), ("C", 50))], 0)
    rig.send("ticks", [tick("A", 10, at) for at in times], 1)
    service = rig.start("serve", "--clock", "feed", **QUICK).ready()
    assert close_of(rig) == 1000

    def send_tuesday(times):
        rig.send("ticks", [tick(s, p, at, tuesday) for at in times for s, p in (("B", 20), ("C", 50))], 0)

    send_tuesday(times[:20])
    until(lambda: family(service)["reasons"] == ["source_silent"], "the missing producer")
    rig.run("actions", "add", f"date={tuesday}", "symbol=C", "type=special_dividend", "amount=5", "id=c")
    until(lambda: "action_late" in family(service)["reasons"], "the late action")
    rig.run("actions", "apply", "c")
    until(lambda: family(service)["reasons"] == ["source_silent"], "the new book")
    send_tuesday(times[20:])
    until(lambda: family(service)["phase"] == "waiting", "the close to wait")
    assert any("no official close for A" in reason for reason in family(service)["reasons"])
