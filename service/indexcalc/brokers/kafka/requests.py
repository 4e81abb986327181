"""The Kafka requests that the readers send, where aiokafka's own versions lack something."""

from io import BytesIO
from typing import Any

from aiokafka.protocol import fetch, metadata
from aiokafka.protocol.api import Request, RequestStruct, Response
from aiokafka.protocol.types import (
    Array,
    Boolean,
    CompactArray,
    CompactString,
    Int16,
    Int32,
    Schema,
    String,
    TaggedFields,
)

READ_UNCOMMITTED, READ_COMMITTED = 0, 1
EARLIEST, LATEST = -2, -1
NO_EPOCH = -1
_NO_ID = bytes(16)


class _Uuid:
    """Sixteen bytes, as hexadecimal text. All zeros means none, and is the empty text."""

    @staticmethod
    def encode(value: str) -> bytes:
        return bytes.fromhex(value) or _NO_ID

    @staticmethod
    def decode(data: BytesIO) -> str:
        value = data.read(16)
        return "" if value == _NO_ID else value.hex()


def _metadata_schema(version: int) -> Any:
    """Version 7 adds leader epochs. Version 10 adds topic ids, in the compact encoding."""
    array, text = (CompactArray, CompactString("utf-8")) if version == 10 else (Array, String("utf-8"))

    def in_v10(name: str, kind: Any) -> list[tuple[str, Any]]:
        return [(name, kind)] if version == 10 else []

    tags = in_v10("tags", TaggedFields)
    brokers = array(("node_id", Int32), ("host", text), ("port", Int32), ("rack", text), *tags)
    partitions = array(
        ("error_code", Int16),
        *((name, Int32) for name in ("partition", "leader", "leader_epoch")),
        *((name, array(Int32)) for name in ("replicas", "isr", "offline_replicas")),
        *tags,
    )
    topics = array(
        ("error_code", Int16),
        ("topic", text),
        *in_v10("topic_id", _Uuid),
        ("is_internal", Boolean),
        ("partitions", partitions),
        *in_v10("topic_authorized_operations", Int32),
        *tags,
    )
    return Schema(
        ("throttle_time_ms", Int32),
        ("brokers", brokers),
        ("cluster_id", text),
        ("controller_id", Int32),
        ("topics", topics),
        *in_v10("cluster_authorized_operations", Int32),
        *tags,
    )


class _MetadataResponse7(Response):  # type: ignore[misc]
    API_KEY, API_VERSION, SCHEMA = 3, 7, _metadata_schema(7)


class _MetadataResponse10(Response):  # type: ignore[misc]
    API_KEY, API_VERSION, SCHEMA = 3, 10, _metadata_schema(10)


class _MetadataRequest7(RequestStruct):  # type: ignore[misc]
    API_KEY, API_VERSION, RESPONSE_TYPE = 3, 7, _MetadataResponse7
    SCHEMA = metadata.MetadataRequest_v4.SCHEMA


class _MetadataRequest10(RequestStruct):  # type: ignore[misc]
    API_KEY, API_VERSION, RESPONSE_TYPE, FLEXIBLE_VERSION = 3, 10, _MetadataResponse10, True
    SCHEMA = Schema(
        ("topics", CompactArray(("id", _Uuid), ("name", CompactString("utf-8")), ("tags", TaggedFields))),
        ("allow_auto_topic_creation", Boolean),
        ("include_cluster_authorized_operations", Boolean),
        ("include_topic_authorized_operations", Boolean),
        ("tags", TaggedFields),
    )


class MetadataRequest(Request[metadata.MetadataRequest_v4 | _MetadataRequest7 | _MetadataRequest10]):  # type: ignore[misc]
    """Asks about topics without creating them, with leader epochs and topic ids if the broker has them."""

    API_KEY = 3

    def __init__(self, topics: list[str]) -> None:
        self._topics = topics

    def build(self, version: Any) -> Any:
        if version is _MetadataRequest10:
            return version([("", topic, {}) for topic in self._topics], False, False, False, {})
        return version(self._topics, False)


class FetchRequest(Request[fetch.FetchRequest_v4 | fetch.FetchRequest_v10]):  # type: ignore[misc]
    """Fetches committed records from a leader.

    From version 11 a follower answers too, with an end that may be old. Up to 10 only a leader does.
    """

    API_KEY = 1

    def __init__(self, wait_ms: int, max_bytes: int, topics: list[Any]) -> None:
        """Each topic is its name, and for each partition: number, leader epoch, offset and most bytes."""
        self._head, self._topics = (-1, wait_ms, 1, max_bytes, READ_COMMITTED), topics

    def build(self, version: Any) -> Any:
        if version is fetch.FetchRequest_v4:
            topics = [(name, [(n, at, size) for n, _, at, size in own]) for name, own in self._topics]
            return version(*self._head, topics)
        topics = [(name, [(n, e, at, -1, size) for n, e, at, size in own]) for name, own in self._topics]
        return version(*self._head, 0, -1, topics, [])  # With no fetch session.
