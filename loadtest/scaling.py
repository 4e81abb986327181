"""Processor time at ten times the ticks, securities and indices: decoding, calculating and encoding."""

import itertools
import time
from collections.abc import Sequence

import numpy as np

from indexcalc.closing.history import book_for
from indexcalc.live.calculator import Calculator
from indexcalc.live.rejects import Rejects
from indexcalc.live.rules import LiveRules
from indexcalc.live.ticks import Symbols
from indexcalc.model.calendar import NS
from indexcalc.model.input_errors import ignore
from indexcalc.model.inputs import Inputs
from indexcalc.model.reference_data import ReferenceData
from indexcalc.wire.levels import LevelEncoder
from indexcalc.wire.ticks.decoder import TickDecoder
from loadtest import markets
from loadtest.recompute import Series, check, recompute
from loadtest.report import Figure, Row
from loadtest.tick_load import PARTITIONS, Load, Ticks, in_slots

RATE = 100_000
RUNS = 3
MAX_GROWTH = 12
"""Ten, and room for noise."""
LANES = [("ticks", number) for number in range(PARTITIONS)]
Fetch = tuple[int, list[list[bytes]]]
"""A time, and the values that each partition has by then."""


class TickPath:
    """The service's path from records to messages, with no broker."""

    def __init__(self, inputs: Inputs) -> None:
        self.reference = ReferenceData(inputs)
        families = self.reference.families.values()
        self.books = [book_for(inputs, self.reference, family, markets.DAY, ignore) for family in families]
        self.load = Load(self.reference, self.books)
        self.restart()

    def restart(self) -> None:
        symbols, rules, rejects = Symbols(), LiveRules(), Rejects()
        self.calculators = [Calculator(book, self.reference, symbols, rules, rejects) for book in self.books]
        for calculator, lane in itertools.product(self.calculators, LANES):
            calculator.add_partition(lane)
        self.open_ns = max(calculator.hours.open_ns for calculator in self.calculators)
        self._decoder, self._encoder = TickDecoder(symbols, rules, rejects), LevelEncoder()
        self._offsets = [0] * PARTITIONS

    def run(self, fetches: Sequence[Fetch]) -> None:
        for now_ns, partitions in fetches:
            for number, values in enumerate(partitions):
                offsets = range(self._offsets[number], self._offsets[number] + len(values))
                self._offsets[number] = offsets.stop
                ticks = self._decoder.decode(values, offsets, LANES[number])
                for calculator in self.calculators:
                    calculator.feed(LANES[number], ticks, offsets.stop)
            for calculator in self.calculators:
                for levels in calculator.advance(now_ns, LANES, eager=False):
                    self._encoder.encode(levels)

    def levels(self) -> dict[Series, float]:
        batches = (levels for calculator in self.calculators for levels in calculator.current())
        return {level.series: level.level for levels in batches for level in levels}


def fetches_of(ticks: Ticks, slot_ns: int, arrow: bool = False) -> list[Fetch]:
    def values(part: Ticks) -> list[bytes]:
        return [value for _, value in (part.as_arrow() if arrow else part.as_json())]

    return [(due, list(map(values, ticks[rows].by_partition()))) for due, rows in in_slots(ticks, slot_ns)]


def cost_s(indices: int, securities: int, seconds: int) -> float:
    """The least of some runs, for indices of 200 members that publish each second."""
    tick_path = TickPath(markets.baskets(indices, 200, securities, interval="1s"))
    ending = tick_path.load.ending(tick_path.open_ns + (seconds + 1) * NS)
    # With no burst, which would put the shorter run into fewer, larger fetches.
    times_ns = tick_path.open_ns + NS // RATE * np.arange(1, seconds * RATE + 1)
    fetches = fetches_of(tick_path.load.ticks(times_ns) + ending, NS // 10)
    expected, costs = recompute(tick_path.reference, tick_path.books, ending.last_prices()), []
    for _ in range(RUNS):
        tick_path.restart()
        started = time.process_time()
        tick_path.run(fetches)
        costs.append(time.process_time() - started)
        check(expected, tick_path.levels())
    return min(costs)


def growth(what: str, small_s: float, large_s: float) -> Row:
    figures = [Figure("from", small_s, "s"), Figure("to", large_s, "s")]
    return Row(f"Ten times the {what}", large_s / small_s, "x the time", MAX_GROWTH, None, figures, True)


def rows(size: float) -> list[Row]:
    indices, securities = round(1000 * size), max(200, round(2000 * size))
    base_s = cost_s(indices, securities, 3)
    return [
        growth("ticks (from 300,000)", base_s, cost_s(indices, securities, 30)),
        growth(f"securities (from {securities:,})", base_s, cost_s(indices, 10 * securities, 3)),
        growth(f"indices (from {indices:,})", base_s, cost_s(10 * indices, securities, 3)),
    ]
