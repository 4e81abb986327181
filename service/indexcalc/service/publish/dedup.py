"""Finds the last level that Kafka has of each series, so that nothing older is published after it."""

import asyncio
from collections.abc import Collection, Mapping, Sequence

import orjson

from indexcalc.brokers.interfaces import Offsets, Partition, Reader, fetch_one
from indexcalc.brokers.kafka.writer import key_hash
from indexcalc.live.levels import SeriesKey
from indexcalc.live.publishing_hours import PublishingHours
from indexcalc.live.ticks import NEVER_NS
from indexcalc.wire.levels import LevelMessage, format_time
from indexcalc.wire.ticks.fields import read_time

FIRST_RECORDS, MOST_RECORDS = 2_000, 32_000
"""How many are read at a time, going back from a partition's end."""
_YIELD_EVERY = 2_000
"""How many records are looked at before other tasks may run."""
AFTER_SERIES = b',"ts":'
"""A level message begins with its series, so the bytes before this identify it without parsing."""


class LevelDeduplicator:
    """Holds back levels until they are past the last that Kafka has, which may be of a later day."""

    def __init__(
        self, last: Mapping[SeriesKey, LevelMessage] | None = None, hours: PublishingHours | None = None
    ) -> None:
        self.last = dict(last or {})
        self.newest_ns = max((message.ts_ns for message in self.last.values()), default=0)
        self._deadline_ns = hours.deadline_ns if hours else NEVER_NS

    def split_new(self, messages: list[LevelMessage], continuous: bool) -> tuple[list[LevelMessage], ...]:
        """Returns the levels that are new and, for each of the others, the last that Kafka has instead."""
        if not self.last:
            return messages, []
        new, known = [], []
        for message in messages:
            last = self.last.get(message.series)
            if last is None or message.ts_ns > last.ts_ns:
                self.last.pop(message.series, None)
                new.append(message)
            elif continuous and message.seq > last.seq and last.ts_ns <= self._deadline_ns:
                new.append(_with_ts(message, last.ts_ns))
            else:
                known.append(last)
        return new, known


async def last_levels(
    reader: Reader,
    spans: Mapping[Partition, range],
    since: Offsets,
    series: Collection[SeriesKey],
    until_ns: int,
) -> dict[SeriesKey, LevelMessage]:
    """Returns each series' last level that is not stamped after `until_ns`.

    Reads each partition backwards until its series are found or `since` is passed.
    """
    found: dict[SeriesKey, LevelMessage] = {}
    for partition, span in spans.items():
        own = [key for key in series if key_hash(key.id.encode()) % len(spans) == partition.number]
        found |= await _search(reader, partition, span, since[partition], own, until_ns)
    # A series may have been in another partition before partitions were added.
    missing = [key for key in series if key not in found]
    for partition, span in spans.items():
        others = [key for key in missing if key_hash(key.id.encode()) % len(spans) != partition.number]
        for key, message in (
            await _search(reader, partition, span, since[partition], others, until_ns)
        ).items():
            found[key] = max(message, found.get(key, message), key=lambda level: (level.ts_ns, level.seq))
    return found


async def _search(
    reader: Reader,
    partition: Partition,
    span: range,
    since: int,
    series: Collection[SeriesKey],
    until_ns: int,
) -> dict[SeriesKey, LevelMessage]:
    wanted = {orjson.dumps({"index": k.id, "return": k.kind, "currency": k.currency})[:-1]: k for k in series}
    found = {}
    stop, size = span.stop, FIRST_RECORDS
    while wanted and stop > max(span.start, min(since, span.stop - FIRST_RECORDS)):
        first = max(span.start, stop - size)
        for count, value in enumerate(reversed(await _values(reader, partition, first, stop)), start=1):
            key = wanted.get(head := value.partition(AFTER_SERIES)[0])
            if key and (message := _parsed(key, value)) and message.ts_ns <= until_ns:
                found[wanted.pop(head)] = message
            if count % _YIELD_EVERY == 0:
                await asyncio.sleep(0)
        stop, size = first, min(2 * size, MOST_RECORDS)
    return found


async def _values(reader: Reader, partition: Partition, offset: int, stop: int) -> Sequence[bytes]:
    values: list[bytes] = []
    while offset < stop:
        fetched = await fetch_one(reader, partition, offset)
        if fetched.out_of_range:
            raise OSError(f"{partition} was cut short while it was being read")
        values += [value for at, value in zip(fetched.offsets, fetched.values, strict=True) if at < stop]
        offset = fetched.next_offset
    return values


def _parsed(series: SeriesKey, value: bytes) -> LevelMessage | None:
    try:
        level = orjson.loads(value)
        place = read_time(level["ts"]), int(level["seq"])
    except (ValueError, TypeError, KeyError):
        return None
    return LevelMessage(series, series.id.encode(), "index/" + "/".join(series), *place, value)


def _with_ts(message: LevelMessage, ts_ns: int) -> LevelMessage:
    """Gives a level a later `ts`. Ticks that are read again fall into other batches, so it may go back."""
    old, new = (f'"ts":"{format_time(time_ns)}"'.encode() for time_ns in (message.ts_ns, ts_ns))
    return message._replace(ts_ns=ts_ns, payload=message.payload.replace(old, new, 1))
