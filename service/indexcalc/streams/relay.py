"""Carries levels to MQTT at its own pace, so that a slow broker never holds Kafka up."""

import asyncio
import datetime as dt
import logging
import time
from collections import Counter, deque
from collections.abc import Iterable
from dataclasses import dataclass

import orjson

from indexcalc.streams.transport import Connection, Message

MAX_QUEUED = 20_000
"""Past this, a series' newest level replaces the last one that it has waiting."""
FLOOD_PER_S = 200
"""More continuous levels than this are a flood, in which only the newest of each series waits."""
FLOOD_ROUND_S = 0.1
"""How often those go out at most. The client takes a tenth of a millisecond for each message."""
AT_ONCE = 25

log = logging.getLogger(__name__)


@dataclass(slots=True)
class _Entry:
    topic: str
    payload: bytes
    repeat: bool


class Relay:
    """A retained level never goes backwards: each connection first reads what the broker retains."""

    def __init__(self, max_rate: float, counts: Counter[str]) -> None:
        self._counts = counts
        self._max_rate = max_rate
        self._queue: deque[_Entry] = deque()
        self._waiting: dict[str, _Entry] = {}
        self._latest: dict[str, bytes] = {}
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

    async def carry(self, connection: Connection) -> None:
        """Until the connection is lost. What it had not acknowledged stays queued."""
        known = set(self._latest)
        floors = await _floors(connection, known)
        # A broker without persistence comes back empty.
        lost = [Message(topic, self._latest[topic]) for topic in known - floors.keys()]
        await connection.publish(lost)
        while True:
            await self._offered.wait()
            started, mark = time.monotonic(), self.mark
            while not self.passed(mark):
                if new := {self._queue[i].topic for i in range(min(AT_ONCE, len(self._queue)))} - known:
                    new = self._waiting.keys() - known | new
                    floors |= await _floors(connection, new)
                    known |= new
                sending = time.monotonic()
                count = await self._send_some(connection, floors, known)
                if self._queue:
                    await asyncio.sleep(sending + count / self._max_rate - time.monotonic())
            if started < self._flood_until:
                await asyncio.sleep(started + FLOOD_ROUND_S - time.monotonic())
            if not self._queue:
                self._offered.clear()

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
            await connection.publish(messages)
        except BaseException:
            for entry in entries:
                entry.repeat = True
            self._queue.extendleft(reversed(entries))
            raise
        self._latest.update((topic, payload) for topic, payload, retain in messages if retain)
        self._done += len(entries)
        self._counts["mqtt_sent"] += len(messages)
        return len(messages)


@dataclass(slots=True)
class _Floor:
    ts: dt.datetime
    warned: bool = False


async def _floors(connection: Connection, topics: Iterable[str]) -> dict[str, _Floor]:
    retained = await connection.retained(sorted(topics))
    return {topic: _Floor(ts) for topic, payload in retained.items() if (ts := _time_of(payload))}


def _message(entry: _Entry, floors: dict[str, _Floor]) -> Message | None:
    floor = floors.get(entry.topic)
    if floor is None:
        return Message(entry.topic, entry.payload)
    ts = _time_of(entry.payload) or floor.ts
    if ts > floor.ts:
        del floors[entry.topic]
    if ts >= floor.ts:
        return Message(entry.topic, entry.payload)
    if entry.repeat:
        return None
    if not floor.warned:
        floor.warned = True
        log.warning(
            "MQTT retains a level of %s for %s, so earlier ones are not retained", floor.ts, entry.topic
        )
    return Message(entry.topic, entry.payload, retain=False)


def _time_of(payload: bytes) -> dt.datetime | None:
    try:
        ts = dt.datetime.fromisoformat(orjson.loads(payload)["ts"])
    except (ValueError, TypeError, KeyError):
        return None
    return ts if ts.tzinfo else None
