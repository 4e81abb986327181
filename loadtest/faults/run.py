"""Plays a fault run, and checks it."""

import contextlib
import datetime as dt
import logging
import os
import random
import time
from collections import Counter
from collections.abc import Iterator, Sequence

from loadtest.faults.closes import DEADLINE_MS, Closes
from loadtest.faults.consumers import Level, LevelSubscriber, levels_on_kafka
from loadtest.faults.deployment import TIMEOUT_S, Deployment
from loadtest.faults.level_checks import LevelChecks, in_healthy_stretches
from loadtest.faults.market import GRACE_MS, MAIN, Market, now_ms
from loadtest.faults.mishaps import Mishap, missing_split
from loadtest.faults.report import Report, timings
from loadtest.faults.servers import Servers
from loadtest.rig import Rig, until

CALM_S = 5
"""Between the recovery from one mishap and the next, in a long run."""
HEALTHY_BOUNDARIES = 3
"""A run goes on until it has had so many, however busy the machine is."""

log = logging.getLogger(__name__)


def run(rig: Rig, servers: Servers, mishaps: Sequence[Mishap], seed: int = 0, *, long: bool) -> Report:
    """Causes the mishaps in random order. The rig's `store` must be an empty database on PostgreSQL.

    A `long` run has pauses between them, and closes that must wait. It takes eleven minutes or more.
    """
    _wait_for_a_day_with(seconds=60 * len(mishaps) + (900 if long else 60))
    weekday = dt.datetime.now(dt.UTC).weekday() < 5  # Only one calendar trades at weekends.
    market = Market(seed, mishaps.count(missing_split) + long, early=long and weekday)
    started, load_averages = time.monotonic(), []
    with contextlib.closing(Deployment(rig, servers, market, seed)) as deployment:
        closes = Closes(deployment)
        deployment.start()
        with deployment.recording_problems("the run was cut short"):
            if long and weekday:
                closes.end_early_session()
            elif long:
                closes.outcomes.append("none was left to the service, as that needs a weekday")
            for mishap in random.Random(seed).sample(mishaps, len(mishaps)):
                with deployment.episode(mishap.__name__.replace("_", " ")):
                    mishap(deployment)
                deployment.until_recovered()
                time.sleep(CALM_S * long)
                load_averages.append(os.getloadavg()[0])
            until(
                lambda: _healthy_boundaries(deployment) >= HEALTHY_BOUNDARIES, "a healthy stretch", TIMEOUT_S
            )
            if long and weekday:
                closes.finish_early_session()
            closes.finish_main_session()
        deployment.feed.stop()
        deployment.problems += closes.check()
        return _report(deployment, closes, time.monotonic() - started, load_averages)


def _wait_for_a_day_with(seconds: int) -> None:
    """The session ends at midnight UTC, so a run that might reach that begins after it."""
    if (left_s := 86_400 - time.time() % 86_400) < seconds:
        log.info("waiting %.0f s for midnight UTC", left_s)
        time.sleep(left_s + 1)


def _healthy_boundaries(deployment: Deployment) -> int:
    levels = [
        v
        for v in list(deployment.subscriber.heard)
        if v.name == "BROAD" and v.ts_ms >= deployment.watched_from_ms
    ]
    return len(in_healthy_stretches(levels, deployment.feed.batches(), deployment.episodes))


def _report(deployment: Deployment, closes: Closes, seconds: float, load_averages: list[float]) -> Report:
    problems, stopped_ms = deployment.problems, now_ms()
    problems += _check_retained(deployment)
    heard, batches = list(deployment.subscriber.heard), deployment.feed.batches()
    levels = levels_on_kafka(deployment.rig)
    ends_ms = {name: closes.session_end_ms.get(name, stopped_ms) for name in deployment.market.indices}
    watched = [
        v for v in levels if v.name in MAIN and deployment.watched_from_ms <= v.ts_ms <= ends_ms[v.name]
    ]
    level_checks = LevelChecks(deployment.market, batches, deployment.episodes)
    problems += level_checks.live_levels_are_right(levels)
    problems += level_checks.healthy_levels_are_live(watched)
    problems += level_checks.lasting_mishaps_are_named(levels)
    for name, index in deployment.market.indices.items():
        if not index.continuous:
            until_ms = ends_ms[name] if name in MAIN else min(ends_ms[name] + DEADLINE_MS, stopped_ms)
            problems += level_checks.no_boundary_is_missing(
                levels, name, deployment.watched_from_ms, until_ms
            )
    problems += level_checks.time_never_goes_back(levels, "Kafka")
    problems += level_checks.time_never_goes_back(heard, "MQTT")
    problems += level_checks.mqtt_repeats_kafka(heard, levels)
    problems += [f"{p.log_file} has a traceback" for p in deployment.rig.processes if "Traceback" in p.log]
    level_checks.counts["repeats"] = len(levels) - len(
        {(level.name, level.ts_ms, level.seq) for level in levels}
    )
    sent = [batch for own in batches.values() for batch in own]
    return Report(
        seconds=seconds,
        load_averages=load_averages,
        ticks=sum(len(batch.prices) for batch in sent),
        late_ticks=sum(len(b.prices) for b in sent if b.acknowledged_ms > b.ts_ms + GRACE_MS),
        timings=list(timings(deployment.episodes, heard)),
        counts=level_checks.counts,
        not_live=Counter("+".join(level.reasons) or level.status for level in watched if not level.live),
        closes=closes.outcomes,
        problems=problems,
    )


def _check_retained(deployment: Deployment) -> Iterator[str]:
    """Once the day has closed, a new subscriber must get the last level that Kafka has of each index."""

    def differing() -> list[Level]:
        last = {level.name: level for level in levels_on_kafka(deployment.rig)}
        with contextlib.closing(LevelSubscriber(deployment.rig)) as subscriber:
            until(lambda: subscriber.retained.keys() == last.keys(), "a retained level of each index", 10)
        return [level for name, level in subscriber.retained.items() if level.content != last[name].content]

    with deployment.recording_problems("MQTT"):
        try:
            until(lambda: not differing(), timeout_s=30)
        except TimeoutError:
            yield from (f"MQTT retains {level}, which is not Kafka's last" for level in differing())
