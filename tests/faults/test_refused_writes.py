"""Topics that take only small batches."""

import asyncio
import json

import pytest

from indexcalc.brokers.interfaces import BrokerError
from loadtest.rig import until
from tests.faults.brokers import create
from tests.service.ingest.test_tick_packer import packed_prices
from tests.service.market import QUICK, closes, load, tick


def test_every_level_and_close_reaches_topics_that_refuse_large_batches(rig):
    names = ("ONE", "TWO", "THREE")
    load(rig, indices=[(name, "XNYS", "15s") for name in names])
    create(rig, "index-levels", 1, {"max.message.bytes": "262144"})
    create(rig, "index-closes", 1, {"max.message.bytes": "300"})
    create(rig, "ticks", 1)
    rig.send("ticks", [tick("A", 11, "14:30:01"), *closes("2024-03-04", A=11, B=20, C=50)])
    rig.start("serve", "--clock", "feed", **QUICK)
    until(lambda: len(rig.read("index-closes")) >= 3)
    assert sorted((c["index"], c["level"]) for c in rig.read("index-closes")) == [
        (n, 1010) for n in sorted(names)
    ]
    # Every 15 seconds from 14:30:00 to 21:10:00.
    times = [f"{s // 3600}:{s // 60 % 60:02}:{s % 60:02}" for s in range(52_200, 76_201, 15)]
    levels = rig.read("index-levels")
    for name in names:
        assert [level["ts"][11:19] for level in levels if level["index"] == name] == times


def test_feed_and_pack_carry_every_tick_through_topics_that_refuse_large_batches(rig):
    for topic in ("ticks", "packed-ticks"):
        create(rig, topic, 1, {"max.message.bytes": "65536"})
    prices, file = list(range(1, 12_001)), rig.folder / "ticks.jsonl"
    file.write_text("".join(json.dumps(tick("A", price, "15:00:00")) + "\n" for price in prices))
    rig.run("feed", file)
    rig.start("pack")
    until(lambda: prices[-1] in packed_prices(rig)[0])
    assert packed_prices(rig) == {0: prices}


def test_nothing_is_written_after_a_record_that_can_never_be(rig):
    create(rig, "small", 1, {"max.message.bytes": "1000"})
    topic = rig.prefix + "small"

    async def act():
        writer = await rig.kafka.writer()
        try:
            with pytest.raises(BrokerError, match=r"raise that topic's max\.message\.bytes"):
                await writer.write(topic, [(None, value) for value in (b"first", bytes(2_000), b"third")])
            with pytest.raises(BrokerError, match="an earlier write failed"):
                await writer.write(topic, [(None, b"fourth")])
        finally:
            await writer.close()

    asyncio.run(act())
    assert rig.values("small") == {0: [b"first"]}
