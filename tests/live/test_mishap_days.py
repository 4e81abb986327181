"""Seeded days on a simulated wall clock, in which partitions go silent, block, fall behind or run ahead.

The service's `TradingDay` reads them. The rule: every level that says `live` equals a plain calculation from
the ticks that were sent in time, a mishap is named once it can be known, a healthy stretch is `live`, and
each last trade that the close would use is right or is marked as unsound.

INDEXCALC_SIMULATED_DAYS sets the number of days.
"""

import asyncio
import datetime as dt
import math
import os
import random
import time
from dataclasses import dataclass
from types import SimpleNamespace

import pytest

from indexcalc.brokers.interfaces import Fetched, Partition
from indexcalc.ledger.checkpoints import Checkpoint
from indexcalc.live.calculator import Calculator
from indexcalc.live.rejects import Rejects
from indexcalc.live.rules import LiveRules
from indexcalc.live.ticks import NO_VENUE, Symbols, TickBatch
from indexcalc.model.calendar import NS, Holiday
from indexcalc.service import trading_day
from indexcalc.service.day_state import Reading
from indexcalc.service.runtime import clocks
from indexcalc.web.service_state import FamilyState
from tests.live.bench import DAY, at, index, market, opening, stock

DAYS = int(os.environ.get("INDEXCALC_SIMULATED_DAYS", 36))
LOST_LEADER_SEEDS = 617, 635, 869
"""Days on which a leader is lost, and its silence must count from its last answer."""
OPEN_NS, SESSION_S, STALE_S, GRACE_S = at("14:30:00"), 180, 20, 0.25
DEADLINE_S = SESSION_S + 75 * 60
BUSY, THIN = [f"S{number}" for number in range(12)], ["THIN0", "THIN1"]
SHARES = {symbol: 1000 + 10 * number for number, symbol in enumerate(BUSY)} | dict.fromkeys(THIN, 100)
CLOSES = dict.fromkeys(SHARES, 100) | {"USDEUR": 0.9}
IN_EUROS = "S0"
PARTITION_OF = {symbol: number % 3 for number, symbol in enumerate(CLOSES)} | dict.fromkeys(THIN, 3)
PARTITIONS = [Partition("ticks", number) for number in range(4)]
KINDS = {
    # The reason that must be given, and the seconds after the start by which it must be.
    "healthy": (None, 0),
    "silent": ("source_silent", STALE_S + 3),
    "one of two producers dies": ("source_silent", STALE_S + 3),
    "fx silent": ("fx_silent", STALE_S + 3),
    "open transaction": ("source_blocked", 1),
    "no leader": ("source_blocked", 1),
    "delayed": ("feed_delayed", None),
    "skewed producer": (None, 0),
    "stray tick ahead": (None, 0),
}
RULES = LiveRules(stale_s=STALE_S)


@pytest.fixture(scope="module")
def book_and_reference():
    securities = [stock(s, count, currency="EUR" if s == IN_EUROS else "USD") for s, count in SHARES.items()]
    inputs = market(
        index("EVERY5", interval="5s"),
        index("FLOW"),
        securities=securities,
        closes=dict.fromkeys(SHARES, 100),
        fx={"EUR": 0.9},
        holidays=(Holiday("XNYS", DAY, dt.time(9, 33)),),
    )
    return opening(inputs)


@dataclass
class Tick:
    """Times are seconds after the open."""

    symbol: str
    price: float
    ts: float
    written: float


@dataclass
class Mishap:
    kind: str
    partition: int
    start: float
    end: float
    delay: float

    def hits(self, kind, partition, time_s):
        return (kind, partition) == (self.kind, self.partition) and self.start <= time_s < self.end

    @property
    def silenced(self):
        if self.kind == "silent":
            return {symbol for symbol, number in PARTITION_OF.items() if number == self.partition}
        return {"fx silent": {"USDEUR"}, "one of two producers dies": set(BUSY[:6])}.get(self.kind, set())


def draw_mishap(rng, kind):
    start = rng.uniform(55, 80)
    end = rng.choice([start + rng.uniform(2, 60), start + rng.uniform(40, 60), DEADLINE_S + 30])
    return Mishap(kind, rng.randrange(3), start, end, rng.choice([2, 2, 30]))


