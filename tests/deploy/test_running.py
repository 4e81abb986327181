"""The compose file's servers, calculators and feed, from a Saturday night into Sunday."""

import re
import shlex
import subprocess
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from deploy.stack.install import program
from loadtest.rig import Rig, until
from tests.deploy import manual
from tests.deploy.composed import DIRECT, ROOT, Stack

SATURDAY, SUNDAY, TUESDAY, WEDNESDAY = "2025-03-08", "2025-03-09", "2025-03-11", "2025-03-12"
PROCESSES = ("service", "standby", "feed")
METRIC = r"\b(?:indexcalc[_:]|process_)[\w:]+"


@pytest.fixture(scope="module")
def stack():
    with tempfile.TemporaryDirectory(prefix="indexcalc-") as root:
        Path(root).chmod(0o755)
        stack = Stack(Path(root))
        try:
            with ThreadPoolExecutor() as threads:
                list(threads.map(lambda server: server.start(), stack.servers.values()))
            stack.set_clock(f"{SATURDAY}T23:50:00Z")
            stack.up("service", "standby")
            until(lambda: stack.healthy("service"), "a healthy service on an empty ledger")
            assert not stack.healthy("feed")
            stack.up("feed")
            until(lambda: stack.healthy("feed"), "a healthy feed")
            until(lambda: stack.healthy("service") and stack.healthy("standby"), "a healthy pair")
            wait_for_moving_levels(stack, SATURDAY)
            follow_the_manual(stack, manual.commands("PostgreSQL")[0])
            stack.set_clock(f"{SATURDAY}T23:59:58Z")
            wait_for_moving_levels(stack, SUNDAY)
            yield stack
        finally:
            stack.down()
            for name in stack.processes:
                print(stack.log(name))
        assert not any("Traceback" in stack.log(name) for name in PROCESSES)
        assert not any((stack.root / "read-only").iterdir())


@pytest.fixture
def host(stack, tmp_path):
    """Clients of the brokers, on the published ports."""
    with Rig(tmp_path, stack.published("kafka"), stack.published("mosquitto")).running() as rig:
        rig.prefix = ""
        yield rig


def wait_for_moving_levels(stack, day, name="service"):
    seen = set()

    def moved():
        levels = stack.get(name, "/api/v1/levels", index="MINE")
        today = (level for level in levels if level["ts"].startswith(day) and level["return"] == "price")
        seen.update(level["level"] for level in today if level["status"] == "live")
        return len(seen) >= 3

    until(moved, f"levels that move on {day}")


def follow_the_manual(stack, lines):
    for line in lines:
        match shlex.split(line):
            case ["docker", "compose", "stop", *names]:
                stack.stop(*names)
            case ["docker", "compose", "start", *names]:
                stack.up(*names)
            case ["docker", "compose", "run", "--rm", name, *arguments]:
                stack.run(name, *arguments)
            case ["docker", "compose", "exec", "-T", name, *_]:
                script = line.split(f" {name} ", 1)[1]
                stack.execute(name, ["sh", "-c", script], cwd=stack.root, check=True)
            case _:
                pytest.fail(f"no stand-in for {line}")


def closes(stack):
    return {close["date"]: close for close in stack.get("service", "/api/v1/indices/MINE/closes")}


def history(stack):
    return stack.run("service", "history", "--decimals", "14")


def filled(query):
    """As Grafana sends it, with All chosen."""
    return query.replace("$family", ".*").replace("$index", ".*").replace("$__rate_interval", "20s")


def test_the_health_checks_pass(stack):
    for name in ("mosquitto", "postgres", "prometheus", *PROCESSES):
        until(lambda name=name: stack.healthy(name), name)


def test_the_host_reads_levels_and_the_close_on_the_published_ports(stack, host):
    mqtt = host.subscribe("index/MINE/price/USD/#")
    (close,) = until(lambda: host.read("index-closes", index="MINE", **{"return": "price"}))
    assert close["date"] == SATURDAY
    assert until(lambda: mqtt.on("/close"))[0] == close
    until(lambda: len({level["level"] for level in mqtt.on("/USD")}) >= 2, "moving levels on MQTT")
    assert {level["index"] for level in host.read("index-levels")} == {"MINE", "MINE-EW"}
    wait_for_moving_levels(stack, SUNDAY, "standby")
    until(lambda: list(stack.root.glob(f"volumes/files/{SATURDAY}/*/r*/levels.csv")), "the daily files")


