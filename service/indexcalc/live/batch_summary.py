"""Summarises a large batch of ticks by symbol, once for all the families that it feeds."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from indexcalc.live.ticks import Bools, Floats, Ints, TickBatch

_HEAD = 32
"""The number of rows that are searched first for a steady tick."""


class SymbolSummary:
    """Holds the number of ticks and the lowest and highest price of each distinct symbol in a batch."""

    def __init__(self, ticks: TickBatch) -> None:
        self._ticks, codes, rows = ticks, ticks.symbol, np.arange(len(ticks))
        count = np.bincount(codes)
        low, high = np.full(len(count), np.inf), np.zeros(len(count))
        np.minimum.at(low, codes, ticks.price)
        np.maximum.at(high, codes, ticks.price)
        last = np.zeros(len(count), np.int64)
        last[codes] = rows  # Where a code comes several times, numpy assigns the last value.
        self.symbol: Ints = count.nonzero()[0]
        self.count: Ints = count[self.symbol]
        self.low: Floats = low[self.symbol]
        self.high: Floats = high[self.symbol]
        self._last = last[self.symbol]
        self._picked: dict[tuple[int, bytes], TickBatch] = {}

    def pick(self, steady: Bools, whole: Bools) -> tuple[TickBatch, int]:
        """Returns the ticks that must be applied, and the number of `steady` ticks left out.

        It keeps each symbol's last tick, the first tick of any `steady` symbol, and every tick of the symbols
        in `whole`. Both masks follow `symbol`.
        """
        head = self.symbol.searchsorted(self._ticks.symbol[:_HEAD])
        if not (early := steady[head]).any():
            early = self._rows_of(steady)
        first = int(early.argmax())
        left_out = int((self.count - 1).sum(where=steady))
        if early[first] and first not in self._last:
            left_out -= 1
        if (key := (first, whole.tobytes())) not in self._picked:
            kept = self._rows_of(whole) if whole.any() else np.zeros(len(self._ticks), np.bool_)
            kept[self._last] = kept[first] = True
            self._picked[key] = self._ticks[kept.nonzero()[0]]
        return self._picked[key], left_out

    def _rows_of(self, which: Bools) -> Bools:
        marked = np.zeros(self.symbol.item(-1) + 1, np.bool_)
        marked[self.symbol] = which
        return marked.take(self._ticks.symbol)


@dataclass(slots=True)
class LargeBatch:
    """Refers to unresolved rows of a batch. Each arrives at its own `ts`, and none is an official close."""

    batch: TickBatch
    rows: range
    source: int

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, rows: slice) -> "LargeBatch":
        return LargeBatch(self.batch, self.rows[rows], self.source)

    @property
    def ticks(self) -> TickBatch:
        return self.batch[self.rows.start : self.rows.stop]

    @property
    def arrival_ns(self) -> Ints:
        return self.batch.ts_ns[self.rows.start : self.rows.stop]

    def summary(self) -> SymbolSummary:
        known: dict[Hashable, SymbolSummary] = self.batch.summaries
        if self.rows not in known:
            known[self.rows] = SymbolSummary(self.ticks)
        return known[self.rows]
