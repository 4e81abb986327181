"""Ticks a second: the service works off a backlog, and then each peer reads the same records."""

import time
from collections import defaultdict
from collections.abc import Sequence
from statistics import median

import uvloop

from indexcalc.model.calendar import NS
from indexcalc.model.inputs import Inputs
from loadtest import markets, peers
from loadtest.benchmark_setup import BenchmarkSetup, Brokers, listening, prepared, withheld
from loadtest.recompute import WrongLevelsError, recompute
from loadtest.report import Figure, Row
from loadtest.tick_load import Load, Ticks, schedule

ROUND_S = 60
"""Of the ticks' own time."""
PAST_S = 6
"""How far a round's last ticks are past its last boundary. Within `future_s` and the grace they might be
stamped ahead, and the service would wait `feed_lag_s` for earlier ones, which is no measure of its speed."""
ARROW_TIMES = 8
"""An Arrow round has this many times the ticks, so that it too lasts some seconds."""
NAMES = {"aiokafka": "bare aiokafka", "confluent": "bare confluent-kafka", "quix": "Quix Streams"}
Rates = dict[str, list[float]]


def measure(
    brokers: Brokers,
    inputs: Inputs,
    ticks: int,
    rounds: int,
    others: Sequence[str],
    *,
    arrow: bool = False,
    fast_path: bool = True,
) -> Rates:
    """By "json", "arrow" and peer, one figure for each round."""
    rates: Rates = defaultdict(list)
    with prepared(brokers, inputs) as setup:
        books = setup.books()
        load, service = Load(setup.reference, books), setup.serve(kafka_fast_path=fast_path)
        start_ns = max(setup.hours(book.family).open_ns for book in books)
        sent = 0

        def one_round(form: str, count: int) -> float:
            nonlocal start_ns, sent
            times_ns = schedule(start_ns + PAST_S * NS, ROUND_S - PAST_S - 1, count // (ROUND_S - PAST_S))
            start_ns += ROUND_S * NS
            backlog, ending = load.ticks(times_ns), load.ending(start_ns, PAST_S * NS)
            sent += len(backlog) + len(ending)
            expected = recompute(setup.reference, books, ending.last_prices())
            return uvloop.run(_drain(setup, backlog + ending, form, expected))

        one_round("json", ticks // 10)  # It opens the day, and warms the broker up.
        for _ in range(rounds):
            offsets = uvloop.run(_ends(setup))
            before = sent
            rates["json"].append(one_round("json", ticks))
            for name in filter(peers.installed, others):
                terms = {"offsets": offsets, "count": sent - before}
                rates[name].append(peers.rate(name, brokers.kafka, setup.ticks, **terms))
            if arrow:
                rates["arrow"].append(one_round("arrow", ticks * ARROW_TIMES))
        if (decoded := service.metric("indexcalc_ticks_total")) != sent:
            raise WrongLevelsError(f"the service decoded {decoded:.0f} ticks of {sent}")
    return rates


async def _ends(setup: BenchmarkSetup) -> list[int]:
    reader = await setup.rig.kafka.reader()
    spans = await reader.spans([setup.ticks])
    await reader.close()
    return [span.stop for span in spans.values()]


async def _drain(
    setup: BenchmarkSetup, ticks: Ticks, form: str, expected: dict[tuple[str, str, str], float]
) -> float:
    """From the commit until a consumer has the final level of every series."""
    records = [part.as_arrow() if form == "arrow" else part.as_json() for part in ticks.by_partition()]
    async with listening(setup.rig, setup.levels) as listener:
        async with withheld(setup.rig, setup.ticks, records):
            started_ns = time.time_ns()
        return len(ticks) * NS / (await listener.settled(expected) - started_ns)


def _figures(rates: Rates, form: str) -> list[Figure]:
    names = {form: "indexcalc"} | NAMES
    return [Figure(name, median(rates[key]), "ticks/s") for key, name in names.items() if key in rates]


def _ratio(rates: Rates, form: str, peer: str) -> float | None:
    if peer not in rates:
        return None
    return median(own / other for own, other in zip(rates[form], rates[peer], strict=True))


def fallback(brokers: Brokers, size: float) -> list[Row]:
    inputs, ticks = markets.baskets(50, 500, 5000), round(1_000_000 * size)
    rates = measure(brokers, inputs, ticks, 3, ["aiokafka"], fast_path=False)
    work, ratio = "50 indices through aiokafka's public consumer", _ratio(rates, "json", "aiokafka")
    return [Row(work, ratio, "x bare aiokafka", 0.4, None, _figures(rates, "json"))]


def baskets(brokers: Brokers, size: float) -> list[Row]:
    inputs = markets.baskets(50, 500, 5000)
    rates = measure(brokers, inputs, round(2_000_000 * size), 3, ["aiokafka"])
    work = "One JSON tick per record; 50 continuous indices, 5,000 securities"
    return [
        Row(work, _ratio(rates, "json", "aiokafka"), "x bare aiokafka", 0.4, None, _figures(rates, "json"))
    ]


def families(brokers: Brokers, size: float) -> list[Row]:
    rates = measure(brokers, markets.five_families(), round(2_000_000 * size), 3, list(NAMES), arrow=True)
    json, figures = "One JSON tick per record; five families, 9,000 securities", _figures(rates, "json")
    return [
        Row(json, _ratio(rates, "json", "aiokafka"), "x bare aiokafka", 1, 2, figures),
        Row("The same", _ratio(rates, "json", "quix"), "x Quix Streams", 4),
        Row(
            "Arrow batches of 2,000 ticks, the same indices",
            _ratio(rates, "arrow", "aiokafka"),
            "x bare aiokafka's JSON ticks",
            8,
            15,
            _figures(rates, "arrow")[:2],
        ),
    ]
