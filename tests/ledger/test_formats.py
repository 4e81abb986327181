"""Each folder of `formats` holds what that format's release read, wrote and printed. Never edit one."""

import contextlib
import gzip
import sqlite3
from pathlib import Path

import pytest

from indexcalc.ledger.database import MIGRATIONS

FORMATS = sorted(Path(__file__).with_name("formats").iterdir())


def test_the_current_format_has_its_sample():
    assert FORMATS[-1].name == max(path.name[:4] for path in (MIGRATIONS / "versions").glob("[0-9]*.py"))


@pytest.mark.parametrize("sample", FORMATS, ids=lambda path: path.name)
def test_a_stored_ledger_opens_whole_and_goes_on(indexcalc, tmp_path, sample):
    with contextlib.closing(sqlite3.connect(tmp_path / "indexcalc.db")) as database:
        database.executescript(gzip.decompress((sample / "ledger.sql.gz").read_bytes()).decode())
    assert (
        indexcalc("history", "--revisions", "--decimals", 12).stdout == (sample / "history.csv").read_text()
    )
    indexcalc("load", sample / "folder")
    indexcalc("verify")
    assert indexcalc("history", "--decimals", 12).stdout == (sample / "closes.csv").read_text()
