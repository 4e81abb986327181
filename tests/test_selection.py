import pytest

from tests.selection import LONGEST_FILES, SLOW, TESTS


@pytest.mark.parametrize("entry", [*SLOW, *LONGEST_FILES])
def test_each_listed_file_and_test_exists(entry):
    file, _, test = entry.partition("::")
    assert f"def {test or 'test_'}" in (TESTS / file).read_text("utf-8")
