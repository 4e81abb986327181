"""The fast path and aiokafka's consumer code must give the same records, and so the same ticks."""

import asyncio
import uuid

import aiokafka
import orjson
import pytest
from aiokafka import AIOKafkaProducer
from aiokafka.record.default_records import DefaultRecordBatchBuilder

from indexcalc.brokers.connection_settings import ConnectionSettings
from indexcalc.brokers.interfaces import BrokerError, Partition
from indexcalc.brokers.kafka import fast_reader
from indexcalc.brokers.kafka.aiokafka_reader import AiokafkaReader
from indexcalc.brokers.kafka.client import Kafka
from indexcalc.live.rejects import Rejects
from indexcalc.live.rules import LiveRules
from indexcalc.live.ticks import Symbols
from indexcalc.wire.ticks.decoder import TickDecoder

CODECS = [None, "gzip", "snappy", "lz4", "zstd"]
BATCH = 200
"""Enough for the decoder to read by columns."""


def tick(price):
    return orjson.dumps({"symbol": "A", "price": price, "ts": "2024-03-05T15:00:00Z"})


@pytest.fixture
def both(kafka):
    """Runs a coroutine with a new partition and a reader of each kind."""

    async def play(act):
        logs = [Kafka(ConnectionSettings(kafka.address), fast_path=fast) for fast in (True, False)]
        partition = Partition(uuid.uuid4().hex, 0)
        await logs[0].create_topics({partition.topic: 1})
        readers = [await log.reader() for log in logs]
        assert list(map(type, readers)) == [fast_reader.FastReader, AiokafkaReader]
        try:
            await readers[0].spans([partition.topic])
            await act(partition, readers)
        finally:
            await asyncio.gather(*(reader.close() for reader in readers))

    return lambda act: asyncio.run(play(act))


async def send(producer, partition, values):
    batch = producer.create_batch()
    for value in values:
        assert batch.append(timestamp=None, key=b"A", value=value)
    await (await producer.send_batch(batch, partition.topic, partition=0))


async def ticks(reader, partition, offset, end):
    """Offsets with their prices, and those of the rejects."""
    rejects, found = Rejects(), []
    decoder = TickDecoder(Symbols(["A"]), LiveRules(), rejects)
    while offset < end:
        (fetched,) = await reader.fetch({partition: offset}, 0.1)
        assert fetched.offset == offset
        batch = decoder.decode(fetched.values, fetched.offsets, partition)
        found += zip(batch.offset.tolist(), batch.price.tolist(), strict=True)
        offset = fetched.next_offset
    assert offset == end
    return found, sorted(reject.offset for reject in rejects.take())


@pytest.mark.parametrize("codec", CODECS)
def test_each_codec_from_any_offset_with_bad_records_among_good(both, kafka, codec):
    bad = {
        3: b'{"symbol":"A","price":',
        BATCH + 7: None,
        BATCH + 8: b"\xff\xff\xff\xff",
        2 * BATCH - 1: b"}{",
    }
    values = [bad.get(offset, tick(offset + 1)) for offset in range(2 * BATCH)]

    async def act(partition, readers):
        async with AIOKafkaProducer(bootstrap_servers=kafka.address, compression_type=codec) as producer:
            await send(producer, partition, values[:BATCH])
            await send(producer, partition, values[BATCH:])
        for start in (0, 5, BATCH, BATCH - 1, 2 * BATCH - 1):
            good = [(offset, offset + 1) for offset in range(start, len(values)) if offset not in bad]
            for reader in readers:
                found = await ticks(reader, partition, start, len(values))
                assert found == (good, [offset for offset in bad if offset >= start])

    both(act)


