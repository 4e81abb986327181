"""Topics that are deleted, too small or badly set, and a group that does not assign every family."""

import asyncio

from aiokafka import AIOKafkaConsumer

from loadtest.rig import until
from tests.faults.brokers import ask, configure, create, partition_counts
from tests.service.market import NO_END, level_at, load, tick

TWO_FAMILIES = (("SLOW", "XNYS", "15s"), ("TORONTO", "XTSE", "15s"))
SEATS = "indexcalc-calculators"


def calculates_both(service):
    state = service.state
    return state["ready"] and [family["phase"] for family in state["families"].values()] == ["live"] * 2


def test_topics_are_mended_while_it_runs_and_the_rest_is_reported(rig):
    load(rig, indices=TWO_FAMILIES)
    create(rig, SEATS, 1)
    create(rig, "ticks", 3)
    service = rig.start("serve", "--clock", "feed", **NO_END)
    until(lambda: calculates_both(service))
    shapes = {"ticks": 3, "actions": 1, "index-levels": 4, "index-closes": 1, "rejects": 1, SEATS: 32}
    assert partition_counts(rig) == shapes

    ask(rig, "delete_topics", [rig.prefix + topic for topic in shapes])
    until(lambda: service.log.count("was deleted") == len(shapes))
    assert partition_counts(rig) == shapes
    rig.send("ticks", [tick("A", 11, "14:30:01"), tick("A", 11, "14:31:01")])
    assert [level_at(rig, "14:31:00", index)["level"] for index in ("SLOW", "TORONTO")] == [1010, 1010]
    until(lambda: calculates_both(service) and rig.read(SEATS), "both families, and the claim written again")

    configure(rig, "ticks", {"cleanup.policy": "compact", "retention.ms": "60000"})
    cause = until(lambda: service.state["troubles"].get("topics"))
    assert (
        cause == f"{rig.prefix}ticks is compacted, which loses records: turn that off in its cleanup.policy"
    )
    assert service.get("/readyz")[0] == 503
    assert cause in service.log
    assert "ticks keeps records for less than a day" in service.log
    configure(rig, "ticks", {"cleanup.policy": "delete"})
    until(lambda: calculates_both(service))


def test_a_family_whose_seat_another_program_has_taken_is_reported(rig):
    load(rig, indices=TWO_FAMILIES)
    service = rig.start("serve", "--clock", "feed", **NO_END).ready()

    async def intrude():
        name = rig.prefix + SEATS
        options = {"bootstrap_servers": rig.settings["kafka"], "group_id": name, "enable_auto_commit": False}
        async with AIOKafkaConsumer(name, client_id="console", **options):
            return await asyncio.to_thread(until, lambda: service.state["troubles"].get("seats"))

    cause = asyncio.run(intrude())
    assert cause.startswith("nobody calculates X")
    assert "stop console at 127.0.0.1" in cause
    until(lambda: calculates_both(service))


def test_asking_about_a_topic_does_not_create_it(rig):
    async def ask_about():
        producer = await rig.kafka.producer(None)
        try:
            await producer.client.add_topic(rig.prefix + "absent")
        finally:
            await producer.stop()

    asyncio.run(ask_about())
    create(rig, "later", 1)  # The controller works in order, so any creation before this one is done.
    assert until(lambda: partition_counts(rig)) == {"later": 1}
