"""Defines the interface that every tick codec implements."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import ClassVar, NamedTuple

import numpy as np
import pyarrow as pa

from indexcalc.live.rules import LiveRules
from indexcalc.live.ticks import Ints
from indexcalc.wire.ticks.columns import tick_table
from indexcalc.wire.ticks.fields import BadTickError, Tick, read_tick

FEW_RECORDS = 128
"""Fewer records than this are read faster one at a time than by columns."""
MAX_PREFIX_BYTES = 8

NumberedTable = tuple[pa.Table, Ints]
"""A table of valid ticks (`columns.SCHEMA`), and the number of each tick's record in its fetch."""


class Fetch(NamedTuple):
    """Holds records from one partition, numbered from 0. No value is empty."""

    values: Sequence[bytes]
    refuse: Callable[[int, BadTickError], None]
    """Reports a bad record or tick, by the record's number."""


class TickCodec(ABC):
    """Reads the records of one encoding. It lives as long as its decoder, so it can cache schemas.

    A codec needs only `prefixes` and `parse`. For speed it may also override `tables`.
    """

    prefixes: ClassVar[tuple[bytes, ...]]
    """Every record in this encoding starts with one of these, each of at most `MAX_PREFIX_BYTES`."""

    def __init__(self, rules: LiveRules) -> None:
        self.rules, self.field_names = rules, rules.field_names

    @abstractmethod
    def parse(self, value: bytes) -> Iterable[object]:
        """Returns the messages in one record, each as a JSON parser would give it.

        Raises `BadTickError` if the record is damaged, over a limit, or in another encoding. Any other
        error fails the whole fetch, and rejects nothing.
        """

    def prefers_tables(self, values: Sequence[bytes]) -> bool:
        """Returns whether `tables` is faster than `ticks` even for these few records."""
        return False

    def ticks(self, fetch: Fetch, numbers: Iterable[int]) -> Iterator[tuple[Tick, int]]:
        """Yields the valid ticks of these records, each with its record's number, and refuses the rest."""
        (values, refuse), parse, names = fetch, self.parse, self.field_names
        for number in numbers:
            try:
                for message in parse(values[number]):
                    try:  # This repeats `read_messages`, as a call for each record would cost a tenth more.
                        yield read_tick(message, names), number
                    except BadTickError as error:
                        refuse(number, error)
            except BadTickError as error:
                refuse(number, error)

    def read_messages(self, fetch: Fetch, messages: Iterable[object], number: int) -> list[tuple[Tick, int]]:
        """Returns the valid ticks among one record's messages, and refuses the rest."""
        ticks = []
        for message in messages:
            try:
                ticks.append((read_tick(message, self.field_names), number))
            except BadTickError as error:
                fetch.refuse(number, error)
        return ticks

    def tables(self, fetch: Fetch) -> list[NumberedTable]:
        """Returns what `ticks` gives for the whole fetch. Only each record's own ticks need be in order."""
        return [numbered_table(self.ticks(fetch, range(len(fetch.values))))]

    def check_size(self, value: bytes) -> None:
        """Raises `BadTickError` if a record is over `max_record_bytes`."""
        if len(value) > self.rules.max_record_bytes:
            raise BadTickError("too_large", f"it has more than {self.rules.max_record_bytes} bytes")


def numbered_table(ticks: Iterable[tuple[Tick, int]]) -> NumberedTable:
    """Returns the output of `TickCodec.ticks` as a table."""
    pairs = list(ticks)
    return tick_table([tick for tick, _ in pairs]), np.array([number for _, number in pairs], np.int64)
