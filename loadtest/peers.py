"""The programs that the service is measured against, each as a process: `python -m loadtest.peers NAME`.

A reader prints its ticks a second, timed from its first records so that its start costs it nothing.
"""

import argparse
import importlib.util
import json
import subprocess
import sys
import tempfile
import time
import uuid
import warnings
from pathlib import Path
from typing import Any

import uvloop
from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, TopicPartition

PACKAGES = {"aiokafka": "aiokafka", "confluent": "confluent_kafka", "quix": "quixstreams"}
QUIX_TICKS = 400_000
ROOT = Path(__file__).parent.parent


def installed(name: str) -> bool:
    return importlib.util.find_spec(PACKAGES[name]) is not None


def command(name: str, kafka: str, topic: str, **terms: object) -> list[str]:
    return [sys.executable, "-m", "loadtest.peers", name, kafka, topic, json.dumps(terms)]


def rate(name: str, kafka: str, topic: str, **terms: object) -> float:
    arguments = command(name, kafka, topic, **terms)
    done = subprocess.run(arguments, cwd=ROOT, stdout=subprocess.PIPE, check=True, timeout=600)
    return float(done.stdout)


async def _consumer(kafka: str, topic: str, offsets: list[int]) -> AIOKafkaConsumer:
    consumer = AIOKafkaConsumer(bootstrap_servers=kafka, enable_auto_commit=False)
    await consumer.start()
    consumer.assign([TopicPartition(topic, number) for number in range(len(offsets))])
    for number, offset in enumerate(offsets):
        consumer.seek(TopicPartition(topic, number), offset)
    return consumer


async def bare_aiokafka(kafka: str, topic: str, offsets: list[int], count: int) -> float:
    """Counts records, and never looks at one."""
    consumer = await _consumer(kafka, topic, offsets)
    while not (first := sum(map(len, (await consumer.getmany(timeout_ms=1000)).values()))):
        pass
    started, read = time.perf_counter(), first
    while read < count:
        read += sum(map(len, (await consumer.getmany(timeout_ms=1000)).values()))
    taken_s = time.perf_counter() - started
    await consumer.stop()
    return (read - first) / taken_s


def bare_confluent(kafka: str, topic: str, offsets: list[int], count: int) -> float:
    import confluent_kafka

    # By default it rests for a second whenever its queue is full.
    settings = {"group.id": uuid.uuid4().hex, "enable.auto.commit": False, "fetch.queue.backoff.ms": 1}
    consumer = confluent_kafka.Consumer({"bootstrap.servers": kafka} | settings)
    consumer.assign([confluent_kafka.TopicPartition(topic, *place) for place in enumerate(offsets)])
    read = len(consumer.consume(1))
    started = time.perf_counter()
    while read < count:
        read += len(consumer.consume(min(10_000, count - read), 1))
    taken_s = time.perf_counter() - started
    consumer.close()
    return read / taken_s


def quix_index(kafka: str, topic: str, offsets: list[int], count: int) -> float:
    """One running index, held in memory and published nowhere, which is the least that it could do."""
    import confluent_kafka

    with warnings.catch_warnings(record=True):  # Its dependencies' own.
        import quixstreams

    prices: dict[str, float] = {}
    value, read, started, ended = 0.0, 0, 0.0, 0.0
    count = min(count, QUIX_TICKS)

    def take(tick: dict[str, Any]) -> None:
        nonlocal value, read, started, ended
        value += tick["price"] - prices.get(tick["symbol"], 0)
        prices[tick["symbol"]] = tick["price"]
        read += 1
        if read == 1:
            started = time.perf_counter()
        elif read == count:
            ended = time.perf_counter()
            app.stop()

    with tempfile.TemporaryDirectory() as state:
        app = quixstreams.Application(
            kafka,
            consumer_group=uuid.uuid4().hex,
            auto_offset_reset="earliest",
            consumer_extra_config={"fetch.queue.backoff.ms": 1},
            state_dir=state,
            loglevel="ERROR",
        )
        with app.get_consumer(auto_commit_enable=False) as consumer:
            places = [confluent_kafka.TopicPartition(topic, *place) for place in enumerate(offsets)]
            consumer.commit(offsets=places, asynchronous=False)
        app.dataframe(app.topic(topic)).update(take)
        app.run()
    if abs(value / sum(prices.values()) - 1) > 1e-9:
        raise SystemExit("Quix Streams' running index differs from a full recompute")
    return count / (ended - started)


async def relay(kafka: str, topic: str, offsets: list[int], to: str, batches: bool) -> None:
    """Sends each record on as it came, as safely as the service sends a level: singly, or by batches."""
    consumer = await _consumer(kafka, topic, offsets)
    options = {"enable_idempotence": True, "linger_ms": 0, "max_batch_size": 512 << 10}
    async with AIOKafkaProducer(bootstrap_servers=kafka, **options) as producer:
        await producer.partitions_for(to)
        print("ready", flush=True)
        while True:
            for partition, records in (await consumer.getmany(timeout_ms=1000)).items():
                if batches:
                    await _send_batches(producer, to, partition.partition, records)
                    continue
                for record in records:
                    await producer.send(to, record.value, record.key, partition.partition)


async def _send_batches(producer: AIOKafkaProducer, to: str, partition: int, records: list[Any]) -> None:
    batch = producer.create_batch()
    for record in records:
        while not batch.append(key=record.key, value=record.value, timestamp=None):
            await producer.send_batch(batch, to, partition=partition)
            batch = producer.create_batch()
    await producer.send_batch(batch, to, partition=partition)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("name", choices=[*PACKAGES, "relay"])
    parser.add_argument("kafka")
    parser.add_argument("topic")
    parser.add_argument("terms", type=json.loads)
    options = parser.parse_args()
    kafka, topic, terms = options.kafka, options.topic, options.terms
    if options.name == "relay":
        uvloop.run(relay(kafka, topic, **terms))
    elif options.name == "aiokafka":
        print(uvloop.run(bare_aiokafka(kafka, topic, **terms)))
    elif options.name == "confluent":
        print(bare_confluent(kafka, topic, **terms))
    else:
        print(quix_index(kafka, topic, **terms))


if __name__ == "__main__":
    main()
