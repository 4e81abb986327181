"""Generated ticks: a few symbols make most of them, the open is a burst, and the odd print is wild."""

import itertools
from collections.abc import Iterable
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np
import pyarrow as pa
from aiokafka.partitioner import murmur2

from indexcalc.brokers.interfaces import Record
from indexcalc.live.ticks import Floats, Ints
from indexcalc.model.book import Book
from indexcalc.model.calendar import NS
from indexcalc.model.reference_data import ReferenceData

PARTITIONS = 4
SKEW = 0.8
"""A symbol's share of the ticks falls with its rank to this power. Of 9,000, the top 1% make 30%."""
BURST, BURST_S = 3, 1.0
"""The open starts at this many times the rate, and the excess falls by a factor of e each `BURST_S`."""
WILD_EVERY = 1_000_000
ARROW_TICKS = 2000


def schedule(open_ns: int, seconds: float, rate: int) -> Ints:
    """The times of ticks from the open, in whole microseconds."""
    grid = np.linspace(0, seconds, 10_000)
    sent = rate * (grid + (BURST - 1) * BURST_S * (1 - np.exp(-grid / BURST_S)))
    return open_ns + 1000 * np.ceil(np.interp(np.arange(1, sent[-1]), sent, grid) * 1e6).astype(np.int64)


@dataclass(frozen=True)
class Ticks:
    """Generated ticks, as columns."""

    load: "Load"
    symbol: Ints
    """Positions in `load.symbols`."""
    price: Floats
    ts_ns: Ints

    def __len__(self) -> int:
        return len(self.symbol)

    def __getitem__(self, rows: slice | Ints) -> "Ticks":
        return Ticks(self.load, self.symbol[rows], self.price[rows], self.ts_ns[rows])

    def __add__(self, later: "Ticks") -> "Ticks":
        pairs: list[Any] = [(self.symbol, later.symbol), (self.price, later.price), (self.ts_ns, later.ts_ns)]
        return Ticks(self.load, *map(np.concatenate, pairs))

    def by_partition(self) -> list["Ticks"]:
        partition = self.load.partition[self.symbol]
        return [self[(partition == number).nonzero()[0]] for number in range(PARTITIONS)]

    def as_json(self, more: bytes = b"") -> list[Record]:
        """One to a record, keyed by symbol, with ISO times."""
        times = (self.ts_ns // 1000).astype("datetime64[us]").astype("S26").tolist()
        keys = map(self.load.keys.__getitem__, self.symbol.tolist())
        template = b'{"symbol":"%b","price":%a,"ts":"%bZ"' + more + b"}"
        return [(row[0], template % row) for row in zip(keys, self.price.tolist(), times, strict=True)]

    def as_arrow(self) -> list[Record]:
        symbols = pa.array(self.load.symbols).take(self.symbol)
        table = pa.table({"symbol": symbols, "price": self.price, "ts": pa.array(self.ts_ns, _TIME)})
        records: list[Record] = []
        for batch in table.to_batches(ARROW_TICKS):
            sink = pa.BufferOutputStream()
            with pa.ipc.new_stream(sink, table.schema) as writer:
                writer.write_batch(batch)
            records.append((None, bytes(sink.getvalue())))
        return records

    def last_prices(self) -> dict[str, Decimal]:
        pairs = zip(self.symbol.tolist(), self.price.tolist(), strict=True)
        return {self.load.symbols[symbol]: Decimal(repr(price)) for symbol, price in pairs}


_TIME = pa.timestamp("ns", "UTC")


class Load:
    """One day of every security and rate that these books have a price for."""

    def __init__(self, reference: ReferenceData, books: Iterable[Book], prefix: str = "") -> None:
        closes: dict[str, Decimal] = {}
        for book in books:
            listed = reference.listings.symbols(book.date)
            closes |= {listed[name]: price for name, price in book.prices.items() if price and name in listed}
            closes |= {f"USD{currency}": rate for currency, rate in book.fx.items() if currency != "USD"}
        self.symbols = sorted(symbol for symbol in closes if symbol.startswith(prefix))
        self.keys = [symbol.encode() for symbol in self.symbols]
        self.partition = np.array([(murmur2(key) & 0x7FFFFFFF) % PARTITIONS for key in self.keys])
        self._closes = np.array([closes[symbol] for symbol in self.symbols], np.float64)
        self._noise = np.random.default_rng(1)
        activity = (1.0 + self._noise.permutation(len(self.symbols))) ** -SKEW
        self._activity = activity / activity.sum()
        self._phase = self._noise.uniform(0, 2 * np.pi, len(self.symbols))

    def ticks(self, ts_ns: Ints) -> Ticks:
        symbol = self._noise.choice(len(self.symbols), len(ts_ns), p=self._activity)
        ticks = self._priced(symbol, ts_ns)
        ticks.price[WILD_EVERY // 10 :: WILD_EVERY] *= 10
        return ticks

    def sweep(self, until_ns: int) -> Ticks:
        """One print of each symbol, a microsecond apart. It ends any hold, and settles the final prices."""
        symbol = np.arange(len(self.symbols))
        return self._priced(symbol, until_ns - 1000 * symbol[::-1])

    def ending(self, boundary_ns: int, past_ns: int = 1000) -> Ticks:
        """A sweep up to a boundary, and `past_ns` after it a repeated price on each partition."""
        sweep = self.sweep(boundary_ns)
        return sweep + Ticks(
            self,
            rows := np.unique(self.partition, return_index=True)[1],
            sweep.price[rows],
            np.full(len(rows), boundary_ns + past_ns),
        )

    def _priced(self, symbol: Ints, ts_ns: Ints) -> Ticks:
        swing = 0.01 * np.sin(self._phase[symbol] + ts_ns % (3600 * NS) / (60 * NS))
        moves = 1 + swing + self._noise.normal(0, 0.002, len(symbol))
        return Ticks(self, symbol, np.maximum((self._closes[symbol] * moves).round(4), 0.0001), ts_ns)


def in_slots(ticks: Ticks, slot_ns: int) -> list[tuple[int, slice]]:
    """When each run of ticks is due to be sent."""
    due_ns = due_times(ticks.ts_ns, slot_ns)
    edges = [0, *(np.diff(due_ns).nonzero()[0] + 1).tolist(), len(ticks)]
    return [(due_ns.item(start), slice(start, stop)) for start, stop in itertools.pairwise(edges)]


def due_times(ts_ns: Ints, slot_ns: int) -> Ints:
    return -(-ts_ns // slot_ns) * slot_ns
