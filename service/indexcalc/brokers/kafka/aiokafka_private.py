"""Everything that the producer, the group member and the admin client need of aiokafka's private parts.

Written against aiokafka 0.14. Check each function here when that is upgraded.
"""

import asyncio
from collections.abc import Awaitable, Callable
from typing import Any

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, TopicPartition
from aiokafka.conn import AIOKafkaConnection
from aiokafka.producer.message_accumulator import BatchBuilder
from aiokafka.protocol.metadata import MetadataRequest
from aiokafka.protocol.produce import ProduceRequest

CLIENT_ID = "indexcalc"
STOP_TIMEOUT_S = 2

_send = AIOKafkaConnection.send


def _send_without_creating_topics(connection: Any, request: Any, *arguments: Any, **keywords: Any) -> Any:
    if isinstance(request, MetadataRequest) and connection._client_id == CLIENT_ID:
        request._allow_auto_topic_creation = False
    return _send(connection, request, *arguments, **keywords)


def forbid_topic_auto_creation() -> None:
    """Stops the broker from creating a topic, with its default shape, when one of our clients asks about it.

    aiokafka has no setting for this. Clients with another client id are not affected.
    """
    AIOKafkaConnection.send = _send_without_creating_topics


def leave_transactions(producer: AIOKafkaProducer) -> tuple[int, int]:
    """Makes a started producer write outside transactions, and returns its producer id and epoch."""
    manager = producer._txn_manager
    manager.transactional_id = None
    return manager.producer_id, manager.producer_epoch


def before_each_produce(producer: AIOKafkaProducer, check: Callable[[], Awaitable[None]]) -> None:
    """Awaits `check` right before each produce request, retries too. A `KafkaError` fails its batches."""
    client, send = producer.client, producer.client.send

    async def checked_send(node: int, request: Any, **keywords: Any) -> Any:
        if isinstance(request, ProduceRequest):
            await client.ready(node)  # Connecting can take long, so it comes before the check.
            await check()
        return await send(node, request, **keywords)

    client.send = checked_send


def new_batch(producer: AIOKafkaProducer, max_bytes: int) -> Any:
    """Returns an empty batch. It takes its first record whatever the size."""
    return BatchBuilder(max_bytes, 0, is_transactional=producer._txn_manager.transactional_id is not None)


def reuse_sequence_numbers(producer: AIOKafkaProducer, topic: str, number: int, count: int) -> None:
    """Takes back the sequence numbers of the partition's last batch, which the broker refused."""
    producer._txn_manager.increment_sequence_number(TopicPartition(topic, number), -count)


async def stop_producer(producer: AIOKafkaProducer) -> None:
    """Stops it and gives up on what is unsent, which aiokafka would retry for ever."""
    await close_briefly(producer.stop())
    await close_briefly(producer._sender.close())
    await close_briefly(producer.client.close())


def member_id(consumer: AIOKafkaConsumer) -> str:
    """Returns the id that the group gave the consumer. It is empty once the group has dropped it."""
    return str(consumer._coordinator.member_id)


async def leave_group(consumer: AIOKafkaConsumer) -> None:
    """Stops the consumer and tells the group, which a named member would not do."""
    consumer._coordinator._group_instance_id = None
    await close_briefly(consumer.stop())
    await close_briefly(consumer._fetcher.close())  # In case the stop was cut short.
    await close_briefly(consumer._client.close())


async def close_briefly(closing: Awaitable[None]) -> None:
    """Waits a short time for a client to close, and ignores its errors: the broker may be gone."""
    task = asyncio.ensure_future(closing)
    task.add_done_callback(lambda done: done.cancelled() or done.exception())
    try:
        await asyncio.wait([task], timeout=STOP_TIMEOUT_S)
    finally:
        task.cancel()
