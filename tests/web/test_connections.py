"""Clients that connect and then send nothing, send slowly or do not read, with 1,024 descriptors."""

import contextlib
import resource
import socket
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from loadtest.rig import Process, until
from tests.service.market import TUESDAY
from tests.web.served import API, OPERATOR, serving

LIMITED = (
    "import resource, runpy; resource.setrlimit(resource.RLIMIT_NOFILE, (1024, 1024));"
    "runpy.run_module('indexcalc', run_name='__main__')"
)
IDLE = b""
SLOW_HEADERS = b"GET /healthz HTTP/1.1\r\nHost: local"
SLOW_BODY = (
    f"POST {API}/actions HTTP/1.1\r\nHost: a\r\nAuthorization: Bearer {OPERATOR}\r\n"
    "Content-Length: 99\r\n\r\n["
).encode()
KEPT_ALIVE = b"GET /healthz HTTP/1.1\r\nHost: a\r\n\r\n"


@pytest.fixture(scope="module")
def api(kafka, tmp_path_factory):
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, 2048), hard))
    with pytest.MonkeyPatch.context() as patch, contextlib.ExitStack() as stack:
        patch.setattr(Process, "program", ("-c", LIMITED))
        client = stack.enter_context(serving(tmp_path_factory.mktemp("limited"), kafka, api_token=OPERATOR))
        patch.undo()
        yield client
    resource.setrlimit(resource.RLIMIT_NOFILE, (soft, hard))


def connect(api, stack, request):
    sock = stack.enter_context(socket.create_connection(("127.0.0.1", api.process.port), timeout=30))
    with contextlib.suppress(ConnectionError):
        sock.sendall(request)
    return sock


def test_streams_that_are_not_read_lose_their_places_and_one_that_is_read_keeps_its_own(api):
    events = api.events(index="MAIN")
    next(events)
    with ThreadPoolExecutor() as thread, contextlib.ExitStack() as stack:
        reading = thread.submit(lambda: next(event for _, event in events if event.get("level") == 1030))
        try:
            for _ in range(99):
                sock = connect(api, stack, f"GET {API}/stream HTTP/1.1\r\nHost: a\r\n\r\n".encode())
                assert sock.recv(12) == b"HTTP/1.1 200"
            until(lambda: api.send("GET", f"{API}/stream").status == 200, "a free place")
        finally:
            api.trade("14:31:00", A=15.3)
        assert reading.result(60)["index"] == "MAIN"


@pytest.mark.parametrize("sent", [SLOW_HEADERS, SLOW_BODY, KEPT_ALIVE], ids=["headers", "body", "kept alive"])
def test_slow_clients_leave_the_service_its_descriptors(api, sent):
    with contextlib.ExitStack() as stack:
        for _ in range(1100):
            connect(api, stack, sent)
        assert api.get("/healthz")["alive"]
        if sys.platform == "linux":
            assert len(list(Path(f"/proc/{api.process.process.pid}/fd").iterdir())) < 512


def test_idle_connections_stop_neither_a_stream_nor_the_files_nor_the_next_day(api):
    events = api.events(index="MAIN")
    next(events)
    with contextlib.ExitStack() as stack:
        for _ in range(1100):
            connect(api, stack, IDLE)
        assert api.get("/healthz")["alive"]
        api.end_day(TUESDAY, A=12, B=21, C=45.5)
        until(lambda: list(api.rig.folder.glob(f"**/{TUESDAY}/XNYS/r1/levels.csv")), "the daily files")
        api.trade("14:31:00", "2024-03-06", A=13.1, B=21, C=45.5)
        assert next(event for _, event in events if event.get("ts", "").startswith("2024-03-06"))
