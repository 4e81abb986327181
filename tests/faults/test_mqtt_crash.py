"""Mosquitto is killed, and comes back with what it had saved earlier."""

from loadtest.rig import Rig, until
from tests.faults.mosquitto import guarded_mosquitto
from tests.service.market import MONDAY, NO_END, TUESDAY, closes, load, tick

LEVELS = ("index/SLOW/price/USD", "index/FAST/price/USD")
CLOSES = tuple(f"{topic}/close" for topic in LEVELS)


def test_older_retained_messages_are_replaced_with_or_without_a_restart_of_the_service(kafka, tmp_path):
    with guarded_mosquitto() as broker, Rig(tmp_path, kafka.address, broker.address).running() as rig:

        def figures():
            retained = broker.retained(rig.prefix)
            return [retained.get(topic, {}).get("level") for topic in (*LEVELS, *CLOSES)]

        def online():
            retained = broker.retained(rig.prefix).items()
            return {
                topic.rpartition("/")[2]: (said["online"], said["instance"])
                for topic, said in retained
                if topic.startswith("indexcalc/")
            }

        def trade_a_day(day, price):
            ticks = [tick("A", price, "20:59:00", day), *closes(day, A=price, B=20, C=50)]
            rig.send("ticks", [*ticks, *(tick(symbol, 1, "22:15:05", day) for symbol in "ABC")])

        load(rig)
        first = rig.start("serve", "--clock", "feed", instance="first", **NO_END).ready()
        trade_a_day(MONDAY, 11)
        until(lambda: figures() == [1010] * 4)
        broker.save()
        trade_a_day(TUESDAY, 12)
        until(lambda: figures() == [1020] * 4)
        last = {topic: rig.read("index-levels", index=topic.split("/")[1])[-1] for topic in LEVELS}

        broker.stop(kill=True)
        broker.start()
        until(lambda: figures() == [1020] * 4, "Tuesday's figures, from the same process")

        broker.stop(kill=True)
        first.stop()
        broker.start()
        assert figures() == [1010] * 4
        assert online()["first"] == (True, "first")
        rig.start("serve", "--clock", "feed", instance="second", **NO_END).ready()
        rig.start("serve", "--clock", "feed", instance="third", **NO_END).ready()
        third = rig.subscribe("indexcalc/instances/third")
        until(lambda: figures() == [1020] * 4, "Tuesday's figures, from another process")
        until(lambda: online()["first"] == (False, "first"))
        assert last.items() <= broker.retained(rig.prefix).items()
        assert [online()[name][0] for name in ("second", "third", "XNYS", "closes")] == [True] * 4
        assert all(said["online"] for said in third.on("third"))
    assert not any("Traceback" in process.log for process in rig.processes)
