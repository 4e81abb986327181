"""One day cut into random batches, partitions, repeats and restarts, against a plain loop over its ticks."""

import bisect
import itertools
import math
import random

import pytest

from indexcalc.live.ticks import NEVER_NS
from tests.live.bench import Bench, at, index, market, stock

SYMBOLS = [f"S{n}" for n in range(40)]
START_NS, OPEN_NS, END_NS = at("14:29:50"), at("14:30:00"), at("21:10:00")


def make_market(rng):
    shares = {symbol: rng.randrange(1000, 10**9) for symbol in SYMBOLS}
    closes = {symbol: round(rng.uniform(5, 500), 2) for symbol in SYMBOLS}
    intervals = ["continuous"] * 12 + ["5m", "5m", "7m"]
    indices = [index(f"I{n}", interval=interval) for n, interval in enumerate(intervals)]
    members = {definition.id: rng.sample(SYMBOLS, rng.randrange(1, 25)) for definition in indices}
    securities = [stock(symbol, count) for symbol, count in shares.items()]
    return market(*indices, securities=securities, closes=closes, members=members), shares, closes, members


def make_ticks(rng, closes, disorder):
    prices, ts_ns, ticks = dict(closes), START_NS, []
    while len(ticks) < 3000:
        ts_ns += rng.choices([1, 10**8, 10**9, 10**10, 2 * 10**11], [30, 30, 20, 20, 2])[0]
        if rng.random() < 0.01:
            ts_ns += -ts_ns % (300 * 10**9)  # Exactly on a boundary.
        symbol = rng.choice(SYMBOLS[: rng.choice([3, 40])])
        jump = rng.choice([0.4, 0.8, 1.2, 2.5]) if rng.random() < 0.02 else rng.gauss(1, 0.004)
        prices[symbol] *= jump
        price = prices[symbol] * rng.choices([1, 100, 0.01, -1], [95, 2, 2, 1])[0]
        delay_ns = rng.randrange(10**11) if disorder and rng.random() < 0.1 else 0
        ticks.append(
            {"symbol": symbol, "price": price, "ts": ts_ns - delay_ns, "close": rng.random() < 0.002}
        )
    return ticks


def in_order_of_arrival(ticks):
    """A tick arrives at the newest time so far, but at a boundary if it belongs there and is within 5 s."""
    boundaries = sorted({ns for minutes in (5, 7) for ns in range(OPEN_NS, END_NS + 1, minutes * 60 * 10**9)})
    arrivals = []
    for newest_ns, one in zip(itertools.accumulate((one["ts"] for one in ticks), max), ticks, strict=True):
        boundary_ns = boundaries[bisect.bisect_left(boundaries, max(one["ts"], newest_ns - 5 * 10**9))]
        arrivals.append((min(newest_ns, boundary_ns), one))
    return sorted(arrivals, key=lambda arrival: arrival[0])


def naive_history(ticks, closes):
    """For each symbol, its price after each tick that counts, with that tick's arrival."""
    history = {symbol: [(0, close)] for symbol, close in closes.items()}
    newest, official, held, seen = {}, {}, {}, set()
    for arrival_ns, one in in_order_of_arrival(ticks):
        symbol, price, ts_ns = one["symbol"], one["price"], one["ts"]
        if price <= 0 or not at("14:30:00") <= ts_ns <= END_NS or (symbol, price, ts_ns) in seen:
            continue
        seen.add((symbol, price, ts_ns))
        if one["close"] and ts_ns >= official.get(symbol, 0):
            official[symbol] = ts_ns
        elif symbol in official or ts_ns < newest.get(symbol, 0):
            continue
        elif abs(price / history[symbol][-1][1] - 1) > 0.25:
            run = held.get(symbol, [])
            held[symbol] = [*run, price] if run and abs(price / run[-1] - 1) <= 0.25 else [price]
            if len(held[symbol]) < 3:
                newest[symbol] = ts_ns
                continue
        newest[symbol], held[symbol] = ts_ns, []
        history[symbol].append((arrival_ns, price))
    return history


def bench_of(inputs, partitions):
    """First prints are drawn at random here, and the plain loop knows nothing of splits."""
    return Bench(inputs, partitions, every_ts=False, hold_suspected_splits=False)


