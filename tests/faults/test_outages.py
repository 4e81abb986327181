"""Brokers and databases that are down or hang."""

import contextlib
import signal
import subprocess

from deploy.stack.servers import HOST
from loadtest.rig import until
from tests.service.market import NO_END, level_at, load, tick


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


@contextlib.contextmanager
def stopped(server):
    server.stop(kill=server.name == "kafka")
    try:
        yield
    finally:
        server.start()


def test_it_starts_with_every_server_down_and_logs_in_over_tls_as_each_comes_up(
    rig, kafka, mosquitto, postgres, postgres_url
):
    rig.settings["store"] = postgres_url
    load(rig)
    login = {"store": postgres_url.replace("@", ":hunter2@")}
    for broker, secure in (("kafka", kafka.secure), ("mqtt", mosquitto.secure)):
        (rig.folder / broker).write_text(secure.password)
        login |= {broker: secure.address, f"{broker}_ca": secure.certificate}
        login |= {f"{broker}_username": secure.username, f"{broker}_password_file": broker}

    with stopped(mosquitto):
        with stopped(kafka), stopped(postgres):
            service = rig.start("serve", "--clock", "feed", **login, **NO_END)
            until(lambda: sum("refused" in cause for cause in service.state["troubles"].values()) == 2)
            assert [service.get(path)[0] for path in ("/healthz", "/readyz")] == [200, 503]
            shown = "".join(service.get(path)[1] for path in ("/healthz", "/readyz", "/metrics"))
        until(lambda: service.state["families"])
        rig.send("ticks", [tick("A", 11, "14:30:01"), tick("A", 11, "14:31:01")])
        last = level_at(rig, "14:31:00")
        assert last["level"] == 1010
        until(lambda: "refused" in service.state["troubles"]["mqtt"])
    service.ready()
    mqtt = rig.subscribe("index/SLOW/#")
    until(lambda: mqtt.on("USD")[-1:] == [last])
    assert service.stop() == 0
    for secret in ("hunter2", kafka.secure.password, mosquitto.secure.password):
        assert secret not in shown + service.log


def test_a_store_that_cannot_be_right_ends_it(rig):
    assert "store: is not a URL" in rig.run("serve", code=2, store="ledger.db", http=f"{HOST}:0").stderr


def test_servers_that_hang_are_named_and_only_kafka_stops_the_levels(
    rig, kafka, mosquitto, postgres, postgres_url
):
    rig.settings["store"] = postgres_url
    load(rig)
    mqtt, presence = rig.subscribe("index/SLOW/#"), rig.subscribe("indexcalc/families/XNYS")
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
        until(lambda: {"online": True, "stalled": True}.items() <= presence.on("XNYS")[-1].items())
    service.ready()
    until(lambda: not presence.on("XNYS")[-1]["stalled"])

    rig.send("ticks", [tick("A", 13, "14:34:01"), tick("A", 13, "14:35:00")])
    assert level_at(rig, "14:34:45")["level"] == 1030
    until(lambda: len({level["ts"] for level in mqtt.on("USD")}) == 20)
