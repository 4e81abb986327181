"""Reads records that hold one JSON tick, or an array of them."""

import contextlib
from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from indexcalc.live.ticks import Ints
from indexcalc.wire.ticks.codec_interface import FEW_RECORDS, Fetch, NumberedTable, TickCodec, numbered_table
from indexcalc.wire.ticks.columns import IrregularError, validate_columns
from indexcalc.wire.ticks.fields import BadTickError, load_json
from indexcalc.wire.ticks.json_bulk import MAX_OBJECT_BYTES, array_columns, plain_objects, read_objects
from indexcalc.wire.ticks.json_uniform import read_uniform

_BRACE = ord("{")
_LONG_ARRAY_BYTES = 6000
_CONTAINERS_PER_TICK = 2
"""A tick has an object and a list of conditions. Each costs some hundred bytes once parsed."""


class JsonCodec(TickCodec):
    """Tries the fastest reader first: one layout for all records, then Arrow's parser, then one by one."""

    prefixes = (b"",)

    def parse(self, value: bytes) -> list[object]:
        if len(value) <= MAX_OBJECT_BYTES and value[0] == _BRACE:
            return [load_json(value)]
        self.check_size(value)
        limit = self.rules.max_record_ticks * _CONTAINERS_PER_TICK
        if len(value) > max(limit, 2048) and value.count(b"{") + value.count(b"[") > limit:
            raise BadTickError("too_large", f"it has more than {limit} objects and arrays")
        found = load_json(value)
        if type(found) is not list:
            return [found]
        if len(found) > self.rules.max_record_ticks:
            raise BadTickError("too_large", f"it has more than {self.rules.max_record_ticks} ticks")
        return found

    def prefers_tables(self, values: Sequence[bytes]) -> bool:
        return max(map(len, values), default=0) > _LONG_ARRAY_BYTES

    def tables(self, fetch: Fetch) -> list[NumberedTable]:
        values, numbers = fetch.values, np.arange(len(fetch.values))
        if len(values) < FEW_RECORDS:
            return self._any_records(fetch, numbers)
        text = b"\n".join(values)
        with contextlib.suppress(IrregularError):
            raw = read_uniform(values[0], text, len(values), self.field_names)
            return self._validated(fetch, raw, numbers)
        plain = plain_objects(values, text)
        if plain.all():
            return self._objects(fetch, numbers, text)
        return self._objects(fetch, numbers[plain]) + self._any_records(fetch, numbers[~plain])

    def _objects(self, fetch: Fetch, numbers: Ints, text: bytes | None = None) -> list[NumberedTable]:
        """Reads records of one short object each. If Arrow refuses them, it tries smaller groups."""
        if len(numbers) < FEW_RECORDS:
            return [numbered_table(self.ticks(fetch, numbers.tolist()))]
        records = fetch.values if text else [fetch.values[number] for number in numbers.tolist()]
        try:
            raw = read_objects(records, text or b"\n".join(records), self.field_names)
            return self._validated(fetch, raw, numbers)
        except IrregularError:
            return [table for some in np.array_split(numbers, 8) for table in self._objects(fetch, some)]

    def _validated(self, fetch: Fetch, raw: pa.Table, numbers: Ints) -> list[NumberedTable]:
        """Checks a table with one row for each of these records, and reads those that fail again singly."""
        table, valid = validate_columns(raw)
        if valid.all():
            return [(table, numbers)]
        reread = numbered_table(self.ticks(fetch, numbers[~valid].tolist()))
        return [(table.filter(valid), numbers[valid]), reread]

    def _any_records(self, fetch: Fetch, numbers: Ints) -> list[NumberedTable]:
        """Reads each long array by columns, and the short records one at a time."""
        tables, short = [], []
        for number in numbers.tolist():
            if len(fetch.values[number]) > _LONG_ARRAY_BYTES:
                tables.append(self._long_array(fetch, number))
            else:
                short.append(number)
        return [*tables, numbered_table(self.ticks(fetch, short))] if short else tables

    def _long_array(self, fetch: Fetch, number: int) -> NumberedTable:
        try:
            messages = self.parse(fetch.values[number])
        except BadTickError as error:
            fetch.refuse(number, error)
            return numbered_table(())
        with contextlib.suppress(IrregularError):
            table, valid = validate_columns(array_columns(messages, self.field_names))
            if valid.all():
                return table, np.full(len(table), number)
        return numbered_table(self.read_messages(fetch, messages, number))