def broken_run(rng, inputs, logs):
    """Levels as a consumer would see them, the repeats after each restart included."""
    bench = bench_of(inputs, logs)
    snapshot, levels = None, []
    while unread := [key for key, log in logs.items() if bench.offsets.get(key, 0) < len(log)]:
        partition = rng.choice(unread)
        start = max(bench.offsets.get(partition, 0) - rng.choice([0, 0, 0, 5]), 0)
        bench.feed(
            *logs[partition][start : start + rng.choice([1, 3, 8, 20, 200])], partition=partition, start=start
        )
        if rng.random() < 0.8:
            levels += bench.advance(drained=())
        if rng.random() < 0.1:
            snapshot = bench.calculator.snapshot()
        if rng.random() < (0.05 if snapshot else 0.02):
            bench.restart(snapshot)
            bench.offsets = bench.calculator.offsets
    return levels + bench.advance(NEVER_NS), bench.calculator.day_prices()


def by_time(levels):
    """Interval levels. One that went out twice must be the same both times."""
    found = {}
    for level in levels:
        if int(level.series.id[1:]) >= 12:
            assert found.setdefault((level.series, level.ts_ns), level) == level
    return {key: level._replace(seq=0) for key, level in found.items()}


@pytest.mark.parametrize("seed", range(12))
def test_however_a_day_is_cut_its_levels_are_the_same(seed):
    rng = random.Random(seed)
    inputs, shares, closes, members = make_market(rng)
    # What is late depends on its partition, so a feed out of order is compared on one partition.
    disorder = seed % 3 == 0
    ticks = [one for one in make_ticks(rng, closes, disorder) if one["ts"] <= END_NS]
    history = naive_history(ticks, closes)

    def full_recompute(id, ts_ns):
        def price(symbol):
            return history[symbol][bisect.bisect_right(history[symbol], (ts_ns, math.inf)) - 1][1]

        value = math.fsum(price(symbol) * shares[symbol] for symbol in members[id])
        return 1000 * value / math.fsum(closes[symbol] * shares[symbol] for symbol in members[id])

    count = 1 if disorder else rng.randrange(2, 6)
    logs = {("ticks", number): [] for number in range(count)}
    for one in ticks:
        log = logs["ticks", SYMBOLS.index(one["symbol"]) % count]
        log.append(one)
        if rng.random() < 0.03:
            log += log[-rng.randrange(1, 6) :]

    # Whether a source is silent depends on what each partition carries, so both runs have the same.
    unbroken = bench_of(inputs, logs)
    for partition, log in logs.items():
        once = {id(one): one for one in log}
        unbroken.feed(*once.values(), partition=partition)
    expected = unbroken.advance(NEVER_NS)
    levels, day_prices = broken_run(rng, inputs, logs)

    assert len(by_time(expected)) == 2 * 81 + 58
    assert by_time(levels) == by_time(expected)
    assert day_prices == unbroken.calculator.day_prices()
    for level in by_time(levels).values() if disorder else levels:
        assert level.level == pytest.approx(full_recompute(level.series.id, level.ts_ns), rel=1e-10)
    for name, level in {level.series.id: level for level in levels}.items():
        until_ns = level.ts_ns if int(name[1:]) >= 12 else END_NS
        assert level.level == pytest.approx(full_recompute(name, until_ns), rel=1e-10)
    for name in members:
        order = [(level.ts_ns, level.seq) for level in expected if level.series.id == name]
        assert order == sorted(set(order))


@pytest.mark.parametrize("keyed", [True, False])
def test_large_batches_from_several_partitions_give_the_last_price_of_each_symbol(keyed):
    rng = random.Random(1)
    inputs, _, closes, _ = make_market(rng)
    logs, last = {("ticks", number): [] for number in range(3)}, {}
    for step in range(6000):
        number = rng.randrange(len(SYMBOLS))
        symbol = SYMBOLS[number]
        last[symbol] = closes[symbol] * rng.uniform(0.95, 1.05)
        one = {"symbol": symbol, "price": last[symbol], "ts": at("14:30:01") + step}
        logs["ticks", (number if keyed else step) % 3].append(one)
    bench = Bench(inputs, logs, every_ts=False)
    for partition, log in logs.items():
        bench.feed(*log, partition=partition)
    bench.advance(NEVER_NS)
    assert {
        symbol: float(price) for symbol, price in bench.calculator.day_prices().last_trades.items()
    } == last
    assert not bench.rejects.counts
