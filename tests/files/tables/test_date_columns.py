import datetime as dt

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from indexcalc.files.tables import CellType, Column
from indexcalc.model.input_errors import InputError
from tests.files.saved_formats import xlsx

MARCH_5 = dt.date(2024, 3, 5)


@pytest.mark.parametrize(
    "cell",
    [
        *(
            "2024-03-05",
            "2024/3/5",
            "2024.03.05",
            "20240305",
            "2024年3月5日",
            "45356",
            "45356.0",
            "05.03.2024",
        ),
        *("5 March 2024", "05-Mar-24", "05MAR2024", "Mar 5, 2024", "March 5th, 2024", "5. März 2024"),
        *("Tue, 5 Mar 2024", "2024-03-05 16:00:00", "2024-03-05T00:00:00Z", "2024-03-05T00:00:00+08:00"),
    ],
)
def test_spellings(read, cell):
    assert read.column(CellType.DATE, [cell]) == [MARCH_5]


@pytest.mark.parametrize(
    "cell", ["2024-02-30", "2024", "Mar-24", "13/13/2024", "0024-03-05", "2024-03-04T16:00:00Z"]
)
def test_what_is_no_date(read, cell):
    assert f"line 2, column x: '{cell}' is" in read.refusal(read.column, CellType.DATE, [cell])


def test_one_cell_settles_the_order_of_the_column(read):
    assert read.column(CellType.DATE, ["05/03/2024", "13/03/2024"])[0] == MARCH_5
    assert read.column(CellType.DATE, ["3/5/2024", "3/13/2024 12:00 AM"])[0] == MARCH_5
    assert read.column(CellType.DATE, ["03/03/2024"]) == [dt.date(2024, 3, 3)]
    columns = [Column("a", CellType.DATE), Column("b", CellType.DATE)]
    assert read.table("a,b\n05/03/2024,20/02/2024\n", columns).values("a") == [MARCH_5]


def test_an_open_order_asks_for_the_setting(read):
    message = read.refusal(read.column, CellType.DATE, ["05/03/2024", "06/03/2024"])
    assert "line 2, column x: '05/03/2024' is ambiguous: it could be 2024-03-05 or 2024-05-03" in message
    assert 'date_order = "dmy" or date_order = "mdy" under [files.t]' in message
    both = '[files]\ndate_order = "mdy"\n[files.t]\ndate_order = "dmy"'
    assert read.column(CellType.DATE, ["05/03/2024"], settings=both) == [MARCH_5]
    assert "is no date under" in read.refusal(read.column, CellType.DATE, ["03/13/2024"], settings=both)


def test_a_two_digit_year_may_come_first(read):
    assert 'date_order = "ymd"' in read.refusal(read.column, CellType.DATE, ["23/06/30", "24/06/30"])
    assert 'date_order = "ymd"' in read.refusal(read.column, CellType.DATE, ["24/03/05", "24/03/28"])


def test_mixed_orders(read):
    assert "mixes orders" in read.refusal(read.column, CellType.DATE, ["13/03/2024", "03/14/2024"])


def test_a_column_that_excel_converted_in_part(read):
    book = xlsx([["date"], [dt.date(2024, 12, 3)], ["13/03/2024"]])
    assert "day and month swapped" in read.refusal(read.table, book, [Column("date", CellType.DATE)])


@settings(max_examples=150, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    st.dates(dt.date(1990, 1, 1), dt.date(2040, 1, 1)),
    st.lists(st.integers(0, 60), min_size=1, max_size=4),
    st.sampled_from(["%d/%m/%Y", "%m/%d/%Y", "%d-%m-%y", "%m/%d/%y", "%y/%m/%d", "%d.%m.%y"]),
)
def test_a_date_is_read_right_or_not_at_all(read, start, offsets, pattern):
    days = [start + dt.timedelta(offset) for offset in offsets]
    try:
        assert read.column(CellType.DATE, [day.strftime(pattern) for day in days]) == days
    except InputError as error:
        assert "ambiguous" in str(error)


@pytest.mark.parametrize("cell", ["13:00", "13:00:00", "1:00 PM", "1pm", "0.541666667"])
def test_times_of_day(read, cell):
    assert read.column(CellType.TIME, [cell]) == [dt.time(13)]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('[files]\ndate_ordre = "dmy"', "did you mean date_order?"),
        ('[files.t]\ndecimal = "comma"', 'decimal must be "." or ","'),
        ('[files]\nencoding = "rot13"', "no encoding is called"),
        ("files = 1", "must be a table"),
    ],
)
def test_bad_settings(read, text, cause):
    assert cause in read.refusal(read.column, CellType.DATE, ["2024-03-05"], settings=text)
