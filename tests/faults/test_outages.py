"""Brokers and databases that are down or hang."""

import contextlib
import signal
import subprocess

from deploy.stack.servers import HOST, free_port
from loadtest.rig import until
from tests.integration.market import NO_END, level_at, load, tick


@contextlib.contextmanager
def frozen(server):
    """With its children: PostgreSQL has a process for each connection."""
    children = subprocess.run(
        ["ps", "-o", "pid=", "--ppid", str(server.pid)], capture_output=True
    ).stdout.split()
    server.signal(signal.SIGSTOP)
    subprocess.run(["kill", "-STOP", *children], capture_output=True)
    try:
        yield
    finally:
        subprocess.run(["kill", "-CONT", *children], capture_output=True)
        server.signal(signal.SIGCONT)


def test_it_starts_with_everything_down_says_so_and_shows_no_secret(rig):
    nowhere = f"{HOST}:{free_port()}"
    secrets = {
        "kafka_username": "desk",
        "kafka_password": "hunter2",
        "mqtt_username": "desk",
        "mqtt_password": "hunter2",
    }
    service = rig.start(
        "serve", kafka=nowhere, mqtt=nowhere, store=f"postgresql://desk:hunter2@{nowhere}/x", **secrets
    )
    until(lambda: sum("refused" in cause for cause in service.state["troubles"].values()) == 2)
    assert [service.get(path)[0] for path in ("/healthz", "/readyz")] == [200, 503]
    pages = "".join(service.get(path)[1] for path in ("/healthz", "/readyz", "/metrics"))
    assert service.stop() == 0
    assert "hunter2" not in pages + service.log


def test_a_store_that_cannot_be_right_ends_it(rig):
    assert "store: is not a URL" in rig.run("serve", code=2, store="ledger.db", http=f"{HOST}:0").stderr


def test_servers_that_hang_are_named_and_only_kafka_stops_the_levels(
    rig, kafka, mosquitto, postgres, postgres_url
):
    rig.settings["store"] = postgres_url
    load(rig)
    mqtt = rig.subscribe("index/SLOW/#")
    service = rig.start("serve", "--clock", "feed", **NO_END).ready()
    rig.send("ticks", [tick("A", 11, "14:30:01"), tick("A", 11, "14:31:00")])
    level_at(rig, "14:30:45")

    with frozen(mosquitto), frozen(postgres):
        rig.send("ticks", [tick("A", 12, "14:32:01"), tick("A", 12, "14:33:00")])
        assert level_at(rig, "14:32:45")["level"] == 1020
        until(lambda: {"ledger", "mqtt XNYS"} <= service.state["troubles"].keys())
    with frozen(kafka):
        until(lambda: {"kafka", "ticks"} <= service.state["troubles"].keys())
        assert service.get("/healthz")[0] == 200
    service.ready()

    rig.send("ticks", [tick("A", 13, "14:34:01"), tick("A", 13, "14:35:00")])
    assert level_at(rig, "14:34:45")["level"] == 1030
    until(lambda: len({level["ts"] for level in mqtt.on("USD")}) == 20)