def send(rng, mishap):
    """Each partition's records, in the order in which they were written."""
    ticks = []
    for symbol, close in CLOSES.items():
        ts = rng.uniform(0, 1)
        while (ts := round(ts, 3)) < SESSION_S:
            tick = Tick(symbol, round(close * rng.uniform(0.97, 1.03), 4), ts, ts + 0.0405)
            partition = PARTITION_OF[symbol]
            if mishap.hits("delayed", partition, ts):
                tick.written = min(tick.written + mishap.delay, mishap.end + 0.04)
            if mishap.hits("skewed producer", partition, ts) and symbol in BUSY[:6]:
                tick.ts += 3
            if mishap.hits("stray tick ahead", partition, ts) and rng.random() < 0.1:
                ticks.append((partition, Tick("STRAY", 1, ts + 4.5, tick.written)))
            if not (symbol in mishap.silenced and mishap.start <= ts < mishap.end):
                ticks.append((partition, tick))
            ts += rng.expovariate(1 / 60) + 1 if symbol in THIN else rng.uniform(0.2, 1.8)
            ts += 3 * (tick.ts > tick.written and ts >= mishap.end)  # A clock that is put right waits.
    ticks.sort(key=lambda sent: sent[1].written)
    return [[tick for number, tick in ticks if number == partition] for partition in range(len(PARTITIONS))]


def last_prices(ticks, until_ts, written_by):
    counted = sorted((t for t in ticks if t.ts <= until_ts and t.written <= written_by), key=lambda t: t.ts)
    return {tick.symbol: tick.price for tick in counted}


def level_of(prices):
    def value(of):
        return math.fsum(
            of[s] * count / (of["USDEUR"] if s == IN_EUROS else 1) for s, count in SHARES.items()
        )

    return 1000 * value(CLOSES | prices) / value(CLOSES)


def ns(time_s):
    return OPEN_NS + round(time_s * 1e6) * 1000


