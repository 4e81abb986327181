"""New York's levels while metrics are scraped, and while London's 2,000 indices close."""

import asyncio
import dataclasses
import time

import numpy as np

from indexcalc.model.calendar import NS
from indexcalc.model.inputs import Inputs
from loadtest import markets
from loadtest.benchmark_setup import Brokers, prepared
from loadtest.pacing import LEAD_NS, encoded, level_waits_ms, play, settle
from loadtest.recompute import WrongLevelsError
from loadtest.report import Figure, Row
from loadtest.tick_load import Load, schedule

RATE = 5000
QUIET_S, SCRAPED_S, CLOSING_S = 10, 10, 25
SCRAPES_A_SECOND = 5
STALL_MS = 250
"""As long as a boundary waits for a quiet partition."""


def two_markets(london_indices: int) -> Inputs:
    """London's closes are in the ledger, so its day ends at its deadline with no ticks."""
    york, london = markets.baskets(10, 500, 2000), markets.baskets(london_indices, 200, 5000, "XLON")
    closes = london.prices[markets.BASE]
    return dataclasses.replace(
        york,
        indices=york.indices + london.indices,
        securities=york.securities + london.securities,
        members=(*york.members, *london.members),
        prices={
            markets.BASE: {**york.prices[markets.BASE], **closes},
            markets.DAY: {symbol: close + 1 for symbol, close in closes.items()},
        },
    )


def rows(brokers: Brokers, size: float) -> list[Row]:
    london_indices = round(2000 * size)
    with prepared(brokers, two_markets(london_indices)) as setup:
        deadline_ns = setup.hours("XLON").deadline_ns
        scraping_ns = deadline_ns - SCRAPED_S * NS
        start_ns, end_ns = scraping_ns - QUIET_S * NS, deadline_ns + CLOSING_S * NS
        load = Load(setup.reference, setup.books(), prefix="N")
        ticks = load.ticks(schedule(start_ns, (end_ns - start_ns) / NS, RATE))
        slots, service = encoded(ticks), setup.serve(start_ns - 1800 * NS)

        async def scrape() -> None:
            await asyncio.sleep((scraping_ns - service.shift_ns - time.time_ns()) / NS)
            while time.time_ns() + service.shift_ns < deadline_ns - NS // 2:
                await asyncio.to_thread(service.metric, "indexcalc_ready")
                await asyncio.sleep(1 / SCRAPES_A_SECOND)

        service.set_clock(start_ns - LEAD_NS)
        listener = play(setup.rig, slots, service.shift_ns, setup.ticks, setup.levels, scrape)
        if setup.desk.status().families["XLON"].last_close != markets.DAY:
            raise WrongLevelsError(f"London had not closed after {CLOSING_S} s")
        ts_ns, waits_ms = level_waits_ms(setup, ticks, listener, "XNYS00000")
        settle(setup, service, ticks, end_ns + 10 * NS, "XNYS")
    quiet, scraped, closing = np.split(waits_ms, ts_ns.searchsorted([scraping_ns, deadline_ns]))
    calm = Figure("with neither, at worst", quiet.max(), "ms")
    return [
        Row(
            work,
            waits.max(),
            "ms",
            STALL_MS,
            None,
            [Figure("p99", np.percentile(waits, 99), "ms"), calm],
            True,
        )
        for work, waits in (
            (f"The slowest level during {SCRAPES_A_SECOND} scrapes a second", scraped),
            (f"The slowest level while another market closes {london_indices:,} indices", closing),
        )
    ]
