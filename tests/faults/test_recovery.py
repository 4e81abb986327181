"""A lone service that is killed, and topics that change under it."""

import asyncio

from aiokafka import TopicPartition
from aiokafka.admin import AIOKafkaAdminClient, NewPartitions, RecordsToDelete

from indexcalc.wire.ticks.columns import tick_table
from indexcalc.wire.ticks.packer_progress import PackMark, encode_packed
from loadtest.rig import until
from tests.service.market import NO_END, level_at, load, tick


def administer(rig, method, argument):
    async def call():
        admin = AIOKafkaAdminClient(bootstrap_servers=rig.settings["kafka"])
        await admin.start()
        await getattr(admin, method)(argument)
        await admin.close()

    asyncio.run(call())


def gaps(service):
    return service.state["families"].get("XNYS", {}).get("gaps")


def test_a_restart_fills_in_missed_levels_as_late_and_repeats_none(rig):
    load(rig)
    presence = rig.subscribe("indexcalc/families/XNYS")
    service = rig.start("serve", "--clock", "feed", **NO_END | {"checkpoint_s": 600}).ready()
    rig.send("ticks", [tick("A", 11, "14:30:01"), tick("B", 21, "14:31:01")])
    level_at(rig, "14:31:00")
    service.kill()
    until(lambda: [message["online"] for message in presence.on("XNYS")] == [True, False])

    rig.send("ticks", [tick("C", 51, "14:32:01")])
    service.start()
    level_at(rig, "14:32:00")
    rig.send("ticks", [tick("C", 52, "14:32:16")])
    level_at(rig, "14:32:15")
    assert [(level["level"], level["late"]) for level in rig.read("index-levels", index="SLOW")] == [
        (1000, False), *[(1010, False)] * 4, *[(1030, True)] * 4, (1040, False),
    ]  # fmt: skip
    places = [(level["ts"], level["seq"]) for level in rig.read("index-levels", index="FAST")]
    assert places == sorted(set(places))
    assert service.stop() == 0
    until(lambda: [message["online"] for message in presence.on("XNYS")] == [True, False] * 2)


def test_new_partitions_are_read_and_lost_ticks_are_told_of(rig):
    load(rig)
    ticks = rig.prefix + "ticks"
    service = rig.start("serve", "--clock", "feed", tick_partitions=1, **NO_END).ready()
    assert gaps(service) == []
    administer(rig, "create_partitions", {ticks: NewPartitions(2)})
    until(lambda: len(rig.values("ticks")) == 2)
    rig.send("ticks", [tick("A", 11, "14:30:01"), tick("A", 11, "14:31:01")], partition=1)
    assert level_at(rig, "14:31:00")["level"] == 1010
    assert service.stop() == 0

    rig.send("ticks", [tick("B", 21, "14:32:01"), tick("C", 51, "14:32:02"), tick("C", 51, "14:33:01")], 1)
    administer(rig, "delete_records", {TopicPartition(ticks, 1): RecordsToDelete(3)})
    service.start()
    assert until(lambda: gaps(service)) == [
        f"Kafka dropped offsets 2 to 2 of {ticks}/1 before they were read"
    ]
    assert level_at(rig, "14:33:00")["level"] == 1020  # A's tick is in the checkpoint, and B's is lost.
    assert until(lambda: rig.read("rejects", reason="gap"))[0]["offset"] == 2
    assert service.stop() == 0

    # The new topic is longer than the old, so the old offset is in range.
    administer(rig, "delete_topics", [ticks])
    asyncio.run(rig.kafka.create_topics({ticks: 2}))
    rig.send("ticks", [tick("B", 22, "14:34:01"), *(tick("C", 51, f"14:35:0{n}") for n in range(1, 9))], 1)
    service.start()
    assert level_at(rig, "14:35:00")["level"] == 1060
    assert "made anew" in gaps(service)[-1]
    assert "made anew" in until(lambda: rig.run("journal").stdout)


def test_a_first_start_tells_of_dropped_ticks_unless_they_were_older_than_the_day(rig):
    load(rig)
    ticks = rig.prefix + "ticks"
    asyncio.run(rig.kafka.create_topics({ticks: 2}))
    today = [tick("A", 11, "14:30:01"), tick("A", 11, "14:31:01")]
    rig.send("ticks", [*[tick("B", 20, "15:00:00", "2024-03-01")] * 2, *today], partition=0)
    rig.send("ticks", today, partition=1)
    administer(rig, "delete_records", {TopicPartition(ticks, n): RecordsToDelete(1) for n in (0, 1)})
    service = rig.start("serve", "--clock", "feed", **NO_END).ready()
    assert gaps(service) == [f"Kafka dropped offsets 0 to 0 of {ticks}/1, which may have been of this day"]
    until(lambda: "left out as outside_hours: 1 just now; calculating XNYS 2024-03-04" in service.log)


def test_a_packer_tells_of_ticks_that_were_dropped_before_it_read_them(rig):
    ticks = rig.prefix + "ticks"
    asyncio.run(
        rig.kafka.create_topics({ticks: 1, rig.prefix + "packed-ticks": 1, rig.prefix + "rejects": 1})
    )
    rig.send("packed-ticks", [encode_packed(tick_table([]), PackMark(1, 0, 0))])
    rig.send("ticks", [tick("A", 11, "14:30:01")] * 3)
    administer(rig, "delete_records", {TopicPartition(ticks, 0): RecordsToDelete(2)})
    rig.start("pack")
    (gap,) = until(lambda: rig.read("rejects"))
    assert (gap["reason"], gap["topic"], gap["offset"]) == ("gap", ticks, 1)
