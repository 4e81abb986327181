"""The `indexcalc` fixture with no process for each command, for tests where that is not the point."""

import contextlib
import io
import os
import subprocess
import sys
from unittest import mock

import pytest

from indexcalc.cli.main import main


def run_command(arguments, folder, variables):
    """As `subprocess.run` would report it. An exception that would be a traceback is raised."""
    environment = {key: value for key, value in os.environ.items() if not key.startswith("INDEXCALC_")}
    out, err = (io.TextIOWrapper(io.BytesIO(), encoding="utf-8", write_through=True) for _ in range(2))
    command, code = ["indexcalc", *map(str, arguments)], 0
    with (
        contextlib.chdir(folder),
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(err),
        mock.patch.dict(os.environ, environment | variables, clear=True),
        mock.patch.object(sys, "argv", command),
    ):
        try:
            main()
        except SystemExit as end:
            code = end.code or 0
    return subprocess.CompletedProcess(command, code, *(s.buffer.getvalue().decode() for s in (out, err)))


@pytest.fixture
def indexcalc(tmp_path):
    """Runs the command in a scratch folder, and checks its exit code."""

    def run(*arguments, code=0, **variables):
        done = run_command(arguments, tmp_path, variables)
        assert done.returncode == code, done.stderr
        return done

    return run
