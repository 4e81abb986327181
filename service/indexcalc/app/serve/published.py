"""What an earlier run published after its last checkpoint, so that this one need not publish it again."""

import asyncio

import orjson

from indexcalc.live.hours import Hours
from indexcalc.streams.levels import LevelMessage, format_time
from indexcalc.streams.ticks_fields import read_time
from indexcalc.streams.transport import Offsets, Reader

MAX_RECORDS = 100_000
"""Read back from each partition. Levels beyond them go out twice, with the same `ts` and `seq`."""
_AT_ONCE = 200
"""Levels parsed before the other families get their turn."""


class Published:
    def __init__(self) -> None:
        self.newest_ns = 0
        self._last: dict[tuple[str, str, str], tuple[int, int]] = {}

    async def read_back(self, reader: Reader, topic: str, since: Offsets, hours: Hours) -> None:
        spans = await reader.spans([topic])
        positions = {p: max(offset, spans[p].start) for p, offset in since.items() if p in spans}
        ends = {p: min(spans[p].stop, offset + MAX_RECORDS) for p, offset in positions.items()}
        while wanted := {p: offset for p, offset in positions.items() if offset < ends[p]}:
            for fetched in await reader.fetch(wanted, 0):
                partition = fetched.partition
                positions[partition] = ends[partition] if fetched.out_of_range else fetched.next_offset
                for count, value in enumerate(fetched.values, start=1):
                    self._note(value, hours)
                    if count % _AT_ONCE == 0:
                        await asyncio.sleep(0)

    def sift(self, messages: list[LevelMessage], continuous: bool) -> tuple[list[LevelMessage], ...]:
        """The new levels, and the repeats."""
        if not self._last:
            return messages, []
        new, repeats = [], []
        for message in messages:
            ts_ns, seq = self._last.get(message.series, (0, 0))
            if message.ts_ns > ts_ns:
                self._last.pop(message.series, None)
                new.append(message)
            elif continuous and message.seq > seq:
                new.append(_stamped(message, ts_ns))
            else:
                repeats.append(message)
        return new, repeats

    def _note(self, value: bytes, hours: Hours) -> None:
        try:
            level = orjson.loads(value)
            series, place = (
                (level["index"], level["return"], level["currency"]),
                (read_time(level["ts"]), int(level["seq"])),
            )
            if hours.first_print_ns <= place[0] <= hours.deadline_ns:
                self._last[series] = max(place, self._last.get(series, place))
                self.newest_ns = max(self.newest_ns, place[0])
        except (ValueError, TypeError, KeyError):
            return  # Not a level of ours.


def _stamped(message: LevelMessage, ts_ns: int) -> LevelMessage:
    """Ticks fall into other batches the second time, so a newer level can come with an older `ts`."""
    old, new = (f'"ts":"{format_time(time_ns)}"'.encode() for time_ns in (message.ts_ns, ts_ns))
    return message._replace(ts_ns=ts_ns, payload=message.payload.replace(old, new, 1))
