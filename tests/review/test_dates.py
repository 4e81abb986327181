import pytest

from indexcalc.files.definitions import shipped_definitions
from indexcalc.files.shipped_families import shipped_names
from indexcalc.model.calendar import Calendar, Exchange
from indexcalc.review.dates import scheduled_dates, soonest_effective, unscheduled_dates
from tests.families.markets import day

INDICES = {index.id: index for name in shipped_names() for index in shipped_definitions(name)}


def rules(name):
    return INDICES[name].review, Calendar(map(Exchange, INDICES[name].calendar))


def shown(dates):
    return f"{dates.reference} {dates.announcement:%m-%d} {dates.close:%m-%d} {dates.effective:%m-%d}"


@pytest.mark.parametrize(
    ("index", "first", "expected"),
    [
        ("SPTMI", "2025-07-01", "2025-08-29 09-12 09-19 09-22"),
        ("SPTMI", "2025-06-23", "2025-05-30 06-12 06-20 06-23"),  # Juneteenth falls within the notice.
        ("SPTMI", "2026-06-01", "2026-05-29 06-11 06-18 06-22"),  # Juneteenth is the third Friday.
        ("SPTMI", "2008-03-01", "2008-02-29 03-13 03-20 03-24"),  # So is Good Friday.
        ("SPTMI", "2021-06-01", "2021-05-28 06-11 06-18 06-21"),  # Memorial Day is 31 May.
        ("CSP100", "2025-06-24", "2025-11-28 12-09 12-19 12-22"),
        ("CSP100", "2026-01-05", "2026-05-29 06-08 06-18 06-22"),  # The Dragon Boat Festival is on the 19th.
        ("CSP100", "2013-01-07", "2013-05-31 06-07 06-21 06-24"),  # It covers 11 June, ten days before.
        ("STCH10", "2025-01-02", "2024-12-31 01-10 01-17 01-20"),  # London opens on Martin Luther King Day.
        ("STCH10", "2024-02-01", "2024-06-28 07-12 07-19 07-22"),
        ("CLDRWXUS", "2008-03-01", "2008-02-29 03-13 03-20 03-24"),  # New York opens on Easter Monday.
    ],
)
def test_scheduled_dates(index, first, expected):
    assert shown(scheduled_dates(*rules(index), day(first))) == expected


@pytest.mark.parametrize(
    ("index", "today", "expected"),
    [
        ("SPX", "2025-11-21", "2025-11-21 11-21 12-01 12-02"),  # Thanksgiving.
        ("SPADR", "2025-07-02", "2025-07-02 07-02 07-07 07-08"),
        ("CSP100", "2025-09-26", "2025-09-26 09-26 10-13 10-14"),  # National Day, 1 to 8 October.
    ],
)
def test_unscheduled_dates(index, today, expected):
    assert shown(unscheduled_dates(*rules(index), soonest_effective(*rules(index), day(today)))) == expected
