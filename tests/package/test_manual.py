"""Runs the manual's commands and examples as they stand, but for the addresses and the topics' prefix."""

import contextlib
import json
import os
import re
import signal
import subprocess
import sys
import urllib.request
from pathlib import Path

from deploy.stack.install import program
from deploy.stack.servers import free_port
from loadtest.rig import until
from tests.package.manual import blocks, fields

TOKEN = "the-manual-0123456789"
# The brokers are the test's own, and test_install.py stands for the block that installs.
PRELUDE = "set -eo pipefail\nmake() { [[ $1 == stack-up || $1 == stack-down ]]; }\n"


@contextlib.contextmanager
def started(command, folder, environment):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "bufsize": 1}
    with subprocess.Popen(command, cwd=folder, env=environment, start_new_session=True, **pipes) as process:
        try:
            yield process
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


def test_from_nothing_to_a_live_index_and_its_consumers(rig, kafka, mosquitto):
    program("curl")
    http = f"127.0.0.1:{free_port()}"
    environment = rig.environment({"http": http, "api_token": TOKEN}) | {"PYTHONUNBUFFERED": "1"}
    environment |= {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}", "no_proxy": "127.0.0.1"}
    changes = {
        "127.0.0.1:8000": http,
        "127.0.0.1:9092": kafka.address,
        "port=1883": f"port={mosquitto.port}",
        '"index-levels"': f'"{rig.prefix}index-levels"',
        '"index/': f'"{rig.prefix}index/',
    }

    def here(text):
        return re.sub("|".join(map(re.escape, changes)), lambda match: changes[match[0]], text)

    with started(["bash"], rig.folder, environment) as shell:

        def run(block):
            shell.stdin.write(f"{here(block)}\necho; echo END\n")
            lines = []
            while (line := shell.stdout.readline()) != "END\n":
                assert line, f"it failed: {block}"
                lines.append(line)
            return "".join(lines)

        run(PRELUDE)
        _, init, define, live, tick, action, stop = blocks("getting-started.md", "sh")
        run(init)
        assert re.search(r"No faults.*,TRIO,price,USD,\d", run(define), re.DOTALL)
        level = json.loads(run(live))
        assert list(level) == list(json.loads(blocks("getting-started.md", "json")[0]))
        assert list(level) == fields("consuming.md", "A level")
        until(lambda: len({own["level"] for own in rig.read("index-levels", index="TRIO")}) > 1)

        with contextlib.ExitStack() as stack:
            commands = ([sys.executable, "-c", here(code)] for code in blocks("consuming.md", "python"))
            consumers = [stack.enter_context(started(c, rig.folder, environment)) for c in commands]
            assert len(consumers) == 3
            for consumer in consumers:
                assert any(re.fullmatch(r"MINE \d+\.\d+ live\n", line) for line in consumer.stdout)
        assert json.loads(run(*blocks("consuming.md", "sh")))["index"] == "MINE"

        closes, orders = re.split(r"(?<=\])(?=\[)", run(*blocks("http-api.md", "sh")))
        assert list(json.loads(closes)[0]) == fields("consuming.md", "A close")
        assert json.loads(orders)[0]["state"] in ("done", "waiting")

        run(tick)
        assert rig.read("ticks", symbol="BRCH", price=71.5)
        assert "split" in run(action)
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        assert json.load(direct.open(f"http://{http}/api/v1/status"))["generated"]
        run(stop)
