"""Saves a ledger together with what its Kafka topics held, and restores both."""

import asyncio
import contextlib
import gzip
import json
import sqlite3
import subprocess
from pathlib import Path

import psycopg
from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, TopicPartition
from aiokafka.admin import AIOKafkaAdminClient, NewTopic

from deploy.stack.install import program

RELEASE = Path(__file__).with_name("0.1.0")
DATABASES = ("sqlite", "postgresql")


def prefix(database):
    """The checkpoint names its topics, so each ledger keeps the prefix that it was written with."""
    return f"frozen-{database}."


def save_ledger(url, database, folder):
    if database == "sqlite":
        with contextlib.closing(sqlite3.connect(url.removeprefix("sqlite:///"))) as connection:
            lines = list(connection.iterdump())
    else:
        pg_dump = Path(program("initdb")).resolve().with_name("pg_dump")
        command = [pg_dump, "--no-owner", "--no-privileges", "--inserts", url.replace("+psycopg", "")]
        dump = subprocess.run(command, capture_output=True, text=True, check=True).stdout
        # Without its comments and psql's own commands, any client can run it.
        lines = [line for line in dump.splitlines() if line and not line.startswith(("--", "\\"))]
    _write(folder / f"{database}.sql.gz", "\n".join(lines))


def restore_ledger(url, database):
    script = _read(RELEASE / f"{database}.sql.gz")
    if database == "sqlite":
        with contextlib.closing(sqlite3.connect(url.removeprefix("sqlite:///"))) as connection:
            connection.executescript(script)
    else:
        with psycopg.connect(url.replace("+psycopg", "")) as connection:
            connection.execute(script)


def save_topics(address, database, folder):
    _write(folder / f"{database}.kafka.json.gz", json.dumps(read_topics(address, prefix(database))))


def saved_topics(database):
    return json.loads(_read(RELEASE / f"{database}.kafka.json.gz"))


def restore_topics(address, database):
    """Creates the topics, and puts each record at the offset that it had."""

    async def restore(topics):
        async with _admin(address) as admin:
            await admin.create_topics([NewTopic(name, len(own), 1) for name, own in topics.items()])
        async with AIOKafkaProducer(bootstrap_servers=address, enable_idempotence=True) as producer:
            sent = [
                (offset, await producer.send(name, value.encode(), key and key.encode(), partition))
                for name, partitions in topics.items()
                for partition, records in enumerate(partitions)
                for offset, key, value in records
            ]
            for offset, receipt in sent:
                assert (await receipt).offset == offset

    asyncio.run(restore(saved_topics(database)))


def read_topics(address, topic_prefix):
    """For each topic with that prefix, its partitions, each a list of offset, key and value."""

    async def read():
        async with _admin(address) as admin:
            names = sorted(name for name in await admin.list_topics() if name.startswith(topic_prefix))
            topics = {t["topic"]: [[] for _ in t["partitions"]] for t in await admin.describe_topics(names)}
        partitions = [TopicPartition(name, n) for name, own in topics.items() for n in range(len(own))]
        async with AIOKafkaConsumer(bootstrap_servers=address, auto_offset_reset="earliest") as consumer:
            consumer.assign(partitions)
            for partition, end in (await consumer.end_offsets(partitions)).items():
                while await consumer.position(partition) < end:
                    for record in (await consumer.getmany(partition, timeout_ms=100)).get(partition, ()):
                        row = [record.offset, record.key and record.key.decode(), record.value.decode()]
                        topics[partition.topic][partition.partition].append(row)
        return topics

    return asyncio.run(read())


def read_groups(address, topic_prefix):
    async def read():
        async with _admin(address) as admin:
            return [name for name, *_ in await admin.list_consumer_groups() if name.startswith(topic_prefix)]

    return asyncio.run(read())


@contextlib.asynccontextmanager
async def _admin(address):
    admin = AIOKafkaAdminClient(bootstrap_servers=address)
    await admin.start()
    try:
        yield admin
    finally:
        await admin.close()


def _write(path, text):
    path.write_bytes(gzip.compress(text.encode(), mtime=0))


def _read(path):
    return gzip.decompress(path.read_bytes()).decode()