class Service:
    """Steps a `TradingDay` as the service's loop does, and keeps what it publishes."""

    def __init__(self, book_and_reference, logs, mishap):
        self.now_s, self.levels = -1, []
        self._book, self._logs, self._mishap = book_and_reference, logs, mishap
        self.restart(None)

    def restart(self, snapshot):
        self._symbols = Symbols()
        calculator = Calculator(*self._book, self._symbols, RULES, Rejects(), restore=snapshot)
        clock, spans = clocks.WallClock(RULES.grace_ms, RULES.future_s), dict.fromkeys(PARTITIONS)
        publisher = SimpleNamespace(sent=asyncio.Event(), full=False, put=self._keep)
        start = Checkpoint(DAY, {str(partition): 0 for partition in PARTITIONS}, {}, {}, opened=True)
        self.family = FamilyState("XNYS")
        self.day = trading_day.TradingDay(self.family, calculator, start, publisher, clock, spans)
        self.day.state.set_reading(Reading.RUNNING)

    def step(self, now_s):
        self.now_s = now_s
        for partition, offset in self.day.wanted_offsets().items():
            if not self._mishap.hits("no leader", partition.number, now_s):
                self._fetch(partition, offset)
        self.day.step(ns(now_s))

    def _fetch(self, partition, offset):
        log, mishap = self._logs[partition.number], self._mishap
        end = offset
        while end < len(log) and log[end].written <= self.now_s:
            end += 1
        readable, unreadable = end, 0
        if mishap.hits("open transaction", partition.number, self.now_s):
            readable = sum(tick.written < mishap.start for tick in log)
            unreadable = end - readable + 1
        offsets = range(offset, readable)
        codes = self._symbols.codes
        rows = [
            (codes.get(log[n].symbol, 0), log[n].price, ns(log[n].ts), False, NO_VENUE, n) for n in offsets
        ]
        written_ms = [(n + 1, ns(log[n].written) // 10**6) for n in offsets]
        span = offset, readable, readable
        values = [b""] * len(rows)
        fetched = Fetched(partition, *span, ns(self.now_s), values, offsets, False, written_ms, unreadable)
        self.day.take(fetched, TickBatch.of(rows), None)

    def _keep(self, due, fetched_ns):
        self.levels += [(self.now_s, level) for levels in due for level in levels]


@pytest.mark.parametrize("seed", sorted({*range(DAYS), *LOST_LEADER_SEEDS}))
def test_a_level_is_right_or_says_why_and_so_is_the_close(seed, book_and_reference, monkeypatch):
    rng = random.Random(seed)
    mishap = draw_mishap(rng, list(KINDS)[seed % len(KINDS)])
    logs = send(rng, mishap)
    ticks = [tick for log in logs for tick in log]
    service = Service(book_and_reference, logs, mishap)
    simulated = SimpleNamespace(time_ns=lambda: ns(service.now_s), monotonic=time.monotonic)
    monkeypatch.setattr(clocks, "time", simulated)
    monkeypatch.setattr(trading_day, "time", simulated)

    for second in range(-1, SESSION_S + 35):
        service.step(second + GRACE_S)
        service.step(second + rng.uniform(0.3, 1.2))
        if rng.random() < 0.02 and KINDS[mishap.kind][0] != "source_blocked":
            service.restart(service.day.calculator.snapshot())
    for second in range(DEADLINE_S - 5, DEADLINE_S + 2):
        service.step(second + GRACE_S)

    check_levels(service.levels, ticks, mishap)
    check_close(service, ticks, mishap)


def check_levels(published, ticks, mishap):
    reason, known_after_s = KINDS[mishap.kind]
    known_s = mishap.start + (mishap.delay + 3 if known_after_s is None else known_after_s)
    if mishap.kind == "silent" and "USDEUR" in mishap.silenced:
        assert any("fx_silent" in level.reasons for _, level in published) or mishap.end < known_s + 5
    boundaries = [(level.ts_ns - OPEN_NS) / NS for _, level in published if level.series.id == "EVERY5"]
    assert boundaries == list(range(0, SESSION_S + 601, 5))
    for name in ("EVERY5", "FLOW"):
        order = [(level.ts_ns, level.seq) for _, level in published if level.series.id == name]
        assert order == sorted(set(order))
    for now_s, level in published:
        ts = round((level.ts_ns - OPEN_NS) / NS, 6)
        on_a_boundary = level.series.id == "EVERY5"
        assert (level.status == "live") == (not level.reasons)
        if level.status == "live" and on_a_boundary:
            in_time = last_prices(ticks, min(ts, SESSION_S + 600), ts + GRACE_S)
            assert level.level == pytest.approx(level_of(in_time), rel=1e-12), (mishap, ts)
        if reason and known_s <= ts and now_s < mishap.end and ts <= SESSION_S:
            assert reason in level.reasons, (mishap, now_s, level)
        healthy = not reason or now_s < mishap.start or ts > mishap.end + 4
        if healthy and 3 <= ts <= SESSION_S:
            assert level.status == "live", (mishap, now_s, level)
        if reason and now_s > known_s + 4 and not on_a_boundary and now_s < min(mishap.end, SESSION_S):
            assert level.status != "live", (mishap, now_s, level)


def check_close(service, ticks, mishap):
    calculator, lasts = service.day.calculator, mishap.end > DEADLINE_S
    blocked = lasts and KINDS[mishap.kind][0] == "source_blocked"
    assert (calculator.finished, calculator.waits_for_blocked) == (not blocked, blocked)
    doubts = calculator.unsound_closing_prices()
    unsound = doubts.securities.keys() | {f"USD{currency}" for currency in doubts.rates}
    assert unsound == (CLOSES.keys() if blocked else mishap.silenced if lasts else set()), mishap
    if blocked:
        assert "source_blocked" in service.family.level_reasons
        service.step(mishap.end + 1)
        assert calculator.finished
        assert calculator.unsound_closing_prices() == ({}, {})
    prices = calculator.day_prices()
    found = prices.last_trades | {"USDEUR": prices.fx["EUR"]}
    expected = last_prices(ticks, math.inf, math.inf)
    assert {symbol: float(price) for symbol, price in found.items()} == {
        symbol: price for symbol, price in expected.items() if symbol != "STRAY"
    }
