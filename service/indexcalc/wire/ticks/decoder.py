"""Decodes the records of a fetch into ticks, in any encoding that `codecs` lists."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from indexcalc.live.rejects import Reject, RejectReason, Rejects
from indexcalc.live.rules import TAPE_C, LiveRules
from indexcalc.live.ticks import NEVER_NS, NO_VENUE, UNKNOWN, Bools, Ints, Partition, Symbols, TickBatch
from indexcalc.wire.ticks.codec_interface import Fetch
from indexcalc.wire.ticks.codecs import CODECS
from indexcalc.wire.ticks.columns import filled, times_ns
from indexcalc.wire.ticks.fields import BadTickError
from indexcalc.wire.ticks.records import Records
from indexcalc.wire.ticks.symbol_codes import SymbolCodes

Values = Sequence[bytes | None]
RecordOffsets = Sequence[int] | Ints


class TickReader:
    """Reads ticks and checks only their form, for commands such as `pack` that pass them on."""

    def __init__(self, rules: LiveRules, rejects: Rejects) -> None:
        self._rules, self._rejects = rules, rejects
        self._codecs = [codec(rules) for codec in CODECS.values()]

    def table(self, values: Values, offsets: RecordOffsets, partition: Partition) -> tuple[pa.Table, Ints]:
        """Returns every valid tick with all its fields (`columns.SCHEMA`), and the offset of each."""
        table, numbers = self._records(values, offsets, partition).table()
        return table, _offsets_of(numbers, offsets)

    def _records(self, values: Values, offsets: RecordOffsets, partition: Partition) -> Records:
        def refuse(number: int, error: BadTickError) -> None:
            self._rejects.add(
                Reject(error.reason, partition, int(offsets[number]), error.detail, error.symbol)
            )

        present = values if all(values) else [value or b" " for value in values]
        return Records(Fetch(present, refuse), self._codecs)  # type: ignore[arg-type]


class TickDecoder(TickReader):
    """Decodes ticks for calculators. The ticks that it leaves out are counted in `rejects`."""

    def __init__(self, symbols: Symbols, rules: LiveRules, rejects: Rejects) -> None:
        super().__init__(rules, rejects)
        self._symbols = symbols
        self._codes = SymbolCodes(symbols)
        self.newest_ns = 0
        """The newest `ts` so far, also of prints that their conditions exclude: the feed's own clock."""

    def decode(
        self, values: Values, offsets: RecordOffsets, partition: Partition, horizon_ns: int | Ints = NEVER_NS
    ) -> TickBatch:
        """Returns the ticks that can count for a level.

        A tick stamped after `horizon_ns`, which may be given for each record, is rejected as `future`. A tick
        with an unknown symbol is reported and kept, as it shows how far its partition has come.
        """
        records = self._records(values, offsets, partition)
        if records.few:
            return self._from_ticks(records, offsets, partition, horizon_ns)
        table, numbers = records.table()
        ticks = TickBatch(
            self._codes.of(table["symbol"]),
            table["price"].to_numpy(),
            times_ns(table["ts"]),
            _flags(table["close"]),
            self._venues(table["venue"]),
            _offsets_of(numbers, offsets),
        )
        future = ticks.ts_ns > (horizon_ns[numbers] if isinstance(horizon_ns, np.ndarray) else horizon_ns)
        counts = ~future
        self.newest_ns = int(
            (ticks.ts_ns[counts] if future.any() else ticks.ts_ns).max(initial=self.newest_ns)
        )
        if table["cond"].null_count < len(table):
            excluded = counts & ~(self._qualifying(table) | ticks.close)
            self._rejects.count("condition", int(np.count_nonzero(excluded)))
            counts &= ~excluded
        self._report("future", future, table, ticks, partition)
        self._report("unknown_symbol", counts & (ticks.symbol == UNKNOWN), table, ticks, partition)
        return ticks if counts.all() else ticks[counts.nonzero()[0]]

    def _from_ticks(
        self, records: Records, offsets: RecordOffsets, partition: Partition, horizon_ns: int | Ints
    ) -> TickBatch:
        rows, symbols, record_offsets = [], self._symbols, list(map(int, offsets))
        horizons = horizon_ns.tolist() if isinstance(horizon_ns, np.ndarray) else [horizon_ns] * len(offsets)
        for (symbol, price, ts_ns, cond, tape, venue, close), number in records.ticks():
            offset = record_offsets[number]
            if ts_ns > horizons[number]:
                self._rejects.add(Reject("future", partition, offset, "", symbol, price, ts_ns))
                continue
            if ts_ns > self.newest_ns:
                self.newest_ns = ts_ns
            if cond and not close and not self._rules.qualifies(cond, tape):
                self._rejects.count("condition")
                continue
            if (code := symbols.codes.get(symbol, UNKNOWN)) == UNKNOWN:
                self._rejects.add(Reject("unknown_symbol", partition, offset, "", symbol, price, ts_ns))
            rows.append((code, price, ts_ns, close, symbols.venue(venue) if venue else NO_VENUE, offset))
        return TickBatch.of(rows)

    def _venues(self, column: pa.ChunkedArray) -> Ints:
        if column.null_count == len(column):
            return np.full(len(column), NO_VENUE)
        texts, which = _distinct(column)
        return np.array([self._symbols.venue(text) for text in texts], np.int64)[which]

    def _qualifying(self, table: pa.Table) -> Bools:
        conditions, condition = _distinct(table["cond"])
        tapes, tape = _distinct(table["tape"])
        on_tape_c = np.array([text in TAPE_C for text in tapes])[tape]
        qualifies = np.array([[self._rules.qualifies(text, tape) for text in conditions] for tape in "AC"])
        qualifying: Bools = qualifies[on_tape_c.astype(np.intp), condition]
        return qualifying

    def _report(
        self, reason: RejectReason, which: Bools, table: pa.Table, ticks: TickBatch, partition: Partition
    ) -> None:
        rows = which.nonzero()[0]
        shown = rows[: self._rejects.room(reason)].tolist()
        self._rejects.count(reason, len(rows) - len(shown))
        for row in shown:
            tick = table["symbol"][row].as_py(), ticks.price.item(row), ticks.ts_ns.item(row)
            self._rejects.add(Reject(reason, partition, ticks.offset.item(row), "", *tick))


def _offsets_of(numbers: Ints, offsets: RecordOffsets) -> Ints:
    if isinstance(offsets, range) and offsets.step == 1:
        return numbers + offsets.start
    return np.asarray(offsets, np.int64)[numbers]


def _flags(column: pa.ChunkedArray) -> Bools:
    if column.null_count == len(column):
        return np.zeros(len(column), np.bool_)
    return filled(column, False)


def _distinct(column: pa.ChunkedArray) -> tuple[list[str | None], Ints]:
    """Returns the column's distinct values, and which of them each row has."""
    if column.null_count == len(column):
        return [None], np.zeros(len(column), np.int64)
    encoded = column.combine_chunks().dictionary_encode(null_encoding="encode")
    return encoded.dictionary.to_pylist(), encoded.indices.to_numpy()
