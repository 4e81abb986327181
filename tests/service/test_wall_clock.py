import asyncio
import datetime as dt
import json
import time

from loadtest.rig import until
from tests.service.market import load


async def write_long_ago(rig):
    """A tick that is old by now, but was ten minutes ahead when it was written."""
    topic, now = rig.prefix + "ticks", time.time()
    await rig.kafka.create_topics({topic: 1})
    producer = await rig.kafka.producer(None)
    for symbol, price, age_s in (("A", 10, 600), ("C", 55, 1)):
        value = json.dumps({"symbol": symbol, "price": price, "ts": now - age_s}).encode()
        await producer.send_and_wait(topic, value, timestamp_ms=int(now - 600) * 1000)
    await producer.stop()


def test_by_the_wall_clock_missed_levels_are_late_and_future_ticks_are_rejected(rig):
    """On a calendar that never closes, so it must not run into midnight."""
    until(lambda: 5 < time.time() % 86_400 < 86_400 - 90, timeout_s=100)
    yesterday = dt.datetime.now(dt.UTC).date() - dt.timedelta(days=1)
    load(rig, base=str(yesterday), indices=(("SLOW", "24/7", "5s"), ("FAST", "24/7", "continuous")))
    mqtt = rig.subscribe("index/FAST/#")
    asyncio.run(write_long_ago(rig))
    rig.start("serve").ready()
    now = time.time()
    rig.send(
        "ticks", [{"symbol": "A", "price": 11, "ts": now}, {"symbol": "B", "price": 21, "ts": now + 600}]
    )

    until(lambda: [level for level in mqtt.on("USD") if level["level"] == 1010])
    until(lambda: rig.read("index-levels", index="SLOW", level=1010, late=False))
    levels = rig.read("index-levels", index="SLOW")
    times = [dt.datetime.fromisoformat(level["ts"]).timestamp() for level in levels]
    assert [second % 86_400 for second in times] == list(range(0, 5 * len(times), 5))
    assert (levels[0]["late"], levels[0]["level"]) == (True, 1000)
    until(lambda: sorted(reject["symbol"] for reject in rig.read("rejects", reason="future")) == ["B", "C"])
