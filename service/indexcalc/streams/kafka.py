"""Kafka: connections, topics, the fenced writer and the group that deals out the work."""

import asyncio
import contextlib
import functools
import math
import ssl
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable, Mapping, Sequence
from typing import Any

import aiokafka
from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, ConsumerRebalanceListener, errors
from aiokafka.admin import AIOKafkaAdminClient, NewPartitions, NewTopic
from aiokafka.conn import create_conn
from aiokafka.partitioner import murmur2

from indexcalc.streams.consumer import ConsumerReader
from indexcalc.streams.fetch import KafkaReader
from indexcalc.streams.security import Access, split_address
from indexcalc.streams.transport import BrokerError, FencedError, Reader, Record

FAST_PATH_VERSION = "0.14."
REQUEST_TIMEOUT_MS = 10_000
START_TIMEOUT_S = 20
STOP_TIMEOUT_S = 2
BATCH_BYTES = 512 << 10
"""Half of what a broker takes by default."""
NO_ID_ADVICE = (
    "A lone broker needs transaction.state.log.replication.factor=1 and transaction.state.log.min.isr=1"
)


class Kafka:
    def __init__(
        self,
        access: Access,
        mechanism: str = "PLAIN",
        session_s: float = 6,
        fencing: bool = True,
        max_record_bytes: int = 16 << 20,
        fast_path: bool = True,
    ) -> None:
        self._fast_path = fast_path and aiokafka.__version__.startswith(FAST_PATH_VERSION)
        self._servers = [server.strip() for server in access.address.split(",")]
        self._access = access
        self._session_ms = round(session_s * 1000)
        self._fencing, self._max_record_bytes = fencing, max_record_bytes
        protocol = ("SASL_" if access.username else "") + ("SSL" if access.tls else "PLAINTEXT")
        self._options: dict[str, Any] = {
            "client_id": "indexcalc",
            "request_timeout_ms": REQUEST_TIMEOUT_MS,
            "security_protocol": protocol,
            "ssl_context": access.tls,
            "sasl_mechanism": mechanism,
            "sasl_plain_username": access.username,
            "sasl_plain_password": access.password,
        }

    async def create_topics(self, partitions: Mapping[str, int]) -> None:
        async with self._admin() as admin:
            if missing := set(partitions) - set(await admin.list_topics()):
                await admin.create_topics([_new_topic(name, partitions[name]) for name in missing])
                await _until_led(admin, missing)

    async def mirror_partitions(self, source: str, target: str) -> None:
        """Gives `target` at least as many partitions as `source` has."""
        async with self._admin() as admin:
            counts = {topic["topic"]: len(topic["partitions"]) for topic in await admin.describe_topics()}
            if counts.get(source, 0) > counts.get(target, math.inf):
                with contextlib.suppress(errors.InvalidPartitionsError):  # Another packer was first.
                    await admin.create_partitions({target: NewPartitions(counts[source])})
        if source in counts and target not in counts:
            await self.create_topics({target: counts[source]})

    @contextlib.asynccontextmanager
    async def _admin(self) -> AsyncIterator[AIOKafkaAdminClient]:
        admin = AIOKafkaAdminClient(bootstrap_servers=self._servers, **self._options)
        try:
            async with self._explained():
                await admin.start()
                yield admin
        finally:
            await _briefly(admin.close())

    async def reader(self) -> Reader:
        kind = KafkaReader if self._fast_path else ConsumerReader
        reader = kind(
            max_record_bytes=self._max_record_bytes, bootstrap_servers=self._servers, **self._options
        )
        await self._start(reader.start, reader.close)
        return reader

    async def writer(self, fence: str | None = None) -> "KafkaWriter":
        producer = await self.producer(fence if self._fencing else None)
        # A transactional id keeps one producer id and raises its epoch at each start, and a partition
        # refuses an epoch lower than one it has seen. That is the fence. It needs no open transaction,
        # which would delay each level and, after a crash, block every read_committed consumer.
        producer._txn_manager.transactional_id = None
        return KafkaWriter(producer)

    async def producer(self, transactional_id: str | None) -> AIOKafkaProducer:
        producer = AIOKafkaProducer(
            bootstrap_servers=self._servers,
            acks="all",
            enable_idempotence=True,
            transactional_id=transactional_id,
            transaction_timeout_ms=2 * REQUEST_TIMEOUT_MS,
            linger_ms=0,
            max_batch_size=BATCH_BYTES,
            metadata_max_age_ms=30_000,
            retry_backoff_ms=50,
            **self._options,
        )
        try:
            await self._start(producer.start, functools.partial(_stop_producer, producer))
        except BrokerError as error:
            if transactional_id and producer.client.cluster.brokers():
                raise BrokerError(f"{error}, when asked for a transactional id. {NO_ID_ADVICE}") from None
            raise
        return producer

    async def share(
        self, group: str, member: str, seated: Callable[[frozenset[int]], None], topic: str | None = None
    ) -> None:
        """One that restarts under the same `member` gets its seats back at once. The name may be empty."""
        consumer = AIOKafkaConsumer(
            bootstrap_servers=self._servers,
            group_id=group,
            group_instance_id=member or None,
            enable_auto_commit=False,
            auto_offset_reset="latest",
            session_timeout_ms=self._session_ms,
            heartbeat_interval_ms=500,
            metadata_max_age_ms=2_000,
            **self._options | {"request_timeout_ms": REQUEST_TIMEOUT_MS + self._session_ms},
        )
        consumer.subscribe([topic or group], listener=_Deals(consumer, seated))
        await self._start(consumer.start, consumer.stop)
        try:
            while True:
                await consumer.getmany(timeout_ms=1_000)
        except errors.KafkaError as error:
            raise BrokerError(f"Kafka refused {member} a place in the group {group}: {error}") from None
        finally:
            # A named member would leave without a word, and the others would wait out its session.
            consumer._coordinator._group_instance_id = None
            await _briefly(consumer.stop())

    async def _start(self, start: Callable[[], Awaitable[None]], stop: Callable[[], Awaitable[None]]) -> None:
        try:
            async with self._explained():
                await start()
        except BaseException:
            await _briefly(stop())
            raise

    @contextlib.asynccontextmanager
    async def _explained(self) -> AsyncIterator[None]:
        try:
            async with asyncio.timeout(START_TIMEOUT_S):
                yield
        except errors.KafkaConnectionError:
            raise BrokerError(f"Kafka at {self._access.address} {await self._diagnosis()}") from None
        except errors.KafkaError as error:
            raise BrokerError(f"Kafka at {self._access.address} refused: {error}") from None
        except TimeoutError:
            raise BrokerError(f"Kafka at {self._access.address} does not answer") from None

    async def _diagnosis(self) -> str:
        """aiokafka only logs why it could not connect, so this connects once more to find out."""
        options = self._options | {"request_timeout_ms": 3_000}
        try:
            (await create_conn(*split_address(self._servers[0]), **options)).close()
        except errors.SaslAuthenticationFailed:
            return f"refused the login of {self._access.username}: wrong user name or password"
        except errors.UnsupportedSaslMechanismError:
            return f"does not offer the SASL mechanism {options['sasl_mechanism']}"
        except ssl.SSLCertVerificationError as error:
            return f"has a certificate that is not trusted: {error.verify_message}"
        except TimeoutError:
            return "does not answer"
        except ConnectionRefusedError:
            return "cannot be reached: connection refused"
        except (errors.KafkaError, ssl.SSLError, ConnectionError):
            pass
        except OSError as error:
            return f"cannot be reached: {error.strerror or error}"
        return "closed the connection: if it is up, check that TLS and SASL are set as it expects"