def test_every_dashboard_query_returns_data(stack):
    panels = [panel for board in manual.dashboards() for panel in board["panels"]]
    assert all(panel["targets"] for panel in panels)

    def answers(target):
        query = filled(target["expr"])
        if target["instant"]:
            return any(row["value"][1] != "NaN" for row in stack.query(query))
        span = {"start": time.time() - 5, "end": time.time(), "step": 1}
        rows = stack.get("prometheus", "/api/v1/query_range", query=query, **span)["data"]["result"]
        return any(value != "NaN" for row in rows for _, value in row["values"])

    for target in (target for panel in panels for target in panel["targets"]):
        until(lambda target=target: answers(target), target["expr"])
        for row in stack.query(filled(target["expr"])):
            assert set(re.findall(r"{{(\w+)}}", target.get("legendFormat", ""))) <= row["metric"].keys()
    for panel in (panel for panel in panels if panel["type"] == "table"):
        # Grafana joins the columns by their labels.
        columns = [stack.query(filled(target["expr"])) for target in panel["targets"]]
        assert len({frozenset(frozenset(r["metric"].items()) for r in rows) for rows in columns}) == 1
    for choice in (choice for board in manual.dashboards() for choice in board["templating"]["list"][1:]):
        series, label = re.fullmatch(r"label_values\((.*), (\w+)\)", filled(choice["query"])).groups()
        assert stack.get("prometheus", f"/api/v1/label/{label}/values", **{"match[]": series})["data"]


def test_the_dashboards_show_a_sound_service_as_sound(stack):
    figures = {
        panel["title"]: filled(panel["targets"][0]["expr"])
        for board in manual.dashboards()
        for panel in board["panels"]
        if panel["type"] == "stat"
    }
    expected = dict.fromkeys(
        ["Alerts firing", "Stale or held", "Not calculated", "Next close", "Outbox"], "0"
    )
    for title, value in (expected | {"Calculators ready": "2", "Markets": "1"}).items():
        until(lambda t=title, v=value: [row["value"][1] for row in stack.query(figures[t])] == [v], title)


def test_every_series_that_a_rule_or_a_panel_names_exists(stack):
    """A fallback or an `or` would hide a misspelt one from the other tests."""
    queries = [rule["expr"] for rule in manual.rules()]
    queries += [t["expr"] for board in manual.dashboards() for p in board["panels"] for t in p["targets"]]
    for selector in set(re.findall(METRIC + r"(?:{[^}]*})?", filled(" ".join(queries)))):
        until(lambda selector=selector: stack.query(selector), selector)

    def health():
        groups = stack.get("prometheus", "/api/v1/rules")["data"]["groups"]
        return [rule["health"] for group in groups for rule in group["rules"]]

    until(lambda: health() == ["ok"] * len(manual.rules()), "every rule to evaluate")


def test_the_metrics_follow_prometheus_conventions_and_are_those_in_the_manual(stack):
    texts = [DIRECT.open(f"http://{stack.published(n)}/metrics").read().decode() for n in PROCESSES[:2]]
    for text in texts:
        done = subprocess.run(
            [program("promtool"), "check", "metrics"], input=text, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stdout + done.stderr
    served = set(re.findall(r"# TYPE indexcalc_(\w+)", "".join(texts)))
    table = (ROOT / "docs/monitoring.md").read_text().split("## Metrics")[1].split("\n## ")[0]
    listed = {
        name for cell in re.findall(r"(?m)^\| (`.*?) \|", table) for name in re.findall(r"`(\w+)`", cell)
    }
    assert listed == {name for name in served if not name.endswith("_created")}


# The tests above leave the stack as it was. Those below break it and move its clock on, and so come last.
def test_real_faults_raise_their_alerts(stack, host):
    def wait_for(alert):
        """Pending will do: promtool's tests cover how long each waits."""
        until(lambda: stack.query(f'ALERTS{{alertname="{alert}"}}'), alert)

    stack.stop("service")
    stack.set_clock(f"{SUNDAY}T01:00:00Z")
    wait_for_moving_levels(stack, f"{SUNDAY}T01", "standby")
    wait_for("NoStandby")
    host.send("actions", [{"symbol": "ALDR", "type": "split"}])
    wait_for("ActionRejected")
    stack.stop("feed")
    stack.set_clock(f"{SUNDAY}T02:00:00Z")
    wait_for("IndexStale")
    stack.stop("standby")
    wait_for("CalculatorsDown")


def test_a_restored_ledger_closes_the_day_again_and_the_feed_gets_over_days_of_silence(stack):
    before = history(stack)
    stop, *restore, start = manual.commands("PostgreSQL")[1]
    follow_the_manual(stack, [stop, *restore])
    assert SATURDAY not in history(stack)
    stack.set_clock(f"{WEDNESDAY}T03:00:00Z")
    follow_the_manual(stack, [start])
    until(lambda: stack.healthy("service"), "a healthy service")
    wait_for_moving_levels(stack, WEDNESDAY)
    until(lambda: TUESDAY in closes(stack), "the missed closes")
    assert SATURDAY in before
    assert history(stack).startswith(before)
    levels = {close["level"] for day, close in closes(stack).items() if day >= SUNDAY}
    assert len(levels) == 1
