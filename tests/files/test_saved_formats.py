"""A table gives the same levels in every form that a desk may save it in."""

import functools
import shutil

import pytest

from indexcalc.closing.history import calculate
from indexcalc.files.folder import read_folder
from indexcalc.model.input_errors import ignore
from tests.files.sample_folder import write_folder
from tests.files.saved_formats import FORMS, save_as


def levels(folder):
    return calculate(read_folder(folder, ignore), ignore)


clean_levels = functools.cache(levels)


@pytest.mark.parametrize("form", FORMS)
def test_a_generated_folder_with_one_table_after_another_saved_again(tmp_path, form):
    expected = levels(write_folder(tmp_path))
    assert len(expected) == 8
    for name in ("prices", "actions", "members", "securities", "fx", "withholding"):
        save_as(tmp_path / f"{name}.csv", form)
        assert levels(tmp_path) == expected, name


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("case", ["djia-2024", "sse50-2025"])
def test_market_data(shared, tmp_path, case, form):
    clean = shared / "cases" / case
    shutil.copyfile(clean / "indices.toml", tmp_path / "indices.toml")
    for name in ("securities.csv", "members.csv", "prices.csv", "actions.csv"):
        if (clean / name).exists():
            save_as(shutil.copyfile(clean / name, tmp_path / name), form)
    assert levels(tmp_path) == clean_levels(clean)
