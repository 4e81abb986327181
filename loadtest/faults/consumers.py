"""Collects the levels as consumers get them, from Kafka and from MQTT."""

import asyncio
import bisect
import datetime as dt
import json
from typing import NamedTuple

import paho.mqtt.client as paho
from paho.mqtt.enums import CallbackAPIVersion

from indexcalc.brokers.connection_settings import split_address
from loadtest.faults.market import clock, now_ms
from loadtest.rig import Json, Rig, until


class Level(NamedTuple):
    """A level as a consumer got it."""

    name: str
    ts_ms: float
    seq: int
    level: float
    status: str
    reasons: tuple[str, ...]
    seen_ms: int
    """When it was written to Kafka, or heard on MQTT."""

    @classmethod
    def of(cls, message: Json, seen_ms: int) -> "Level":
        ts_ms = round(dt.datetime.fromisoformat(message["ts"]).timestamp() * 1000, 3)
        figures = message["seq"], message["level"], message["status"], tuple(message.get("reasons", ()))
        return cls(message["index"], ts_ms, *figures, seen_ms)

    @property
    def live(self) -> bool:
        return self.status == "live"

    @property
    def content(self) -> tuple[object, ...]:
        return self[:-1]

    def __str__(self) -> str:
        said = " ".join((self.status, *self.reasons))
        return f"{self.name} {self.level} for {clock(self.ts_ms)} ({said}), out at {clock(self.seen_ms)}"


def levels_on_kafka(rig: Rig) -> list[Level]:
    """Returns every level, each index's in the order of its partition."""

    async def read() -> list[Level]:
        reader, levels = await rig.kafka.reader(), []
        try:
            for partition, span in (await reader.spans([rig.prefix + "index-levels"])).items():
                offset = span.start
                while offset < span.stop:
                    for fetched in await reader.fetch({partition: offset}, 0):
                        ends = [end for end, _ in fetched.written_ms]
                        for at, value in zip(fetched.offsets, fetched.values, strict=True):
                            _, written_ms = fetched.written_ms[bisect.bisect_right(ends, at)]
                            levels.append(Level.of(json.loads(value), written_ms))
                        offset = fetched.next_offset
            return levels
        finally:
            await reader.close()

    return asyncio.run(read())


class LevelSubscriber:
    """An MQTT subscriber that tells what is published from what the broker had retained."""

    def __init__(self, rig: Rig) -> None:
        self.heard: list[Level] = []
        self.latest: dict[str, Level] = {}
        self.retained: dict[str, Level] = {}
        self.closes: list[Json] = []
        self._subscribed = False
        client = self._client = paho.Client(CallbackAPIVersion.VERSION2)
        client.on_connect = lambda *_: client.subscribe(rig.prefix + "index/#", 1)  # type: ignore[assignment]
        client.on_subscribe = lambda *_: setattr(self, "_subscribed", True)
        client.on_message = lambda _, __, message: self._on_message(message)
        client.reconnect_delay_set(1, 1)
        client.connect(*split_address(str(rig.settings["mqtt"])))
        client.loop_start()
        until(lambda: self._subscribed, "a subscription")

    def close(self) -> None:
        self._client.disconnect()
        self._client.loop_stop()

    def _on_message(self, message: paho.MQTTMessage) -> None:
        if message.topic.endswith("/close"):
            self.closes.append(json.loads(message.payload))
            return
        level = Level.of(json.loads(message.payload), now_ms())
        if message.retain:
            self.retained[level.name] = level
        else:
            self.heard.append(level)
            self.latest[level.name] = level
