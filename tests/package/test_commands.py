"""Help, the starter folder, progress and logs."""

import contextlib
import datetime as dt
import json
import logging
import os
import pty
import subprocess
import sys

import pytest
import typer.main

from indexcalc.cli.main import app
from indexcalc.model.input_errors import InputError
from indexcalc.sample.starter_folder import write_starter
from indexcalc.service.runtime.logging_setup import JsonLines
from indexcalc.settings import Settings, read_settings
from tests.folders import calculated
from tests.live.bench import at

HEAVY = {"aiohttp", "aiokafka", "numpy", "pandas", "pyarrow", "pydantic", "rich", "scipy", "sqlalchemy"}


def commands(group, words="indexcalc"):
    for name, command in group.commands.items():
        if hasattr(command, "commands"):
            yield from commands(command, f"{words} {name}")
        else:
            yield f"{words} {name}", command.help


def test_help_loads_no_heavy_library(indexcalc):
    done = indexcalc("--help", PYTHONPROFILEIMPORTTIME="1")
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "typer" in loaded
    assert not loaded & HEAVY
    assert "Examples:" in done.stdout
    assert "...\n" not in done.stdout.partition("Commands:")[2]


def test_each_command_has_an_example():
    assert [words for words, text in commands(typer.main.get_command(app)) if words not in text] == []


@pytest.mark.parametrize(
    ("calendar", "time", "last"),
    [("XNYS", "20:59:59", 4), ("XNYS", "21:00:00", 5), ("24/7", "00:00:00", 4), ("XTKS", "23:59:59", 5)],
)
def test_a_starter_folder_is_clean_and_ends_at_the_last_close(tmp_path, calendar, time, last):
    write_starter(tmp_path, calendar, at(time))
    rows = calculated(tmp_path, warnings := [])
    assert (rows[-1].date, len(rows), warnings) == (dt.date(2024, 3, last), 3 * 61, [])


def test_init_overwrites_nothing(indexcalc, tmp_path):
    (tmp_path / "prices.csv").write_text("mine")
    assert "not an empty folder" in indexcalc("init", ".", code=2).stderr
    assert "--calendar" in indexcalc("init", "new", "--calendar", "MARS", code=2).stderr
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("prices.csv", "mine")]


def test_progress_shows_on_a_terminal_and_stays_out_of_the_results(indexcalc, tmp_path):
    write_starter(tmp_path / "[my]", "XNYS", at("22:00:00"))
    screen, terminal = pty.openpty()
    command, shown = [sys.executable, "-m", "indexcalc", "calc", "[my]"], b""
    settings = {"cwd": tmp_path, "env": os.environ | {"TERM": "xterm", "COLUMNS": "100"}, "encoding": "utf-8"}
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=terminal, **settings) as process:
        os.close(terminal)
        with contextlib.suppress(OSError), os.fdopen(screen, "rb", buffering=0) as file:
            while chunk := file.read(4096):
                shown += chunk
        results = process.stdout.read()
    assert b"Reading [my]" in shown
    assert b"XNYS 2024-03-05" in shown
    piped = indexcalc("calc", "[my]")
    assert (piped.stdout, piped.stderr) == (results, "")


def test_a_json_log_line_holds_its_traceback_and_no_secret():
    token = 'a"quoted\\token-0123456789'
    error = ValueError(f"sent {token}")
    record = logging.LogRecord("indexcalc", logging.ERROR, "", 0, "a\nb", (), (ValueError, error, None))
    (line,) = JsonLines(Settings(api_token=token)).format(record).splitlines()
    assert json.loads(line)["message"].startswith("a\nb\nValueError: sent ")
    assert "0123456789" not in line


@pytest.mark.parametrize(
    "tokens", [{"api_token": "short"}, {"read_token": ""}, {"api_token": "x" * 16, "read_token": "x" * 16}]
)
def test_a_token_that_would_protect_nothing_is_refused(tokens, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    for name, token in tokens.items():
        monkeypatch.setenv(f"INDEXCALC_{name.upper()}", token)
    with pytest.raises(InputError, match="TOKEN") as caught:
        read_settings(None)
    assert "xxx" not in str(caught.value)
