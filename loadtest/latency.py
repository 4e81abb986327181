"""From a tick's scheduled time until a consumer has its level, in turns with a relay that only copies."""

import asyncio
import subprocess
import time
from collections.abc import Sequence
from statistics import median

import numpy as np

from indexcalc.live.rules import LiveRules
from indexcalc.live.ticks import Floats
from indexcalc.model.calendar import NS
from indexcalc.wire.ticks.fields import read_time
from loadtest import markets, peers
from loadtest.benchmark_setup import BenchmarkSetup, Brokers, Listener, prepared
from loadtest.pacing import LEAD_NS, Slots, encoded, level_waits_ms, play, settle, waits_ms
from loadtest.recompute import WrongLevelsError
from loadtest.report import Figure, Row
from loadtest.tick_load import PARTITIONS, Load, Ticks, schedule

RATE = 20_000
ROUNDS = 3
BEHIND_MS = 250
"""A relay whose median is longer is working off a queue, and is no measure of latency."""
BROADEST = ("SPTMI", "SPADR")
"""Of the two families that publish continuously."""
FIFTEEN_SECONDS = "CSSP300"


def rows(brokers: Brokers, size: float) -> list[Row]:
    seconds = 30 * size + 1
    own: list[Floats] = []
    relayed: list[Floats] = []
    batched: list[Floats] = []
    after_boundary_ms: list[float] = []
    with prepared(brokers, markets.five_families()) as setup:
        load, start_ns = Load(setup.reference, setup.books()), setup.hours("sp-us").open_ns
        service = setup.serve(start_ns - 1800 * NS)
        _relay(brokers, setup, warm_up := load.ticks(schedule(start_ns, seconds, RATE)), encoded(warm_up))
        for _ in range(ROUNDS):
            ticks = load.ticks(schedule(start_ns, seconds, RATE))
            slots = encoded(ticks)
            service.set_clock(start_ns - LEAD_NS)
            listener = play(setup.rig, slots, service.shift_ns, setup.ticks, setup.levels)
            own.append(np.concatenate([level_waits_ms(setup, ticks, listener, i)[1] for i in BROADEST]))
            after_boundary_ms += _after_boundaries_ms(listener, ticks)
            relayed.append(_relay(brokers, setup, ticks, slots))
            batched.append(_relay(brokers, setup, ticks, slots, batches=True))
            start_ns = ((time.time_ns() + service.shift_ns) // (60 * NS) + 2) * 60 * NS
        settle(setup, service, ticks, start_ns)
    figures = (
        _percentiles("indexcalc", own)
        + _percentiles("relay", relayed)
        + _percentiles("batching relay", batched)
    )
    ratio: float | None = median(
        np.percentile(a, 99) / np.percentile(b, 99) for a, b in zip(own, relayed, strict=True)
    )
    if median(np.median(waits) for waits in relayed) > BEHIND_MS:
        ratio = None
    work, grace_ms = "Tick to level, p99, at 20,000 ticks a second", LiveRules().grace_ms
    return [
        Row(work, ratio, "x a bare relay", 2, 1.2, figures, True, "the relay could not keep up"),
        Row(
            f"The latest 15-second level under that load, with {grace_ms} ms of grace",
            max(after_boundary_ms),
            "ms after its boundary",
            grace_ms + 100,
            grace_ms + 10,
            [Figure("median", median(after_boundary_ms), f"ms of {len(after_boundary_ms)}")],
            at_most=True,
        ),
    ]


def _percentiles(name: str, rounds: Sequence[Floats]) -> list[Figure]:
    return [
        Figure(f"{name} p{p}", float(median(np.percentile(w, p) for w in rounds)), "ms") for p in (50, 99)
    ]


def _after_boundaries_ms(listener: Listener, ticks: Ticks) -> list[float]:
    heard = {read_time(message["ts"]): at_ns for at_ns, message in listener.messages(FIFTEEN_SECONDS)}
    boundaries = range(ticks.ts_ns[0] // NS * NS, ticks.ts_ns[-1], 15 * NS)
    if missing := set(boundaries) - heard.keys():
        raise WrongLevelsError(f"{len(missing)} 15-second levels never came")
    return [(heard[boundary_ns] - boundary_ns) / 1e6 for boundary_ns in boundaries]


def _relay(
    brokers: Brokers, setup: BenchmarkSetup, ticks: Ticks, slots: Slots, batches: bool = False
) -> Floats:
    source, target = (f"{setup.rig.prefix}{name}-{time.time_ns()}" for name in ("in", "out"))
    asyncio.run(setup.rig.kafka.create_topics({source: PARTITIONS, target: PARTITIONS}))
    command = peers.command(
        "relay", brokers.kafka, source, offsets=[0] * PARTITIONS, to=target, batches=batches
    )
    with subprocess.Popen(command, cwd=peers.ROOT, stdout=subprocess.PIPE) as relay:
        try:
            assert relay.stdout
            relay.stdout.readline()
            listener = play(setup.rig, slots, slots[0][0] - time.time_ns() - 2 * NS, source, target)
        finally:
            relay.kill()
    return waits_ms(ticks.ts_ns, ((at_ns, tick["ts"]) for at_ns, tick in listener.messages()))
