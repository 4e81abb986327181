from deploy.stack.servers import HOST, free_port
from indexcalc.desk.live_commands import held_prices, instruct
from indexcalc.service.publish.close_messages import announce
from loadtest.rig import until
from tests.service.market import MONDAY, NO_END, QUICK, TUESDAY, closes, desk_of, level_at, load, tick


def test_an_operator_releases_overrides_renames_and_suspends_on_the_record(rig):
    load(rig)
    desk = desk_of(rig)
    service = rig.start("serve", "--clock", "feed", tick_partitions=1, **QUICK).ready()

    def tell(*instruction):
        (order,) = instruct(desk, *instruction, "a good reason", 30)
        assert not order.open
        return order.refusal

    def level_after(minute, *ticks):
        rig.send("ticks", [*ticks, tick("C", 50, f"{minute}:01")])
        level = level_at(rig, f"{minute}:00")
        return level["level"], level["status"]

    assert level_after("14:31", tick("A", 20, "14:30:50")) == (1000, "held")
    assert [(price.symbol, price.held) for price in until(lambda: held_prices(desk))] == [("A", 20)]
    assert tell("release", "B", "") == "no price of it is held"
    assert rig.run("live", "release", "A", "--reason", "takeover bid").stdout == f"XNYS {MONDAY}: done\n"
    assert level_after("14:32")[0] == 1100
    assert tell("override", "B", "21") is None
    assert level_after("14:33")[0] == 1120
    assert tell("rename", "B", "BB") is None

    service.kill()
    service.start()
    assert level_after("14:34", tick("BB", 22, "14:33:30"))[0] == 1140
    assert tell("suspend", "SLOW", "") is None
    rig.send("ticks", closes(MONDAY, A=11, BB=22, C=50))
    until(lambda: rig.read("index-closes"))
    assert rig.read("index-levels", index="SLOW")[-1]["ts"] == f"{MONDAY}T14:34:15Z"

    rig.send("ticks", [tick("C", 50, "14:31:01", TUESDAY)])
    assert level_at(rig, "14:30:00", day=TUESDAY)["status"] == "suspended"
    assert tell("resume", "SLOW", "") is None
    rig.send("ticks", [tick("C", 51, "14:32:01", TUESDAY)])
    assert level_at(rig, "14:32:00", day=TUESDAY)["level"] == 1050
    assert "takeover bid" in rig.run("journal").stdout


def test_a_late_action_that_the_operator_applies_reaches_the_live_level(rig):
    load(rig)
    rig.start("serve", "--clock", "feed", **NO_END).ready()
    rig.send("ticks", [tick("C", 25.5, "14:30:01"), tick("A", 10, "14:31:01")])
    assert level_at(rig, "14:31:00")["status"] == "held"
    rig.send("actions", [{"id": "x1", "date": MONDAY, "symbol": "C", "type": "split", "ratio": 2}])
    until(lambda: desk_of(rig).status().families["XNYS"].late_actions)
    rig.run("actions", "apply", "x1", "--reason", "missed by the vendor")
    until(lambda: rig.read("index-levels", index="FAST")[-1]["level"] == 1010)


def test_a_close_is_announced_with_no_service_up(rig):
    load(rig)
    desk, mqtt = desk_of(rig), rig.subscribe("index/#")
    (rig.folder / "closes.csv").write_text(
        f"date,symbol,close\n{MONDAY},A,11\n{MONDAY},B,20\n{MONDAY},C,50\n"
    )
    rig.run("close", "--prices", "closes.csv")
    assert not announce(desk.settings.model_copy(update={"kafka": f"{HOST}:{free_port()}"}), desk, 30)
    assert announce(desk.settings, desk, 30)
    assert [close["level"] for close in rig.read("index-closes")] == [1010, 1010]
    until(lambda: mqtt.on("/close") == rig.read("index-closes"))
