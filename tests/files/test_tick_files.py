"""Tick files in the forms of any other table."""

import datetime as dt
import json

import pytest

from indexcalc.files.folder import read_folder
from indexcalc.files.tick_files import TickFile
from indexcalc.live.rules import LiveRules
from indexcalc.model.input_errors import InputError, ignore
from tests.files.sample_folder import DEFINITION, write_folder
from tests.files.saved_formats import parquet, xlsx

TIME = dt.datetime.fromisoformat("2024-03-14 10:30:05")
HEADER = ["symbol", "price", "ts"]


@pytest.fixture
def ticks(tmp_path):
    def read(content, settings='[files.ticks]\ntimezone = "America/New_York"'):
        folder = write_folder(tmp_path / "data", indices=DEFINITION + settings)
        path = tmp_path / "thursday.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        file = TickFile(path, LiveRules(), ignore, folder, read_folder(folder, ignore))
        return [json.loads(record) for chunk in file for record in chunk.records]

    return read


FORMS = {
    "american": 'Ticker,Last,Time\n000001,"$1,010.50",3/14/2024 10:30:05 AM\n',
    "european": "Trades\n\nsymbol;price;ts\n000001;1.010,5;14.03.2024 10:30:05\nSource: a feed\n",
    "chinese": "代码,成交价,时间\n000001,1010.5,20240314103005\n".encode("gbk"),
    "two columns": "DATE,TIME_M,SYM_ROOT,PRICE\n20240314,10:30:05,000001,1010.5\n",
    "headed date": "Date,Symbol,Price\n2024-03-14 10:30:05,000001,1010.5\n",
    "workbook": xlsx([HEADER, [1, 1010.5, TIME]]),
    "two cells": xlsx([["Date", "Time", "Symbol", "Price"], [TIME.date(), TIME.time(), 1, 1010.5]]),
    "parquet": parquet([HEADER, ["000001", 1010.5, TIME]]),
}


@pytest.mark.parametrize("form", FORMS)
def test_forms(ticks, form):
    (tick,) = ticks(FORMS[form])
    assert (tick["symbol"], tick["price"]) == ("000001", 1010.5)
    assert dt.datetime.fromisoformat(tick["ts"]) == dt.datetime(2024, 3, 14, 14, 30, 5, tzinfo=dt.UTC)


def test_local_times_need_their_zone(ticks):
    with pytest.raises(InputError, match=r"line 2, column ts: .* under \[files.ticks\]"):
        ticks(FORMS["american"], "")


def test_times_that_excel_shortened_refuse_the_file(ticks):
    with pytest.raises(InputError, match="Excel has shortened"):
        ticks("symbol,price,ts\nNA,625,1.71043E+12\n")


def test_a_symbol_among_intact_ones_is_another_security(ticks):
    found = ticks("symbol,price,ts\n1,40,1710426605\n000002,9,1710426605\n")
    assert [tick["symbol"] for tick in found] == ["1", "000002"]
