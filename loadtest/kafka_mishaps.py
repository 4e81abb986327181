"""Causes mishaps on a test broker or cluster. Each `address` is one or more host:port, with commas."""

import asyncio
import contextlib
import signal
import subprocess
from collections.abc import Awaitable, Callable, Iterable, Iterator
from typing import Any, TypeVar

from aiokafka import AIOKafkaProducer
from aiokafka.admin import AIOKafkaAdminClient, NewTopic
from aiokafka.errors import NodeNotReadyError

from deploy.stack.install import kafka_jars, program
from deploy.stack.servers import Server
from indexcalc.brokers.interfaces import Record
from loadtest.rig import until

T = TypeVar("T")


@contextlib.contextmanager
def open_transaction(
    address: str, topic: str, records: Iterable[Record], partition: int = 0, *, commit: bool = False
) -> Iterator[None]:
    """Writes the records in a transaction that stays open until the block ends. Needs no event loop."""

    async def begin() -> AIOKafkaProducer:
        producer = AIOKafkaProducer(
            bootstrap_servers=address,
            transactional_id=f"open-{topic}-{partition}",
            transaction_timeout_ms=600_000,
        )
        await producer.start()
        await producer.begin_transaction()
        for key, value in records:
            await producer.send_and_wait(topic, value, key, partition)
        return producer

    with asyncio.Runner(loop_factory=asyncio.new_event_loop) as runner:
        producer = runner.run(begin())
        try:
            yield
        finally:
            runner.run(producer.commit_transaction() if commit else producer.abort_transaction())
            runner.run(producer.stop())


@contextlib.contextmanager
def frozen(server: Server) -> Iterator[None]:
    """The server keeps its connections, and answers nothing."""
    server.signal(signal.SIGSTOP)
    try:
        yield
    finally:
        server.signal(signal.SIGCONT)


@contextlib.contextmanager
def read_quota(address: str, bytes_per_s: int, client: str = "indexcalc") -> Iterator[None]:
    """Limits what each broker gives to all connections with this client id."""

    def alter(*change: str) -> None:
        java = [program("java"), "-XX:TieredStopAtLevel=1", "-cp", f"{kafka_jars()}/*"]
        tool = ["kafka.admin.ConfigCommand", "--bootstrap-server", address, "--alter", "--client", client]
        subprocess.run([*java, *tool, *change], check=True, capture_output=True)

    alter("--add-config", f"consumer_byte_rate={bytes_per_s}")
    try:
        yield
    finally:
        alter("--delete-config", "consumer_byte_rate")


def topics(address: str) -> list[str]:
    return list(_as_admin(address, lambda admin: admin.list_topics()))


def leaders(address: str, topic: str) -> dict[int, int]:
    """Returns the node id of each partition's leader, which is -1 if it has none."""
    return {row["partition"]: row["leader"] for row in _partitions(address, topic)}


def in_sync(address: str, topic: str) -> bool:
    """Whether the topic exists, and every replica of it has caught up."""
    rows = _partitions(address, topic)
    return bool(rows) and all(len(row["isr"]) == len(row["replicas"]) for row in rows)


def create_topic(address: str, topic: str, replicas: list[list[int]] | int = 1) -> None:
    """`replicas` is a number of partitions, or for each partition its nodes, with the leader first."""
    if isinstance(replicas, int):
        new = NewTopic(topic, replicas, 1)
        new.replication_factor = -1  # The broker's default, which the constructor does not take.
    else:
        new = NewTopic(topic, -1, -1, dict(enumerate(replicas)))
    _as_admin(address, lambda admin: admin.create_topics([new]))
    until(lambda: in_sync(address, topic), f"the topic {topic}")


def delete_topic(address: str, topic: str) -> None:
    """Returns once the controller has deleted it. A broker may know it for a moment longer."""
    _as_admin(address, lambda admin: admin.delete_topics([topic]))


def _partitions(address: str, topic: str) -> list[dict[str, Any]]:
    # All topics are described, since to name one that is missing could create it.
    described = _as_admin(address, lambda admin: admin.describe_topics())
    return [row for own in described if own["topic"] == topic for row in own["partitions"]]


def _as_admin(address: str, work: Callable[[AIOKafkaAdminClient], Awaitable[T]]) -> T:
    async def run() -> T:
        admin = AIOKafkaAdminClient(bootstrap_servers=address, request_timeout_ms=10_000)
        try:
            await admin.start()
            return await work(admin)
        finally:
            await admin.close()

    for _ in range(30):
        # The client picks a broker at random, and one that was killed is listed for some seconds more.
        with contextlib.suppress(NodeNotReadyError):
            return asyncio.run(run())
    return asyncio.run(run())
