"""The API of a service that is being used: instructions, streams, a standby and a restart."""

import contextlib
import json
import socket

import pytest

from indexcalc.web.event_stream import MAX_STREAMS
from loadtest.rig import until
from tests.web.served import API, ODD, OPERATOR, Client, of, serving


@pytest.fixture(scope="module")
def api(kafka, tmp_path_factory):
    with serving(tmp_path_factory.mktemp("running"), kafka, api_token=OPERATOR, log_format="json") as client:
        yield client


def test_instructions_take_effect_and_are_in_the_journal(api):
    def instruct(time, kind, target, **more):
        (order,) = api.post(
            f"{API}/instructions", {"kind": kind, "target": target, "reason": "A drill"} | more
        )
        assert order["state"] in ("done", "waiting")
        until(lambda: f"{kind} {target}" in api.process.log)
        api.trade(time, B=21)  # The feed clock moves only with a tick.

    instruct("14:30:42", "override", "A", argument="14.2")
    until(lambda: api.level()["level"] == 1020)
    instruct("14:30:46", "suspend", "MAIN")
    until(lambda: api.level()["status"] == "suspended")
    instruct("14:30:50", "resume", "MAIN")
    until(lambda: api.level()["status"] == "live")
    assert [
        line
        for line in api.rig.run("journal").stdout.splitlines()
        if "HTTP API" in line and "A drill" in line
    ]


def test_readers_that_never_read_hold_up_nobody_and_their_number_is_bounded(api):
    events = api.events(index="MAIN")
    next(events)
    with contextlib.ExitStack() as stack:
        for _ in range(MAX_STREAMS - 1):
            idle = stack.enter_context(socket.create_connection(("127.0.0.1", api.process.port)))
            idle.sendall(f"GET {API}/stream HTTP/1.1\r\nHost: localhost\r\n\r\n".encode())
            assert idle.recv(12) == b"HTTP/1.1 200"
        assert "use MQTT" in api.get(f"{API}/stream", status=503)["errors"][0]
        api.trade("14:31:00", A=15.3)
        assert next(message for _, message in events if message.get("level") == 1030)
    until(lambda: api.send("GET", f"{API}/stream").status == 200, "the places to be free again")


def test_a_standby_answers_from_kafka_and_has_no_token_so_takes_no_change(api):
    standby = Client(api.rig, api.rig.start("serve", api_token="").ready())
    api.trade("14:32:00", A=16.4)
    until(lambda: standby.level().get("level") == api.level().get("level") == 1040)
    assert standby.get(of(ODD, "path"))["points"][:3] == api.get(of(ODD, "path"))["points"][:3]
    assert "api_token is not set" in standby.post(f"{API}/actions", {}, status=403)["errors"][0]
    standby.get(f"{API}/actions", OPERATOR, 403, unannounced="true")
    assert standby.process.stop() == 0


def test_a_restart_keeps_the_path_and_an_open_stream_does_not_delay_the_stop(api):
    before, events = api.get(of(ODD, "path"))["points"], api.events()
    next(events)
    assert api.process.stop() == 0
    api.process.start()
    api.process.ready()
    until(lambda: api.get(of(ODD, "path"))["points"][: len(before)] == before)


def test_the_log_is_json(api):
    lines = [json.loads(line) for line in api.process.log.splitlines()]
    assert {tuple(line) for line in lines} == {("ts", "level", "logger", "message")}
    assert "listening on http://127.0.0.1:" in lines[0]["message"]
