import os
import re
import socket
import subprocess
import sys

from indexcalc.files.shipped_families import shipped_names


def check_story(output):
    assert "generated" in output.splitlines()[0]
    assert "\033" not in output
    for index, cadence in (("CSSP300", "every 15s"), ("SPX", "continuous")):
        levels = re.findall(rf"Z {index} +([\d.]+) +[-+][\d.]+% +live +{cadence}", output)
        assert len(set(levels)) > 1
    assert set(re.findall(r"official close, with the \d+ \w+ of (\S+)", output)) == set(shipped_names())
    for index in ("CSSP300", "SPX", "SPADR"):
        close = re.search(rf"2025-02-25 CLOSE +{index} +([\d.]+)", output)[1]
        assert re.search(rf"2025-02-26 \S+ {index} +([\d.]+) +OPEN", output)[1] == close
    assert re.search(r"split of US\d+ .*: divisor unchanged", output)
    assert re.search(r"add of US\d+ .*\(index SPX\): divisor \+", output)
    assert re.search(r"delete of US\d+ .*\(index SPX\): divisor -", output)


def test_it_ends_at_once_and_cleans_up_when_its_reader_goes(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        settings = {"INDEXCALC_STORE": f"sqlite:///{tmp_path}/mine.db", "TMPDIR": str(tmp_path)}
        command = [sys.executable, "-m", "indexcalc", "demo", "--keep-going", "--http", f"127.0.0.1:{port}"]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        with subprocess.Popen(command, cwd=tmp_path, env=os.environ | settings, text=True, **pipes) as demo:
            address = next(line for line in demo.stdout if "http://" in line)
            demo.stdout.close()
            errors = demo.stderr.read()
    assert int(re.search(r":(\d+)/", address)[1]) not in (port, 0)
    assert (demo.returncode, errors) == (1, "")
    assert not list(tmp_path.iterdir())


def test_bad_options_are_refused(indexcalc):
    assert "--speed" in indexcalc("demo", "--speed", "0", code=2).stderr
    assert "--http" in indexcalc("demo", "--http", "nowhere", code=2).stderr