class KafkaWriter:
    def __init__(self, producer: AIOKafkaProducer) -> None:
        self._producer = producer

    async def write(self, topic: str, records: Sequence[Record], partition: int | None = None) -> None:
        try:
            count = len(await self._producer.partitions_for(topic))
            shares: dict[int, list[Record]] = {}
            for record in records:
                number = _hash(record[0]) % count if partition is None else partition
                shares.setdefault(number, []).append(record)
            if max(shares, default=0) >= count:
                raise BrokerError(f"Kafka has no partition {partition} of {topic} yet")
            receipts = [
                await self._send(batch, topic, number)
                for number, share in shares.items()
                for batch in _batches(self._producer, share)
            ]
            await asyncio.gather(*receipts)
        except (errors.ProducerFenced, errors.InvalidProducerEpoch):
            raise FencedError(f"another calculator writes to {topic}") from None
        except errors.KafkaError as error:
            raise BrokerError(f"Kafka refused a write to {topic}: {error}") from None

    async def close(self) -> None:
        await _stop_producer(self._producer)

    async def _send(self, batch: Any, topic: str, number: int) -> Any:
        while True:
            with contextlib.suppress(errors.KafkaTimeoutError):  # The batch before is still on its way.
                return await self._producer.send_batch(batch, topic, partition=number)


def _batches(producer: AIOKafkaProducer, records: Iterable[Record]) -> list[Any]:
    filled = [producer.create_batch()]
    for key, value in records:
        if filled[-1].append(timestamp=None, key=key, value=value) is None:
            filled.append(producer.create_batch())
            filled[-1].append(timestamp=None, key=key, value=value)
    return filled


async def _stop_producer(producer: AIOKafkaProducer) -> None:
    """Gives up on what is unsent: left alone, aiokafka would retry it for ever."""
    await _briefly(producer.stop())
    await _briefly(producer._sender.close())
    await _briefly(producer.client.close())


class _Deals(ConsumerRebalanceListener):  # type: ignore[misc]
    def __init__(self, consumer: AIOKafkaConsumer, seated: Callable[[frozenset[int]], None]) -> None:
        self._consumer, self._seated = consumer, seated

    def on_partitions_revoked(self, revoked: Any) -> None:
        """Every deal starts by revoking all. Work goes on meanwhile: the fences make that safe."""

    def on_partitions_assigned(self, assigned: Any) -> None:
        self._consumer.pause(*assigned)  # It is in the group to be dealt to, and reads nothing.
        self._seated(frozenset(partition.partition for partition in assigned))


@functools.lru_cache(maxsize=1 << 16)
def _hash(key: bytes | None) -> int:
    """As the Java client partitions, so that other producers agree."""
    return int(murmur2(key or b"")) & 0x7FFFFFFF


def _new_topic(name: str, partitions: int) -> NewTopic:
    topic = NewTopic(name, partitions, 1)
    topic.replication_factor = -1  # The broker's default, which the constructor does not take.
    return topic


async def _until_led(admin: AIOKafkaAdminClient, topics: set[str]) -> None:
    for _ in range(100):
        if not (missing := topics - set(await admin.list_topics())):
            return
        await asyncio.sleep(0.05)
    raise BrokerError(f"Kafka did not create {', '.join(sorted(missing))}: create it, or let this user")


async def _briefly(closing: Awaitable[None]) -> None:
    """A client that is closing must not hang on a broker that is gone."""
    task = asyncio.ensure_future(closing)
    task.add_done_callback(lambda done: done.cancelled() or done.exception())
    try:
        await asyncio.wait([task], timeout=STOP_TIMEOUT_S)
    finally:
        task.cancel()
