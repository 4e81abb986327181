"""10,000 indices of 200 members on 20,000 securities, each second, at 100,000 ticks a second."""

import asyncio
from collections import Counter

import numpy as np

from indexcalc.model.calendar import NS
from indexcalc.wire.ticks.fields import read_time
from loadtest import markets
from loadtest.benchmark_setup import Brokers, prepared
from loadtest.pacing import LEAD_NS, encoded, play, settle
from loadtest.recompute import WrongLevelsError
from loadtest.report import Figure, Row
from loadtest.tick_load import Load, schedule

RATE = 100_000
SLOT_NS = 10_000_000
SCRAPE_EVERY_S = 5
MAX_GROWTH_MS = 100
"""Between the first third of the run and the last. A service 1% too slow would add 400."""


def rows(brokers: Brokers, size: float) -> list[Row]:
    indices, seconds = round(10_000 * min(size, 1)), max(6, round(60 * size))
    with prepared(brokers, markets.baskets(indices, 200, 20_000, interval="1s")) as setup:
        open_ns = setup.hours("XNYS").open_ns
        ticks = Load(setup.reference, setup.books()).ticks(schedule(open_ns, seconds, RATE))
        slots, service = encoded(ticks, SLOT_NS), setup.serve(open_ns - 1800 * NS)
        lags: list[float] = []

        async def scrape() -> None:
            for _ in range(seconds // SCRAPE_EVERY_S + 1):
                await asyncio.sleep(SCRAPE_EVERY_S)
                lags.append(await asyncio.to_thread(service.metric, "indexcalc_lag_records"))

        service.set_clock(open_ns - LEAD_NS)
        used_s = service.metric("process_cpu_seconds_total")
        listener = play(setup.rig, slots, service.shift_ns, setup.ticks, setup.levels, scrape)
        used_s = service.metric("process_cpu_seconds_total") - used_s
        settle(setup, service, ticks, open_ns + (seconds + 10) * NS)
        peak_mb = service.memory_mb(peak=True)
    complete_ns, counts = {}, Counter[int]()
    for at_ns, level in listener.messages():
        complete_ns[boundary_ns := read_time(level["ts"])] = at_ns
        counts[boundary_ns] += 1
    boundaries = range(open_ns, open_ns + seconds * NS, NS)
    if short := [boundary for boundary in boundaries if counts[boundary] != indices]:
        raise WrongLevelsError(f"{len(short)} of {seconds} boundaries lack levels, or have too many")
    delays_ms = np.array([(complete_ns[boundary] - boundary) / 1e6 for boundary in boundaries])
    first, _, last = (float(np.median(third)) for third in np.array_split(delays_ms, 3))
    figures = [
        Figure("a boundary's last level comes after", first, "ms in the first third"),
        Figure("after", last, "ms in the last"),
        Figure("at worst", delays_ms.max(), "ms"),
        Figure("most lag", max(lags), "records"),
        Figure("processor", 100 * used_s / seconds, "% of a core"),
    ]
    work = f"{indices:,} indices each second at 100,000 ticks a second"
    return [
        Row(f"{work}: growth of lag", last - first, f"ms in {seconds} s", MAX_GROWTH_MS, None, figures, True),
        Row("The same: peak memory", peak_mb, "MB", 1500, 500, at_most=True),
    ]