@pytest.mark.parametrize("codec", [None, "zstd"])
def test_aborted_and_open_transactions_between_committed_ones(both, kafka, codec):
    async def act(partition, readers):
        options = {"bootstrap_servers": kafka.address, "compression_type": codec}
        async with (
            AIOKafkaProducer(transactional_id=f"{partition.topic}-1", **options) as one,
            AIOKafkaProducer(transactional_id=f"{partition.topic}-2", **options) as other,
        ):

            async def write(producer, *prices, begin=False):
                if begin:
                    await producer.begin_transaction()
                await send(producer, partition, map(tick, prices))

            async def stable_at(end):
                while (await readers[0].spans([partition.topic]))[partition].stop < end:  # noqa: ASYNC110
                    await asyncio.sleep(0.02)

            await write(one, 90, 91, begin=True)
            await write(other, 1, 2, begin=True)
            await write(one, 92)
            await one.abort_transaction()
            await stable_at(2)
            await other.commit_transaction()
            await stable_at(7)
            await write(one, 3, begin=True)
            await one.commit_transaction()
            await stable_at(9)
            await write(one, 93, begin=True)
            for reader in readers:
                assert await reader.spans([partition.topic]) == {partition: range(9)}
                for start in range(9):
                    committed = [row for row in ((2, 1), (3, 2), (7, 3)) if row[0] >= start]
                    assert await ticks(reader, partition, start, 9) == (committed, [])
                (fetched,) = await reader.fetch({partition: 9}, 0)
                assert (fetched.values, fetched.next_offset, fetched.end_offset) == ([], 9, 9)
                assert (
                    fetched.unreadable
                    == (await reader.offset_ranges([partition.topic]))[partition].unreadable
                    == 1
                )
            await one.abort_transaction()

    both(act)


def test_neither_reader_unpacks_a_small_batch_that_holds_too_much(both, kafka):
    async def act(partition, readers):
        async with AIOKafkaProducer(bootstrap_servers=kafka.address, compression_type="zstd") as producer:
            for value in (b"first", b" " * (200 << 20), b"last"):
                await send(producer, partition, [value])
        for reader in readers:
            sizes = []
            while len(sizes) < 3:
                for fetched in await reader.fetch({partition: len(sizes)}, 0.1):
                    sizes += map(len, fetched.values)
            assert sizes == [5, (16 << 20) + 1, 4]

    both(act)


def test_offsets_by_time_and_an_offset_that_is_not_there(both, kafka):
    async def act(partition, readers):
        async with AIOKafkaProducer(bootstrap_servers=kafka.address) as producer:
            first = await producer.send_and_wait(partition.topic, tick(1))
            await producer.send_and_wait(partition.topic, tick(2), timestamp_ms=first.timestamp + 10)
        for reader in readers:
            assert await reader.offsets_at([partition], (first.timestamp + 5) * 10**6) == {partition: 1}
            assert await reader.offsets_at([partition], (first.timestamp + 11) * 10**6) == {}
            (fetched,) = await reader.fetch({partition: 7}, 0)
            assert fetched.out_of_range
            (fetched,) = await reader.fetch({partition: 1}, 0)
            assert (fetched.values, fetched.written_ms[-1]) == ([tick(2)], (2, first.timestamp + 10))

    both(act)


def test_a_compacted_batch_keeps_its_offsets():
    """Built here, since a broker compacts when it likes."""
    builder = DefaultRecordBatchBuilder(2, 0, 0, -1, -1, -1, 1 << 20)
    for offset in (0, 2, 5):
        builder.append(offset, 1, None, b"%d" % offset, [])
    values, offsets, *_ = fast_reader._unpack(Partition("t", 0), bytes(builder.build()), 0, [], 1 << 20)
    assert (values, list(offsets)) == ([b"0", b"2", b"5"], [0, 2, 5])


def test_a_damaged_batch_is_refused():
    builder = DefaultRecordBatchBuilder(2, 0, 0, -1, -1, -1, 1 << 20)
    builder.append(0, 1, None, tick(1), [])
    with pytest.raises(BrokerError, match="corrupt"):
        fast_reader._unpack(Partition("t", 0), bytes(builder.build()).replace(b":1,", b":7,"), 0, [], 1 << 20)


def test_another_version_of_aiokafka_takes_the_public_path(kafka, monkeypatch):
    async def kind():
        reader = await Kafka(ConnectionSettings(kafka.address)).reader()
        await reader.close()
        return type(reader)

    monkeypatch.setattr(aiokafka, "__version__", "0.15.0")
    assert asyncio.run(kind()) is AiokafkaReader
