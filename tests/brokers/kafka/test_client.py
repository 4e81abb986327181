import asyncio
import uuid

import pytest
from aiokafka import AIOKafkaProducer

from indexcalc.brokers.connection_settings import ConnectionSettings
from indexcalc.brokers.interfaces import FencedError, Partition
from indexcalc.brokers.kafka.client import Kafka


@pytest.fixture
def scene(kafka):
    """Runs a coroutine with the broker, a reader and a new topic of one partition."""

    async def play(act):
        log, topic = Kafka(ConnectionSettings(kafka.address)), uuid.uuid4().hex
        await log.create_topics({topic: 1})
        reader = await log.reader()
        try:
            await act(log, reader, topic)
        finally:
            await reader.close()

    return lambda act: asyncio.run(play(act))


async def read(reader, topic, offset=0):
    end, records = (await reader.spans([topic]))[Partition(topic, 0)].stop, []
    while offset < end:
        (fetched,) = await reader.fetch({Partition(topic, 0): offset}, 0.1)
        records += zip(fetched.offsets, fetched.values, strict=True)
        offset = fetched.next_offset
    return records


def test_a_former_writer_cannot_write_after_its_successor(scene):
    async def act(log, reader, topic):
        former = await log.writer(topic)
        await former.write(topic, [(b"A", b"1")])
        successor = await log.writer(topic)
        await successor.write(topic, [(b"A", b"2")])
        with pytest.raises(FencedError):
            await former.write(topic, [(b"A", b"old")])
        assert await read(reader, topic) == [(0, b"1"), (1, b"2")]
        await former.close()
        await successor.close()

    scene(act)


@pytest.mark.parametrize("codec", [None, "gzip", "snappy", "lz4", "zstd"])
def test_a_fetch_may_start_inside_a_batch(scene, kafka, codec):
    async def act(log, reader, topic):
        async with AIOKafkaProducer(bootstrap_servers=kafka.address, compression_type=codec) as producer:
            batch = producer.create_batch()
            for number in range(5):
                batch.append(timestamp=None, key=None, value=b"%d" % number)
            await (await producer.send_batch(batch, topic, partition=0))
        assert await read(reader, topic, 3) == [(3, b"3"), (4, b"4")]

    scene(act)


@pytest.mark.parametrize("codec", ["gzip", "lz4", "zstd"])
def test_a_batch_that_unpacks_to_too_much_is_never_held(scene, kafka, codec):
    async def act(log, reader, topic):
        async with AIOKafkaProducer(bootstrap_servers=kafka.address, compression_type=codec) as producer:
            for value in (b"first", b" " * (70 << 20), b"last", *[b" " * (9 << 20)] * 3):
                batch = producer.create_batch()
                batch.append(timestamp=None, key=None, value=value)
                await (await producer.send_batch(batch, topic, partition=0))
        await reader.spans([topic])
        (fetched,) = await reader.fetch({Partition(topic, 0): 0}, 0)
        assert fetched.next_offset == 2
        sizes = [len(value) for _, value in await read(reader, topic)]
        assert sizes == [5, (16 << 20) + 1, 4, *[9 << 20] * 3]

    scene(act)


def test_an_aborted_transaction_is_not_read(scene):
    async def act(log, reader, topic):
        producer = await log.producer(topic)
        for value in (b"first", b"aborted", b"last"):
            await producer.begin_transaction()
            await producer.send_and_wait(topic, value)
            await (producer.abort_transaction() if value == b"aborted" else producer.commit_transaction())
        await producer.stop()
        while (await reader.spans([topic]))[Partition(topic, 0)].stop < 6:  # noqa: ASYNC110
            await asyncio.sleep(0.05)
        assert await read(reader, topic) == [(0, b"first"), (4, b"last")]

    scene(act)


def test_an_offset_that_the_partition_does_not_hold_is_reported(scene):
    async def act(log, reader, topic):
        await reader.spans([topic])
        (fetched,) = await reader.fetch({Partition(topic, 0): 7}, 0)
        assert fetched.out_of_range

    scene(act)
