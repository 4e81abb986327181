import pytest

from indexcalc.files.tables import CellType

NEW_YORK = '[files.t]\ntimezone = "America/New_York"'


@pytest.mark.parametrize(
    ("cell", "instant"),
    [
        ("2024-03-05T14:30:00.123456789Z", "2024-03-05T14:30:00.123456789Z"),
        ("1709649000123456789", "1709649000123456789"),
        ("1,709,649,000,123", "1709649000123"),
        ("1709649000,5", "1709649000.5"),
        ("1.7096490001e+18", "1709649000100000000"),
        ("5 Mar 2024 2:30:00 PM UTC", "2024-03-05T14:30:00Z"),
        ("2024-03-05 09:30:00,5", "2024-03-05T09:30:00.5-0500"),
        ("3/15/2024 9:30:01", "2024-03-15T09:30:01-0400"),
        ("45356.395833333", "2024-03-05T09:30:00-0500"),
    ],
)
def test_spellings(read, cell, instant):
    assert read.column(CellType.INSTANT, [cell], settings=NEW_YORK) == [instant]


@pytest.mark.parametrize(
    ("cell", "cause"),
    [
        ("2024-03-05 09:30:00", 'has no offset from UTC: add one, or set timezone = "America/New_York"'),
        ("05/03/2024 09:30:00Z", "date_order"),
        ("1.70965E+12", "Excel has shortened"),
        ("45356.39583", "Excel has shortened"),
        ("2024-03-05 25:30Z", "is not a date and time"),
        ("09:30:00", "is not a date and time"),
    ],
)
def test_what_is_not_certain(read, cell, cause):
    message = read.refusal(read.column, CellType.INSTANT, ["2024-03-05T14:30:00Z", cell])
    assert message.startswith("t.csv, line 3, column x")
    assert cause in message


def test_an_unknown_time_zone(read):
    assert "no time zone" in read.refusal(
        read.column, CellType.INSTANT, [], settings='[files]\ntimezone = "../x"'
    )
