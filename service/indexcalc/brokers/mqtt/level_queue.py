"""Carries levels to MQTT at its own pace, so that a slow broker never holds Kafka up."""

import asyncio
import contextlib
import datetime as dt
import logging
import math
import time
from collections import Counter, deque
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import orjson

from indexcalc.brokers.interfaces import Connection, Message
from indexcalc.brokers.mqtt.errors import PublishRefusedError

MAX_QUEUED = 20_000
"""Past this, a series' newest level replaces the last one that it has waiting."""
FLOOD_PER_S = 200
"""More continuous levels than this are a flood, in which only the newest of each series waits."""
FLOOD_ROUND_S = 0.1
"""How often those go out at most. The client takes a tenth of a millisecond for each message."""
AT_ONCE = 25
RETRY_REFUSED_S = 5
FUTURE_S = 10
"""How far another calculator's clock may be ahead of this one's."""

Place = tuple[dt.datetime, int]
"""A level's `ts` and `seq`, which order the levels of a series."""

log = logging.getLogger(__name__)


@dataclass(slots=True)
class _Entry:
    topic: str
    payload: bytes
    repeat: bool


class MqttLevelQueue:
    """Queues one family's levels for MQTT, and sees that the broker retains the newest of each series.

    Each connection first reads what the broker retains. It sends nothing older than that, and replaces
    what is missing or older than the last level sent, as it is after a broker has crashed.
    """

    def __init__(self, max_rate: float, counts: Counter[str], *, ignore_future: bool = False) -> None:
        """With `ignore_future`, a retained level ahead of the wall clock is replaced like an old one."""
        self._ignore_future = ignore_future
        self._counts = counts
        self._max_rate = max_rate
        self._queue: deque[_Entry] = deque()
        self._waiting: dict[str, _Entry] = {}
        self._latest: dict[str, bytes] = {}
        self._to_check: set[str] = set()
        """The topics for which the broker may not retain `_latest`."""
        self._refused: set[str] = set()
        self._offered = asyncio.Event()
        self._taken = 0
        self._done = 0
        self._in_second = 0
        self._second_ends = self._flood_until = 0.0

    def __len__(self) -> int:
        return self._taken - self._done

    @property
    def mark(self) -> int:
        """A place in the queue, for `passed`."""
        return self._taken

    def passed(self, mark: int) -> bool:
        return self._done >= mark

    def offer(self, topic: str, payload: bytes, *, continuous: bool, repeat: bool = False) -> None:
        """`repeat` marks a level that an earlier run may have published."""
        full = len(self._queue) >= MAX_QUEUED
        if ((continuous and self._in_flood()) or full) and (entry := self._waiting.get(topic)):
            entry.payload, entry.repeat = payload, repeat
            self._counts["mqtt_conflated"] += 1
            return
        self._waiting[topic] = entry = _Entry(topic, payload, repeat)
        self._queue.append(entry)
        self._taken += 1
        self._offered.set()

    def recall(self, levels: Mapping[str, bytes]) -> None:
        """Takes the last levels that Kafka has from earlier runs, by topic, unless it has sent newer ones."""
        for topic, payload in levels.items():
            place, own = place_of(payload), place_of(self._latest.get(topic, b""))
            if place and (not own or own < place):
                self._latest[topic] = payload
                self._to_check.add(topic)
        self._offered.set()

    async def carry(self, connection: Connection) -> None:
        """Until the connection is lost. What it had not acknowledged stays queued."""
        known: set[str] = set()
        floors: dict[str, _Floor] = {}
        self._to_check, self._refused = set(self._latest), set()
        retry_at = time.monotonic() + RETRY_REFUSED_S
        while True:
            if self._refused and time.monotonic() >= retry_at:
                self._to_check |= self._refused
                retry_at = time.monotonic() + RETRY_REFUSED_S
            while topics := self._to_check:
                self._to_check = set()
                floors |= await self._restore(connection, topics)
                known |= topics
            if self._refused:
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(RETRY_REFUSED_S):
                        await self._offered.wait()
            else:
                await self._offered.wait()
            started, mark = time.monotonic(), self.mark
            while not self.passed(mark):
                if new := {self._queue[i].topic for i in range(min(AT_ONCE, len(self._queue)))} - known:
                    new = self._waiting.keys() - known | new
                    floors |= await self._floors(connection, new)
                    known |= new
                sending = time.monotonic()
                count = await self._send_some(connection, floors, known)
                if self._queue:
                    await asyncio.sleep(sending + count / self._max_rate - time.monotonic())
            if started < self._flood_until:
                await asyncio.sleep(started + FLOOD_ROUND_S - time.monotonic())
            if not self._queue:
                self._offered.clear()

    async def _restore(self, connection: Connection, topics: set[str]) -> dict[str, "_Floor"]:
        """Publishes the last level of each topic again, unless the broker has it or a newer one is queued."""
        floors = await self._floors(connection, topics)
        queued = {entry.topic: entry.payload for entry in self._queue}
        messages = []
        for topic in sorted(topics):
            place, floor = place_of(self._latest[topic]), floors.get(topic)
            if not place or (place_of(queued.get(topic, b"")) or place) > place:
                continue
            # A refused level is always sent again, since only its acceptance ends the refusal.
            if not floor or floor.place < place or (floor.place == place and topic in self._refused):
                messages.append(Message(topic, self._latest[topic]))
                floors[topic] = _Floor(place)
        for first in range(0, len(messages), AT_ONCE):
            await self._publish(connection, some := messages[first : first + AT_ONCE])
            await asyncio.sleep(len(some) / self._max_rate)
        return floors

    async def _floors(self, connection: Connection, topics: Iterable[str]) -> dict[str, "_Floor"]:
        retained = await connection.retained(sorted(topics))
        until_s = time.time() + FUTURE_S if self._ignore_future else math.inf
        places = ((topic, place_of(payload)) for topic, payload in retained.items())
        return {topic: _Floor(place) for topic, place in places if place and place[0].timestamp() <= until_s}

    async def _publish(self, connection: Connection, messages: list[Message]) -> int:
        """Returns how many the broker accepted. A topic that it refuses does not hold up the others."""
        self._refused.difference_update(message.topic for message in messages)
        try:
            await connection.publish(messages)
        except PublishRefusedError as error:
            self._refused |= {m.topic for m in messages if m.retain and m.topic in error.topics}
            return sum(message.topic not in error.topics for message in messages)
        return len(messages)

    def _in_flood(self) -> bool:
        """Counts one more continuous level."""
        now = time.monotonic()
        if now >= self._second_ends:
            self._second_ends, self._in_second = now + 1, 0
        self._in_second += 1
        if self._in_second > FLOOD_PER_S:
            self._flood_until = self._second_ends + 1
        return now < self._flood_until or len(self._queue) > FLOOD_PER_S

    async def _send_some(self, connection: Connection, floors: dict[str, "_Floor"], known: set[str]) -> int:
        entries: list[_Entry] = []
        while self._queue and len(entries) < AT_ONCE and self._queue[0].topic in known:
            entries.append(entry := self._queue.popleft())
            if self._waiting.get(entry.topic) is entry:
                del self._waiting[entry.topic]
        messages = [message for entry in entries if (message := _message(entry, floors))]
        try:
            accepted = await self._publish(connection, messages)
        except BaseException:
            for entry in entries:
                entry.repeat = True
            self._queue.extendleft(reversed(entries))
            raise
        self._latest.update((topic, payload) for topic, payload, retain in messages if retain)
        self._done += len(entries)
        self._counts["mqtt_sent"] += accepted
        return len(messages)


@dataclass(slots=True)
class _Floor:
    place: Place
    warned: bool = False


def _message(entry: _Entry, floors: dict[str, _Floor]) -> Message | None:
    floor = floors.get(entry.topic)
    if floor is None:
        return Message(entry.topic, entry.payload)
    place = place_of(entry.payload) or floor.place
    if place > floor.place:
        del floors[entry.topic]
    if place >= floor.place or (place[0] == floor.place[0] and not entry.repeat):
        return Message(entry.topic, entry.payload)
    if entry.repeat:
        return None
    if not floor.warned:
        floor.warned = True
        log.warning(
            "MQTT retains a level of %s for %s, so earlier ones are not retained", floor.place[0], entry.topic
        )
    return Message(entry.topic, entry.payload, retain=False)


def place_of(payload: bytes) -> Place | None:
    """Returns a level message's place in its series, or None if it is no level."""
    try:
        level = orjson.loads(payload)
        ts, seq = dt.datetime.fromisoformat(level["ts"]), int(level.get("seq", 0))
    except (ValueError, TypeError, KeyError):
        return None
    return (ts, seq) if ts.tzinfo else None
