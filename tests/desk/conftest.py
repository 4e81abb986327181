import datetime as dt
import time

import pytest

from indexcalc.desk import Desk
from indexcalc.settings import Settings
from tests.commands import indexcalc  # noqa: F401


@pytest.fixture(params=["sqlite", "postgresql"])
def store(request, tmp_path):
    if request.param == "sqlite":
        return f"sqlite:///{tmp_path}/indexcalc.db"
    return request.getfixturevalue("postgres_url")


@pytest.fixture
def warnings():
    return []


@pytest.fixture
def desk(store, tmp_path, warnings):
    desk = Desk(Settings(store=store, files=tmp_path / "files", operator="tester"), warnings.append)
    yield desk
    desk.ledger.engine.dispose()


@pytest.fixture
def clock(monkeypatch):
    """Sets this process's wall clock, as in `clock("2024-03-06 19:14")`, in UTC. It runs on from there."""
    real_ns = time.time_ns

    def set_to(text):
        shift_ns = int(dt.datetime.fromisoformat(f"{text}Z").timestamp()) * 10**9 - real_ns()
        monkeypatch.setattr(time, "time_ns", lambda: real_ns() + shift_ns)
        monkeypatch.setattr(time, "time", lambda: (real_ns() + shift_ns) / 1e9)

    return set_to
