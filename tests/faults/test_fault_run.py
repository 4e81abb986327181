"""A short form of the fault run, and proof that its rule finds what it is meant to."""

import math

import pytest

from loadtest.faults import mishaps
from loadtest.faults.consumers import Level
from loadtest.faults.expected import level_at
from loadtest.faults.feed import Batch
from loadtest.faults.level_checks import AllowedReason, Episode, LevelChecks, RequiredReason
from loadtest.faults.market import MAIN, Market
from loadtest.faults.run import run
from loadtest.faults.servers import own_servers
from loadtest.rig import Rig

SHORT = (
    mishaps.kill_and_restart,
    mishaps.open_transaction,
    mishaps.producer_stops,
    mishaps.feed_2_s_behind,
    mishaps.stray_tick_ahead,
)


@pytest.mark.timeout(900)  # Just before midnight UTC it waits for the next day.
def test_live_levels_and_the_close_are_right_through_mishaps(cluster, postgres, postgres_url, tmp_path):
    with own_servers(cluster, postgres) as servers:
        with Rig(tmp_path, cluster.address, servers.mosquitto.address, store=postgres_url).running() as rig:
            report = run(rig, servers, SHORT, long=False)
        print(report, *(process.log for process in rig.processes), sep="\n")
    assert report.problems == []
    assert len(report.timings) == len(SHORT)
    assert min(report.counts[kind] for kind in ("live interval", "live continuous", "one right value")) >= 6


MARKET, T = Market(0, 0, early=False), 100_000


def rule(*episodes, acknowledged_ms=T + 999):
    """FIRST0 trades at 200 well before T, at 201 on T, and at 202 just after."""
    times = ((T - 9_000, T - 8_990), (T, acknowledged_ms), (T + 1, acknowledged_ms))
    first = [Batch(ts, {"FIRST0": 200 + n}, ts, ts, acked) for n, (ts, acked) in enumerate(times)]
    return LevelChecks(MARKET, {source: [] for source in MARKET.sources} | {"first": first}, episodes)


def level(price, *reasons, index="BROAD", ts_ms=T):
    value = level_at(MARKET, index, {"FIRST0": price} if price else {})
    return Level(index, ts_ms, 1, value, "partial" if reasons else "live", reasons, ts_ms + 1_100)


@pytest.mark.parametrize(
    ("index", "acknowledged_ms", "right"),
    [("BROAD", T + 999, [201]), ("BROAD", T + 1_001, [200, 201]), ("ALL", T + 999, [200, 201])],
)
def test_a_live_level_holds_the_ticks_that_came_in_time_and_no_later_one(index, acknowledged_ms, right):
    check = rule(acknowledged_ms=acknowledged_ms).live_levels_are_right
    assert [p for p in (None, 200, 200.01, 201, 202) if not any(check([level(p, index=index)]))] == right


def test_only_late_ticks_or_a_mishap_excuse_a_level_that_is_not_live():
    earlier = [level(200, index=index, ts_ms=T - 8_000) for index in MAIN]
    levels = [*earlier, level(201, "feed_delayed")]

    def excused(reason):
        return rule(Episode("any", T, allowed_reasons=[AllowedReason(reason, MAIN, T)]))

    assert any(rule().healthy_levels_are_live(levels))
    assert any(excused("fx_silent").healthy_levels_are_live(levels))
    assert not any(excused("feed_delayed").healthy_levels_are_live(levels))
    assert not any(rule(acknowledged_ms=T + 1_001).healthy_levels_are_live(levels))
    assert any(rule().healthy_levels_are_live([]))


def test_an_unnamed_mishap_a_missing_boundary_and_a_step_back_are_found():
    blocked = rule(
        Episode("any", 0, required_reasons=[RequiredReason("source_blocked", ["BROAD"], 0, math.inf, True)])
    )
    named = level(200, "source_blocked", ts_ms=T - 2_000)
    assert not any(blocked.lasting_mishaps_are_named([named, level(201)]))
    assert any(blocked.lasting_mishaps_are_named([named, level(200)]))
    assert any(blocked.lasting_mishaps_are_named([level(201)]))
    assert not any(blocked.no_boundary_is_missing([named, level(201)], "BROAD", T - 2_000, T))
    assert any(blocked.no_boundary_is_missing([named], "BROAD", T - 2_000, T))
    assert any(blocked.time_never_goes_back([level(201), named], "Kafka"))
