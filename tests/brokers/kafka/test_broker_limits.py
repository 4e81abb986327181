"""A broker's quotas and expiring logins slow the readers down, and are no outage."""

import asyncio
import contextlib
import os
import tempfile
import uuid
from pathlib import Path

import pytest

from deploy.stack import servers
from deploy.stack.secure import Secure
from indexcalc.brokers.connection_settings import ConnectionSettings
from indexcalc.brokers.interfaces import BrokerError, Partition
from indexcalc.brokers.kafka.client import Kafka
from loadtest.kafka_mishaps import create_topic, delete_topic, read_quota, topics
from loadtest.rig import Rig, until
from tests.service.market import NO_END, load, tick


@pytest.fixture(scope="module")
def strict():
    """A broker whose SASL sessions last a second, and which measures quotas over three."""
    settings = {"connections.max.reauth.ms": 1000, "quota.window.num": 3}
    with tempfile.TemporaryDirectory(prefix="indexcalc-") as root:
        secure = Secure(Path(root), servers.free_port())
        broker = servers.Kafka(Path(root), servers.free_port(), secure, settings)
        try:
            broker.start()
            yield broker
        finally:
            broker.stop(kill=True)


def with_both_readers(address, act):
    async def run(fast_path):
        async with asyncio.timeout(90):
            reader = await Kafka(ConnectionSettings(address), fast_path=fast_path).reader()
            try:
                await act(reader)
            finally:
                await reader.close()

    async def both():
        await asyncio.gather(run(True), run(False))

    asyncio.run(both())


def test_at_200_kb_a_second_both_readers_get_on_and_say_that_they_are_throttled(strict):
    partition = Partition(uuid.uuid4().hex, 0)
    create_topic(strict.address, partition.topic)
    values = [os.urandom(10_000) for _ in range(400)]

    async def write():
        writer = await Kafka(ConnectionSettings(strict.address)).writer()
        for value in values:
            await writer.write(partition.topic, [(None, value)], 0)
        await writer.close()

    async def read(reader):
        found, since_throttled = [], 0
        while since_throttled < 20:
            for fetched in await reader.fetch({partition: len(found) % len(values)}, 0.1):
                found += fetched.values
                since_throttled += reader.throttled * len(fetched.values)
        assert found == [values[number % len(values)] for number in range(len(found))]

    asyncio.run(write())
    with read_quota(strict.address, 200_000):
        with_both_readers(strict.address, read)


def test_logins_that_expire_never_make_the_service_unready(strict, mosquitto, tmp_path):
    (tmp_path / "password").write_text(strict.secure.password)
    login = {"kafka": strict.secure.address, "kafka_ca": strict.secure.certificate}
    login |= {"kafka_username": strict.secure.username, "kafka_password_file": "password"}
    with Rig(tmp_path, strict.address, mosquitto.address).running() as rig:
        load(rig)
        service = rig.start("serve", "--clock", "feed", **login, **NO_END).ready()
        logged = len(service.log)
        for minute in range(31, 36):
            rig.send(
                "ticks",
                [
                    tick(symbol, price, f"14:{minute}:01")
                    for symbol, price in (("A", 10), ("B", 20), ("C", 50))
                ],
            )
            until(lambda ts=f"2024-03-04T14:{minute}:00Z": rig.read("index-levels", index="SLOW", ts=ts))
        assert "WARNING" not in service.log[logged:]
        assert service.get("/readyz")[0] == 200


def test_reading_a_deleted_topic_says_so_and_does_not_create_it(kafka):
    partition = Partition(uuid.uuid4().hex, 0)
    create_topic(kafka.address, partition.topic, 2)
    deleting = asyncio.Barrier(2)

    async def read(reader):
        await reader.spans([partition.topic])
        if await deleting.wait():
            await asyncio.to_thread(delete_topic, kafka.address, partition.topic)
        with contextlib.suppress(BrokerError):
            while True:
                await reader.fetch({partition: 0}, 0.1)
        with pytest.raises(BrokerError, match="has no topic"):
            await reader.spans([partition.topic])

    with_both_readers(kafka.address, read)
    assert partition.topic not in topics(kafka.address)
