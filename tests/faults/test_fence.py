"""Fences on a broker that forgets transactional ids and producer ids within seconds."""

import asyncio
import signal
import tempfile
import time
from pathlib import Path

import pytest

from deploy.stack.servers import Kafka, free_port
from indexcalc.brokers.interfaces import FencedError
from loadtest.rig import Rig, until
from tests.faults.brokers import create
from tests.service.ingest.test_tick_packer import packed_prices
from tests.service.market import tick

FORGETFUL = {
    "transactional.id.expiration.ms": 2_000,
    "transaction.remove.expired.transaction.cleanup.interval.ms": 200,
    "producer.id.expiration.ms": 2_000,
    "producer.id.expiration.check.interval.ms": 200,
    "group.min.session.timeout.ms": 1_000,
}
FORGOTTEN_S = 3
"""The broker gives no sign of it, so the tests let the time pass. Too short a wait fails none of them."""


@pytest.fixture(scope="module")
def forgetful():
    with tempfile.TemporaryDirectory(prefix="indexcalc-") as root:
        server = Kafka(Path(root), free_port(), settings=FORGETFUL)
        try:
            server.start()
            yield server
        finally:
            server.stop(kill=True)


@pytest.fixture
def rig(forgetful, tmp_path):
    with Rig(tmp_path, forgetful.address, "", session_s=2).running() as running:
        yield running
    for process in running.processes:
        print(process.log)
        assert "Traceback" not in process.log


def test_a_packer_that_wakes_after_kafka_has_forgotten_it_packs_nothing_twice(rig):
    create(rig, "ticks", 1)

    def pack(prices):
        rig.send("ticks", [tick("A", price, "15:00:00") for price in prices])
        until(lambda: prices[-1] in packed_prices(rig)[0])

    former = rig.start("pack", instance="former")
    until(lambda: "packing partitions [0]" in former.log)
    pack([1])
    former.process.send_signal(signal.SIGSTOP)
    time.sleep(FORGOTTEN_S)
    rig.start("pack", instance="successor")
    pack(range(2, 101))
    former.process.send_signal(signal.SIGCONT)
    until(lambda: former.log.count("packing partitions") > 1)
    pack([101])
    assert packed_prices(rig) == {0: list(range(1, 102))}


def test_an_idle_writer_keeps_its_id_and_is_shut_out_of_partitions_that_its_successor_never_wrote_to(rig):
    """As the senders of levels and closes take it."""
    create(rig, "closes", 2)
    topic = rig.prefix + "closes"

    async def act():
        former = await rig.kafka.writer(topic)
        await former.write(topic, [(None, b"first")], 0)
        await asyncio.sleep(FORGOTTEN_S)
        await former.write(topic, [(None, b"still the owner")], 0)
        successor = await rig.kafka.writer(topic)
        try:
            await successor.write(topic, [])
            with pytest.raises(FencedError):
                await former.write(topic, [(None, b"too late")], 1)
            await successor.write(topic, [(None, b"second")], 0)
        finally:
            await former.close()
            await successor.close()

    asyncio.run(act())
    assert rig.values("closes") == {0: [b"first", b"still the owner", b"second"], 1: []}
