"""The API of services whose wall clock is set to just before an open, and then moved."""

import datetime as dt
import signal

from indexcalc.files.folder import read_folder
from loadtest.rig import Process, Rig, until
from tests.service.market import TUESDAY, desk_of, tick
from tests.web.served import API, JOINER, ODD, OPERATOR, Client, metrics_of, of, write_market
from tests.web.test_secrets import ITS_DIVIDEND, JOINING, public_text

DELAY_S = 900
"""Every time below is on the service's clock, and the wall clock is this far ahead."""
STOPPED = """
import pathlib, signal, sys, time
from indexcalc.cli.main import main
now_ns = 0
def clock_ns():
    global now_ns
    start_ns, since_ns, stop_ns = course
    now_ns = min(start_ns + time.monotonic_ns() - since_ns, stop_ns)
    return now_ns
def read(*_):
    global course
    stop_ns = int(pathlib.Path("clock").read_text())
    course = max(now_ns, stop_ns - 5 * 10**9), time.monotonic_ns(), stop_ns
read()
time.time_ns, time.time = clock_ns, lambda: clock_ns() / 1e9
signal.signal(signal.SIGUSR1, read)
main()
"""


def set_clock(rig, moment):
    """The clock runs through the last five seconds before it and then stands, so no check races with it."""
    ns = DELAY_S * 10**9 + round(dt.datetime.fromisoformat(f"{TUESDAY}T{moment}Z").timestamp() * 1000) * 10**6
    (rig.folder / "clock").write_text(str(ns))
    for process in rig.processes:
        process.process.send_signal(signal.SIGUSR1)


def test_a_joiner_is_secret_until_the_very_open_and_an_old_level_is_not_live(kafka, tmp_path, monkeypatch):
    monkeypatch.setattr(Process, "program", ("-c", STOPPED))
    with Rig(
        tmp_path, kafka.address, "", api_token=OPERATOR, session_s=120, feed_delay_s=DELAY_S
    ).running() as rig:
        desk = desk_of(rig)
        desk.load(read_folder(write_market(tmp_path / "data"), print))
        set_clock(rig, "14:00:00")
        api = Client(rig, rig.start("serve").ready())
        standby = Client(rig, rig.start("serve").ready())
        until(lambda: [client.process.state["ready"] for client in (api, standby)] == [True, True])
        if standby.process.state["families"]:
            api, standby = standby, api
        api.post(f"{API}/actions", [JOINING | {"date": TUESDAY}, ITS_DIVIDEND])

        set_clock(rig, "14:29:59.5")
        until(lambda: desk.has_opened("XNYS", dt.date.fromisoformat(TUESDAY)))
        prices = {"A": 12.5, "B": 21, "C": 45.5, JOINER: 10}
        rig.send("ticks", [tick(symbol, price, "14:30:00.1", TUESDAY) for symbol, price in prices.items()])
        for client in (api, standby):
            assert JOINER not in public_text(client)
            assert [index["members"] for index in client.get(f"{API}/indices") if index["id"] == "MAIN"] == [
                3
            ]
            assert [change["after"] for change in client.get(of("MAIN", "divisors"))] == [11]
            assert client.get(f"{API}/status")["families"][0]["queued_actions"] == 1

        set_clock(rig, "14:30:01")
        for client in (api, standby):
            until(lambda client=client: JOINER in public_text(client))
        until(lambda: api.level().get("status") == "live")
        set_clock(rig, "14:30:16")
        until(lambda: {"status": "live", "ts": f"{TUESDAY}T14:30:15Z"}.items() <= standby.level(ODD).items())

        metrics = metrics_of(api)
        assert metrics["indexcalc_feed_delay_seconds",] == DELAY_S
        assert metrics["indexcalc_behind_seconds", "XNYS"] < 10
        assert metrics["indexcalc_oldest_age_seconds", "XNYS"] < 17
        deadline = dt.datetime.fromtimestamp(
            metrics["indexcalc_close_deadline_timestamp_seconds", "XNYS"], dt.UTC
        )
        assert f"{deadline:%H:%M}" == "22:30"

        # The group takes two minutes to miss the owner, so nobody calculates meanwhile.
        api.process.process.send_signal(signal.SIGSTOP)
        set_clock(rig, "14:30:45")
        until(lambda: standby.level(ODD)["status"] != "live")
        assert (standby.level(ODD)["status"], standby.level(ODD)["reasons"]) == ("stale", ["not_calculated"])
        assert standby.level()["status"] == "live"  # A continuous index may be quiet for `stale_s`.
        for moment in ("14:32:30", "23:00:30"):
            set_clock(rig, moment)
            until(lambda m=moment: f"T{m[:5]}" in standby.get(f"{API}/status")["now"])
            assert {level["status"] for level in standby.get(f"{API}/levels")} == {"stale"}
            assert next(event for kind, event in standby.events() if kind == "level")["status"] == "stale"
            assert standby.get(of("MAIN", "path"))["reasons"] == ["not_calculated"]
