"""Holds ticks as columns, with symbols as integer codes."""

import functools
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

Ints = NDArray[np.int64]
Floats = NDArray[np.float64]
Bools = NDArray[np.bool_]
Rows = slice | NDArray[Any]
Partition = tuple[str, int]
"""A topic and a partition number."""

UNKNOWN = 0
"""The code of a symbol or a venue that no calculator has named."""
NO_VENUE = -1
NEVER_NS = 2**62
LOWEST_PRICE, HIGHEST_PRICE = 1e-18, 1e18

# The consolidated tapes' one-letter codes for the listing exchanges, and Nasdaq's tiers.
_SAME_VENUE = {"N": "XNYS", "A": "XASE", "P": "ARCX", "Z": "BATS", "V": "IEXG"} | dict.fromkeys(
    ("Q", "T", "XNGS", "XNMS", "XNCM"), "XNAS"
)


class Symbols:
    """Gives codes to symbols and venues. A decoder shares one with the calculators that it feeds.

    Only calculators add to it, so a flood of unknown symbols cannot make it grow.
    """

    def __init__(self, symbols: Iterable[str] = ()) -> None:
        self.names = [""]
        self.codes: dict[str, int] = {}
        self._venues: dict[str, int] = {}
        for symbol in symbols:
            self.add(symbol)

    def add(self, symbol: str) -> int:
        if symbol not in self.codes:
            self.codes[symbol] = len(self.names)
            self.names.append(symbol)
        return self.codes[symbol]

    def add_venue(self, exchange: str) -> int:
        if not exchange:
            return NO_VENUE
        return self._venues.setdefault(_venue_name(exchange), len(self._venues) + 1)

    def venue(self, text: str | None) -> int:
        """Returns a venue's code: UNKNOWN if no calculator has added it, and NO_VENUE for a blank."""
        return self._venues.get(_venue_name(text), UNKNOWN) if text else NO_VENUE


def _venue_name(text: str) -> str:
    return _SAME_VENUE.get(text.upper(), text.upper())


@dataclass(frozen=True)
class TickBatch:
    """Holds one partition's ticks in the order of arrival, less those that sale conditions exclude."""

    symbol: Ints
    price: Floats
    ts_ns: Ints
    close: Bools
    """True for an official close."""
    venue: Ints
    offset: Ints
    """The offset of the record that held the tick."""

    @classmethod
    def of(cls, rows: Iterable[tuple[int, float, int, bool, int, int]]) -> "TickBatch":
        """Builds a batch from one tuple for each tick, in the order of the fields."""
        columns = list(zip(*rows, strict=True)) or [()] * 6
        kinds = (np.int64, np.float64, np.int64, np.bool_, np.int64, np.int64)
        return cls(*map(np.array, columns, kinds))

    @classmethod
    def joined(cls, batches: Sequence["TickBatch"]) -> "TickBatch":
        """Returns the batches as one. Families that join the same batches share the result."""
        first, *others = batches
        if not others:
            return first
        if (key := ("joined", *map(id, others))) not in first.summaries:
            columns = map(np.concatenate, zip(*[batch.columns for batch in batches], strict=True))
            first.summaries[key] = cls(*columns), others  # While `others` are kept, their ids are not reused.
        joined: TickBatch = first.summaries[key][0]
        return joined

    def __len__(self) -> int:
        return len(self.symbol)

    def __getitem__(self, rows: Rows) -> "TickBatch":
        return TickBatch(*[column[rows] for column in self.columns])

    @property
    def columns(self) -> tuple[NDArray[Any], ...]:
        return self.symbol, self.price, self.ts_ns, self.close, self.venue, self.offset

    @functools.cached_property
    def arrival_ns(self) -> Ints:
        """The newest `ts_ns` up to each tick. For ticks in time order it is the array `ts_ns` itself."""
        ts_ns = self.ts_ns
        return np.maximum.accumulate(ts_ns) if np.count_nonzero(ts_ns[1:] < ts_ns[:-1]) else ts_ns

    @functools.cached_property
    def summaries(self) -> dict[Hashable, Any]:
        """What one family has worked out about the batch, kept so that the next family need not."""
        return {}

    @property
    def oldest_ns(self) -> int:
        ts_ns = self.ts_ns
        return ts_ns.item(0 if self.arrival_ns is ts_ns else ts_ns.argmin()) if len(ts_ns) else NEVER_NS

    @property
    def newest_ns(self) -> int:
        return self.arrival_ns.item(-1) if len(self.symbol) else 0


@dataclass(slots=True)
class Prints:
    """Holds the ticks that count for one family, each resolved to a line of its price board."""

    line: Ints
    price: Floats
    ts_ns: Ints
    close: Bools
    primary: Bools
    """True for a print from the security's own exchange, or with no stated venue."""
    offset: Ints
    arrival_ns: Ints
    source: NDArray[np.int16]
    """The sequencer's number for the partition."""

    @classmethod
    def joined(cls, batches: list["Prints"]) -> "Prints":
        if len(batches) == 1:
            return batches[0]
        return cls(*map(np.concatenate, zip(*(batch.columns for batch in batches), strict=True)))

    def __len__(self) -> int:
        return len(self.line)

    def __getitem__(self, rows: Rows) -> "Prints":
        return Prints(*[column[rows] for column in self.columns])

    @property
    def columns(self) -> tuple[NDArray[Any], ...]:
        return (
            self.line, self.price, self.ts_ns, self.close, self.primary,
            self.offset, self.arrival_ns, self.source,
        )  # fmt: skip
