import pytest

from indexcalc.app.desk import Desk
from indexcalc.app.settings import Settings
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
