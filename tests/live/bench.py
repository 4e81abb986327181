"""A small market, and a calculator driven through the decoder as the service drives it."""

import datetime as dt
from decimal import Decimal

import orjson

from indexcalc.closing.history import book_for
from indexcalc.live.calculator import Calculator
from indexcalc.live.rejects import Rejects
from indexcalc.live.rules import LiveRules
from indexcalc.live.ticks import NEVER_NS, Symbols
from indexcalc.model.index_definition import IndexDefinition
from indexcalc.model.input_errors import ignore
from indexcalc.model.inputs import Inputs, Member
from indexcalc.model.reference_data import ReferenceData
from indexcalc.model.security import Figures, Security
from indexcalc.wire.levels import format_time
from indexcalc.wire.ticks.decoder import TickDecoder

BASE, DAY = dt.date(2024, 3, 4), dt.date(2024, 3, 5)
P0, P1 = ("ticks", 0), ("ticks", 1)


def at(clock):
    """A time of DAY in UTC. New York trades from 14:30 to 21:00."""
    return round(dt.datetime.fromisoformat(f"{DAY}T{clock}Z").timestamp() * 1000) * 10**6


def tick(symbol, price, clock, **more):
    return {"symbol": symbol, "price": price, "ts": at(clock), **more}


def stock(symbol, shares, **more):
    return Security(symbol, figures=Figures(Decimal(shares)), **more)


def index(id="T", **more):
    return IndexDefinition(**{"id": id, "calendar": "XNYS", "base_date": BASE, "base_value": 1000} | more)


def market(*indices, securities=None, closes=None, members=None, fx=None, **more):
    """By default 1,000 A at 100 and 2,000 B at 50: a dollar on A is 5 points, and on B 10."""
    indices = indices or (index(),)
    securities = securities or (stock("A", 1000), stock("B", 2000))
    everything = [security.symbol for security in securities]
    return Inputs(
        indices=indices,
        securities=tuple(securities),
        members=tuple(Member(i.id, s) for i in indices for s in (members or {}).get(i.id, everything)),
        prices={
            BASE: {symbol: Decimal(str(close)) for symbol, close in (closes or {"A": 100, "B": 50}).items()}
        },
        fx={BASE: {currency: Decimal(str(rate)) for currency, rate in (fx or {}).items()}},
        **more,
    )


def opening(inputs, day=DAY):
    reference = ReferenceData(inputs)
    (family,) = reference.families.values()
    return book_for(inputs, reference, family, day, ignore), reference


class Bench:
    def __init__(self, inputs=None, partitions=(P0,), every_ts=True, day=DAY, **rules):
        self.book, self.reference = opening(inputs or market(), day)
        self.rules, self.rejects, self.every_ts = LiveRules(**rules), Rejects(), every_ts
        self.partitions = list(partitions)
        self.offsets = {}
        self.restart()

    def restart(self, snapshot=None):
        symbols = Symbols()
        arguments = (self.book, self.reference, symbols, self.rules, self.rejects)
        self.calculator = Calculator(*arguments, restore=snapshot, every_ts=self.every_ts)
        self.decoder = TickDecoder(symbols, self.rules, self.rejects)
        for partition in self.partitions:
            self.calculator.add_partition(partition)

    def feed(self, *ticks, partition=P0, start=None):
        start = self.offsets.get(partition, 0) if start is None else start
        end = self.offsets[partition] = start + len(ticks)
        batch = self.decoder.decode([orjson.dumps(tick) for tick in ticks], range(start, end), partition)
        self.calculator.feed(partition, batch, end)

    def advance(self, now_ns=0, drained=None, **more):
        batches = self.calculator.advance(now_ns, self.partitions if drained is None else drained, **more)
        return [level for levels in batches for level in levels]

    def send(self, *ticks):
        """The levels that follow, less those that only say that an index is stale."""
        self.feed(*ticks)
        return [level for level in self.advance(ticks[-1]["ts"] + 10**9) if level.status != "stale"]

    def whole_day(self, *ticks):
        self.feed(*ticks)
        return self.advance(NEVER_NS)


def brief(levels):
    return [(format_time(level.ts_ns)[11:-1], round(level.level, 6), level.status) for level in levels]
