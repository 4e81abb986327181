"""A ledger that the released version left in mid-session opens, verifies and goes on."""

import csv
import io
import json
from fractions import Fraction

import pytest
from prometheus_client.parser import text_string_to_metric_families

from loadtest.rig import until
from tests.commands import run_command
from tests.compatibility import frozen, market, naive
from tests.compatibility.market import CHECKPOINT_S, FRIDAY, INTERVAL_S, MONDAY, THURSDAY, WEDNESDAY


@pytest.fixture(params=frozen.DATABASES)
def database(request):
    return request.param


@pytest.fixture
def store(database, request, tmp_path):
    url = (
        f"sqlite:///{tmp_path}/ledger.db" if database == "sqlite" else request.getfixturevalue("postgres_url")
    )
    frozen.restore_ledger(url, database)
    return url


@pytest.fixture
def run(store, tmp_path):
    """Runs a command on the restored ledger, and returns its output."""

    def run(*arguments):
        done = run_command(arguments, tmp_path, {"INDEXCALC_STORE": store})
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    return run


def rows(text):
    return list(csv.DictReader(io.StringIO(text)))


def close_by_command(run, folder, day):
    market.write_prices(folder / "closes.csv", {day: market.CLOSES[day]})
    run("close", "--date", day, "--prices", "closes.csv")


def assert_closes_are_right(run, last_day):
    history = rows(run("history", "--decimals", 20))
    closes = {(row["date"], row["index"], row["return"]): Fraction(row["level"]) for row in history}
    expected = naive.closes(last_day)
    assert closes.keys() == expected.keys()
    assert [key for key in closes if abs(closes[key] - expected[key]) > 1e-20] == []
    run("verify")


def test_it_opens_whole_verifies_and_closes_by_command(database, run, tmp_path):
    released = rows((frozen.RELEASE / f"{database}.history.csv").read_text())
    history = rows(run("history", "--revisions", "--decimals", 12))
    assert [{name: row[name] for name in released[0]} for row in history] == released
    assert (WEDNESDAY, "2") in {(row["date"], row["revision"]) for row in history}
    assert {"ash-shares", "bay-iwf"} <= {row["id"] for row in rows(run("actions", "list"))}
    assert [row["symbol"] for row in rows(run("live", "held"))] == ["COD"]
    assert run("journal").count("Asked to") == len(market.INSTRUCTIONS) + 1
    assert_closes_are_right(run, THURSDAY)

    close_by_command(run, tmp_path, FRIDAY)
    close_by_command(run, tmp_path, MONDAY)
    assert_closes_are_right(run, MONDAY)


def test_the_service_resumes_from_its_checkpoint_and_closes_the_day(database, store, run, rig, tmp_path):
    rig.prefix = rig.settings["topic_prefix"] = frozen.prefix(database)
    frozen.restore_topics(rig.settings["kafka"], database)
    rest = [tick for tick in market.ticks() if tick.at_s > CHECKPOINT_S]
    market.send(rig, rest)
    service = rig.start("serve", "--clock", "feed", store=store, feed_idle_s=2, live_decimals=6).ready()
    series = len(market.INDICES) * len(market.RETURNS)
    until(lambda: len(rig.read("index-closes", date=FRIDAY)) >= series, "Friday's closes")

    metrics = text_string_to_metric_families(service.get("/metrics")[1])
    counts = {sample.name: sample.value for metric in metrics for sample in metric.samples}
    assert counts["indexcalc_records_total"] == len(rest), "it read ticks from before the checkpoint"
    assert counts["indexcalc_gaps_total"] == 0
    assert service.stop() == 0

    assert_live_levels_are_right(messages_since_the_checkpoint(rig, database, "index-levels"))
    closes, expected = messages_since_the_checkpoint(rig, database, "index-closes"), naive.closes(FRIDAY)
    assert {(close["date"], close["index"], close["return"]): close["level"] for close in closes} == {
        key: float(round(level, 2)) for key, level in expected.items() if key[0] == FRIDAY
    }
    close_by_command(run, tmp_path, MONDAY)
    assert_closes_are_right(run, MONDAY)


def messages_since_the_checkpoint(rig, database, topic):
    saved, values = frozen.saved_topics(database)[rig.prefix + topic], rig.values(topic)
    return [json.loads(value) for number, old in enumerate(saved) for value in values[number][len(old) :]]


def assert_live_levels_are_right(messages):
    def of_series(index, kind):
        return [level for level in messages if (level["index"], level["return"]) == (index, kind)]

    boundaries = range(int(CHECKPOINT_S), market.LAST_LEVEL_S + 1, INTERVAL_S)
    prices = {at_s: naive.live_prices(at_s) for at_s in (*range(0, boundaries[0], INTERVAL_S), *boundaries)}
    for kind in market.RETURNS:
        # BROAD is resumed just after the first boundary, and QUIET stays suspended.
        for index, times in (("CAPPED", boundaries), ("BROAD", boundaries[1:]), ("QUIET", ())):
            published = of_series(index, kind)
            assert [level["ts"] for level in published] == [market.timestamp(at_s) for at_s in times]
            expected = [float(naive.levels(index, FRIDAY, prices[at_s])[kind]) for at_s in times]
            assert [level["level"] for level in published] == pytest.approx(expected, abs=1e-6)

        capped = of_series("CAPPED", kind)
        assert [level["status"] for level in capped[:2]] == ["held", "live"]
        whole_day = [float(naive.levels("CAPPED", FRIDAY, own)[kind]) for own in prices.values()]
        day_range = [capped[-1][name] for name in ("open", "high", "low")]
        assert day_range == pytest.approx([whole_day[0], max(whole_day), min(whole_day)], abs=1e-6)
        last = float(naive.levels("FAST", FRIDAY, market.CLOSES[FRIDAY])[kind])
        assert of_series("FAST", kind)[-1]["level"] == pytest.approx(last, abs=1e-6)
