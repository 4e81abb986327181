"""From the values of Kafka records to sound ticks. A bad record or tick never harms its neighbours."""

import contextlib
import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np
import pyarrow as pa

from indexcalc.live.rules import FIELDS, LiveRules
from indexcalc.live.ticks import Ints
from indexcalc.wire.ticks.arrow import ARROW_START, read_arrow, rows, tick_columns
from indexcalc.wire.ticks.columns import IrregularError, regular, tick_table
from indexcalc.wire.ticks.fields import BadTickError, Tick, load_json, read_tick
from indexcalc.wire.ticks.json_bulk import MAX_OBJECT_BYTES, array_columns, plain_objects, read_objects
from indexcalc.wire.ticks.json_uniform import read_alike

FEW_RECORDS = 128
"""Below this, Arrow's cost for each call is more than it saves."""
_BRACE = ord("{")
_LONG_ARRAY_BYTES = 6000
_CONTAINERS_PER_TICK = 2
"""An object, and a list of conditions. Each costs some hundred bytes once parsed."""

Part = tuple[pa.Table, Ints]
"""A tick table, and the number of each tick's record."""


class Records:
    """One fetch from one partition. `refuse` is told the number of each record with a fault."""

    def __init__(
        self, values: Sequence[bytes], rules: LiveRules, refuse: Callable[[int, BadTickError], None]
    ) -> None:
        self._values, self._rules, self._refuse = values, rules, refuse
        self._names = rules.field_names

    @property
    def few(self) -> bool:
        """Whether `ticks` will do."""
        return len(self._values) < FEW_RECORDS and not any(map(_is_bulk, self._values))

    def ticks(self, numbers: Iterable[int]) -> Iterator[tuple[Tick, int]]:
        """Of these JSON records, one at a time."""
        values, names = self._values, self._names
        for number in numbers:
            try:
                if len(value := values[number]) <= MAX_OBJECT_BYTES and value[0] == _BRACE:
                    yield read_tick(load_json(value), names), number
                    continue
                found = self._json(number)
            except BadTickError as error:
                self._refuse(number, error)
            else:
                yield from self._each(found, itertools.repeat(number), names)

    def table(self) -> Part:
        values = self._values
        numbers = np.arange(len(values))
        if len(values) < FEW_RECORDS or values[0].startswith(ARROW_START):
            return _in_order(self._others(numbers.tolist()))
        text = b"\n".join(values)
        with contextlib.suppress(IrregularError):
            return _in_order(self._sound(read_alike(values[0], text, len(values), self._names), numbers))
        plain = plain_objects(values, text)
        if plain.all():
            return _in_order(self._objects(numbers, text))
        return _in_order(self._objects(numbers[plain]) + self._others(numbers[~plain].tolist()))

    def _json(self, number: int) -> list[object]:
        record = self._within_limit(number)
        limit = self._rules.max_record_ticks * _CONTAINERS_PER_TICK
        if len(record) > max(limit, 2048) and record.count(b"{") + record.count(b"[") > limit:
            raise BadTickError("too_large", f"it has more than {limit} objects and arrays")
        found = load_json(record)
        if type(found) is not list:
            return [found]
        if len(found) > self._rules.max_record_ticks:
            raise BadTickError("too_large", f"it has more than {self._rules.max_record_ticks} ticks")
        return found

    def _within_limit(self, number: int) -> bytes:
        if len(self._values[number]) > self._rules.max_record_bytes:
            raise BadTickError("too_large", f"it has more than {self._rules.max_record_bytes} bytes")
        return self._values[number]

    def _each(
        self, found: Iterable[object], numbers: Iterable[int], names: Sequence[str]
    ) -> Iterator[tuple[Tick, int]]:
        for fields, number in zip(found, numbers, strict=False):
            try:
                yield read_tick(fields, names), number
            except BadTickError as error:
                self._refuse(number, error)

    def _objects(self, numbers: Ints, text: bytes | None = None) -> list[Part]:
        if len(numbers) < FEW_RECORDS:
            return [_part(self.ticks(numbers.tolist()))]
        records = self._values if text else [self._values[number] for number in numbers.tolist()]
        try:
            return self._sound(read_objects(records, text or b"\n".join(records), self._names), numbers)
        except IrregularError:
            return [part for some in np.array_split(numbers, 8) for part in self._objects(some)]

    def _sound(self, raw: pa.Table, numbers: Ints) -> list[Part]:
        """`raw` has a row for each of these records. Those in doubt are read again, one at a time."""
        table, sound = regular(raw)
        if sound.all():
            return [(table, numbers)]
        return [(table.filter(sound), numbers[sound]), _part(self.ticks(numbers[~sound].tolist()))]

    def _others(self, numbers: list[int]) -> list[Part]:
        parts, streams, short = [], [], []
        for number in numbers:
            try:
                if self._values[number].startswith(ARROW_START):
                    streams.append((read_arrow(self._within_limit(number), self._rules), number))
                elif _is_bulk(self._values[number]):
                    parts.append(self._array(number))
                else:
                    short.append(number)
            except BadTickError as error:
                self._refuse(number, error)
        for _, alike in itertools.groupby(streams, lambda stream: stream[0].schema):
            parts += self._streams(list(alike))
        return [*parts, _part(self.ticks(short))] if short else parts

    def _array(self, number: int) -> Part:
        found = self._json(number)
        with contextlib.suppress(IrregularError):
            table, sound = regular(array_columns(found, self._names))
            if sound.all():
                return table, np.full(len(table), number)
        return _part(self._each(found, itertools.repeat(number), self._names))

    def _streams(self, streams: list[tuple[pa.Table, int]]) -> list[Part]:
        tables, records = zip(*streams, strict=True)
        try:
            raw = tick_columns(tables, self._rules)
            numbers = np.repeat(records, list(map(len, tables)))
            table, sound = regular(raw)
        except (BadTickError, IrregularError) as error:
            if len(streams) > 1:
                return [part for stream in streams for part in self._streams([stream])]
            if isinstance(error, IrregularError):
                return [_part(self._each(rows(raw), numbers.tolist(), FIELDS))]
            self._refuse(records[0], error)
            return []
        if sound.all():
            return [(table, numbers)]
        # The second look gives each fault its reason, and passes a short symbol of many bytes.
        doubtful = (~sound).nonzero()[0]
        for row, fields in zip(doubtful.tolist(), rows(raw.take(doubtful)), strict=True):
            sound[row] = any(self._each([fields], [numbers.item(row)], FIELDS))
        return [(table.filter(sound), numbers[sound])]


def _is_bulk(value: bytes) -> bool:
    return len(value) > _LONG_ARRAY_BYTES or value.startswith(ARROW_START)


def _part(found: Iterable[tuple[Tick, int]]) -> Part:
    pairs = list(found)
    return tick_table([tick for tick, _ in pairs]), np.array([number for _, number in pairs], np.int64)


def _in_order(parts: list[Part]) -> Part:
    parts = [part for part in parts if len(part[1])] or [_part(())]
    if len(parts) == 1:
        return parts[0]
    table = pa.concat_tables([table for table, _ in parts])
    numbers = np.concatenate([numbers for _, numbers in parts])
    if (numbers[1:] >= numbers[:-1]).all():
        return table, numbers
    order = numbers.argsort(kind="stable")
    return table.take(order), numbers[order]
