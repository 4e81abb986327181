"""A user whom Mosquitto's ACL forbids some of what the service does."""

import asyncio
import contextlib

import pytest

from indexcalc.brokers.connection_settings import ConnectionSettings
from indexcalc.brokers.interfaces import BrokerError, Message
from indexcalc.brokers.mqtt.client import Mqtt
from loadtest.rig import Rig, until
from tests.faults.mosquitto import guarded_mosquitto, only_311
from tests.service.market import MONDAY, NO_END, TUESDAY, closes, desk_of, load, tick


@pytest.fixture
def broker():
    with guarded_mosquitto() as server:
        yield server


def trade_a_day(rig, day, price):
    ticks = [tick("A", price, "14:30:01", day), *closes(day, A=price, B=20, C=50)]
    rig.send("ticks", [*ticks, *(tick(symbol, 1, "22:15:05", day) for symbol in "ABC")])


@pytest.mark.parametrize("version", ["5", "3.1.1"])
def test_refused_topics_are_named_and_their_closes_wait_while_the_others_go_on(
    broker, kafka, tmp_path, version
):
    with (
        only_311(broker.address) if version == "3.1.1" else contextlib.nullcontext(broker.address) as address,
        Rig(tmp_path, kafka.address, broker.address).running() as rig,
    ):
        load(rig, indices=(("FAST", "XNYS", "continuous"), ("SLOW", "XNYS", "continuous")))
        desk, heard = desk_of(rig), rig.subscribe("index/#")
        broker.allow("read #")
        service = rig.start("serve", "--clock", "feed", mqtt=address, mqtt_username="desk", **NO_END)
        until(
            lambda: "does not let desk publish" in service.state["troubles"].get("mqtt XNYS", ""),
            timeout_s=30,
        )
        assert service.get("/readyz")[0] == 503

        broker.allow("read #", f"readwrite {rig.prefix}indexcalc/#", f"readwrite {rig.prefix}index/SLOW/#")
        trade_a_day(rig, MONDAY, 11)
        trade_a_day(rig, TUESDAY, 12)
        until(lambda: [close["level"] for close in heard.on("SLOW/price/USD/close")] == [1010, 1020])
        for part, topic in (("mqtt XNYS", "FAST/price/USD"), ("mqtt closes", "FAST/price/USD/close")):
            until(lambda p=part, t=topic: service.state["troubles"].get(p, "").endswith(t), part)
            assert service.state["troubles"][part] in service.log
        assert heard.on("SLOW/price/USD")[-1]["level"] == 1020
        assert not [topic for topic, _ in heard.heard if "FAST" in topic]
        assert [close.index for close in desk.unsent_messages("mqtt", 10)].count("FAST") == 2

        broker.allow("readwrite #")
        service.ready()
        until(lambda: not desk.unsent_messages("mqtt", 10))
        until(lambda: [close["level"] for close in heard.on("FAST/price/USD/close")][-2:] == [1010, 1020])
        until(lambda: heard.on("FAST/price/USD")[-1:] == rig.read("index-levels", index="FAST")[-1:])
        assert "Traceback" not in service.log


def test_a_user_who_may_only_write_is_warned_and_a_command_keeps_a_refused_close(broker, kafka, tmp_path):
    with Rig(tmp_path, kafka.address, broker.address, mqtt_username="desk").running() as rig:
        load(rig)
        desk, heard = desk_of(rig), rig.subscribe("index/#")
        broker.allow("read #")
        (tmp_path / "p.csv").write_text(f"date,symbol,close\n{MONDAY},A,11\n{MONDAY},B,20\n{MONDAY},C,50\n")
        assert "does not let desk publish" in rig.run("close", "--prices", "p.csv").stderr
        assert len(desk.unsent_messages("mqtt", 10)) == 2

        broker.allow("write #")
        service = rig.start("serve", "--clock", "feed", **NO_END).ready()
        until(lambda: heard.on("SLOW/price/USD/close") and not desk.unsent_messages("mqtt", 10))
        rig.send("ticks", [tick("A", 12, "14:30:01", TUESDAY), tick("A", 12, "14:31:00", TUESDAY)])
        until(lambda: [level for level in heard.on("FAST/price/USD") if level["level"] == 1020])
        assert service.state["ready"]
        assert service.log.count("Let its user read what it publishes") == 1


@pytest.mark.parametrize("answer", [b"\x20\x02\x00\x01", b""], ids=["refuses MQTT 5", "hangs up"])
def test_an_older_broker_must_give_a_message_back_even_if_it_retains_an_equal_one(broker, answer):
    async def publish(address):
        message = Message("topic", b"1")
        await Mqtt(ConnectionSettings(address, username="desk")).session(
            "a", None, lambda own: own.publish([message])
        )

    with only_311(broker.address, answer) as address:
        asyncio.run(publish(address))
        for rule in ("read #", "write #"):
            broker.allow(rule)
            with pytest.raises(BrokerError, match=r"does not let desk publish, or else read .*: topic$"):
                asyncio.run(publish(address))
