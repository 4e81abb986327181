"""Converts a column of symbols to their integer codes."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from indexcalc.live.ticks import UNKNOWN, Ints, Symbols
from indexcalc.wire.ticks.columns import filled

_FEW = 200
_SHORT_BYTES = 7
_MASKS = np.array([256**size - 1 for size in range(_SHORT_BYTES + 1)] + [0], np.uint64)
_LENGTHS = np.arange(_SHORT_BYTES + 2, dtype=np.uint64) << 56
_LONG = _LENGTHS[-1]
_MULTIPLIERS = np.array([0x9E3779B97F4A7C15, 0xC2B2AE3D27D4EB4F], np.uint64)


class SymbolCodes:
    """Looks symbols up as numbers: most tickers fit in one machine word together with their length.

    Each has a slot in the first of two hash tables, or else in the second. The rest are looked up by text.
    """

    def __init__(self, symbols: Symbols) -> None:
        self._symbols = symbols
        self._build_tables()

    def of(self, column: pa.ChunkedArray) -> Ints:
        """Returns each symbol's code, or UNKNOWN. The column is of type string, with no nulls."""
        if len(column) < _FEW:
            return self._by_text(column)
        if len(self._known) != len(self._symbols.names):
            self._build_tables()
        texts = column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()
        words = _words(texts)
        codes = self._look_up(words, 0)
        if len(rows := (self._words.take(codes) != words).nonzero()[0]):
            codes[rows] = second = self._look_up(words := words[rows], 1)
            if len(rows := rows[self._words.take(second) != words]):
                codes[rows] = self._by_text(texts.take(rows))
        return codes

    def _look_up(self, words: NDArray[np.uint64], table: int) -> Ints:
        return np.asarray(self._tables[table].take(self._slots(words, table)), np.int64)

    def _slots(self, words: NDArray[np.uint64], table: int) -> Ints:
        slots: NDArray[np.uint64] = words * _MULTIPLIERS[table]
        slots >>= np.uint64(64 - self._bits)
        return slots.view(np.int64)

    def _by_text(self, texts: pa.Array) -> Ints:
        # Arrow hashes all known symbols in each call, which does not pay for a few texts.
        if len(texts) * 4 < len(self._known) or len(texts) < _FEW:
            codes = self._symbols.codes
            return np.array([codes.get(symbol, UNKNOWN) for symbol in texts.to_pylist()], np.int64)
        return filled(pa.chunked_array([pc.index_in(texts, self._known)]), UNKNOWN).astype(np.int64)

    def _build_tables(self) -> None:
        self._known = pa.array(self._symbols.names[:], pa.string())  # Another thread may be adding to it.
        self._words = _words(self._known)
        self._bits = len(self._known).bit_length() + 3
        self._tables = np.full((2, 1 << self._bits), UNKNOWN, np.int32)
        codes = (self._words != _LONG).nonzero()[0]
        for number, table in enumerate(self._tables):
            slots = self._slots(self._words[codes], number)
            table[slots] = codes
            codes = codes[table[slots] != codes]


def _words(texts: pa.StringArray) -> NDArray[np.uint64]:
    """Returns each short text's bytes and length as one word.

    A longer one is `_LONG`, which no table holds.
    """
    _, offsets, data = texts.buffers()
    edges = np.frombuffer(offsets, np.int32, len(texts) + 1, 4 * texts.offset).astype(np.intp)
    padded = b"".join((memoryview(data)[: edges[-1]], bytes(8)))
    from_each_byte = np.ndarray((len(padded) - 7,), "<u8", padded, strides=(1,))
    sizes = edges[1:] - edges[:-1]
    words: NDArray[np.uint64] = from_each_byte[edges[:-1]]
    words &= _MASKS.take(sizes, mode="clip")
    words |= _LENGTHS.take(sizes, mode="clip")
    return words
