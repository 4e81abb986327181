import datetime as dt

import pytest

from indexcalc.closing.history import calculate
from indexcalc.files.folder import read_folder
from indexcalc.sample import generate_market, write_folder
from tests.closing.test_action_types import RELEASED_TYPES


@pytest.mark.parametrize("securities", [100, 300])
def test_every_shipped_index_runs_without_a_warning(securities):
    inputs = generate_market(securities).inputs
    rows = calculate(inputs, pytest.fail)
    assert {row.index for row in rows if row.date == dt.date(2025, 1, 10)} == {i.id for i in inputs.indices}
    assert set(RELEASED_TYPES) - {action.type for action in inputs.actions} == {
        "add",
        "reweight",
        "iwf",
        "class_dividend",
    }


def test_a_seed_gives_one_market():
    assert generate_market(seed=5) == generate_market(seed=5) != generate_market(seed=6)


def test_the_folder_reads_back(tmp_path):
    market = generate_market()
    write_folder(market, tmp_path)
    assert read_folder(tmp_path, pytest.fail) == market.inputs
    assert "Generated" in (tmp_path / "indices.toml").read_text()
