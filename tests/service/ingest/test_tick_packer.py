import asyncio
import json

import pyarrow as pa

from loadtest.rig import until
from tests.service.market import MONDAY, QUICK, closes, level_at, load, tick


def packed_prices(rig):
    return {
        number: [
            price for value in values for price in pa.ipc.open_stream(value).read_all()["price"].to_pylist()
        ]
        for number, values in rig.values("packed-ticks").items()
    }


def test_packers_that_are_killed_lose_repeat_and_reorder_nothing(rig):
    asyncio.run(rig.kafka.create_topics({rig.prefix + "ticks": 2, rig.prefix + "packed-ticks": 1}))
    packers = [rig.start("pack", instance=name) for name in ("one", "two")]
    until(lambda: all(any(f"partitions [{n}]" in p.log for p in packers) for n in (0, 1)))
    sent = {0: [], 1: []}

    def send(count):
        for number, prices in sent.items():
            new = range(len(prices) + 1, len(prices) + count + 1)
            ticks = [tick("A", price, "15:00:00") for price in new]
            rig.send("ticks", [*ticks[:-100], b"junk", json.dumps(ticks[-100:]).encode()], number)
            prices += new

    for packer in packers:
        send(20_000)
        packer.kill()
        packer.start()
    send(500)
    until(lambda: sum(map(len, packed_prices(rig).values())) >= 2 * 40_500)
    assert packed_prices(rig) == sent
    assert sum(map(len, rig.values("packed-ticks").values())) < 2_000
    assert until(lambda: rig.read("rejects"))[0]["reason"] == "malformed"
    assert [packer.stop() for packer in packers] == [0, 0]


def test_levels_wait_for_a_packer_that_is_down(rig):
    load(rig)
    packer = rig.start("pack", tick_partitions=2, max_record_ticks=3)
    service = rig.start(
        "serve", "--clock", "feed", tick_topics="packed-ticks,direct", tick_partitions=2, **QUICK
    )
    until(lambda: "packing partitions" in packer.log)
    service.ready()
    for number in (0, 1):
        rig.send("ticks", [tick("A", 11, f"14:3{minute}:01") for minute in range(8)], number)
    assert level_at(rig, "14:37:00")["level"] == 1010

    assert packer.stop() == 0
    rig.send("ticks", [tick("B", 21, "14:38:01")])
    rig.send("direct", [tick("C", 51, "14:39:01")])
    until(lambda: "pack" in service.state["troubles"])
    assert not rig.read("index-levels", ts=f"{MONDAY}T14:38:15Z", index="SLOW")
    packer.start()
    assert level_at(rig, "14:38:15")["level"] == 1030
    rig.send("ticks", closes(MONDAY, A=11, B=21, C=52))
    assert until(lambda: rig.read("index-closes"))[0]["level"] == 1050
