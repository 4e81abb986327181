"""Real market data against the levels that were published for it."""

import pytest

from tests.folders import table


def calc(indexcalc, case, kind="price"):
    rows = table(indexcalc("calc", case, "--decimals", 8).stdout)
    return {row["date"]: float(row["level"]) for row in rows if row["return"] == kind}


def published(case, column="level"):
    return {row["date"]: float(row[column]) for row in table((case / "published.csv").read_text())}


@pytest.mark.parametrize(
    ("name", "days", "points", "basis_points"),
    [("djia-2024", 124, 0.05, 0), ("sp500-2024", 42, 0, 0.25), ("sse50-2025", 31, 0.01, 0)],
)
def test_closes_track_the_published_ones(indexcalc, shared, name, days, points, basis_points):
    case = shared / "cases" / name
    levels, expected = calc(indexcalc, case), published(case)
    assert len(levels) == days
    for day, level in levels.items():
        assert abs(level - expected[day]) <= points + expected[day] * basis_points / 10_000, day


def test_dividends_add_what_the_published_total_return_gained(indexcalc, shared):
    case = shared / "cases" / "sp500-total-return-2016"
    price, total = calc(indexcalc, case), calc(indexcalc, case, "total")
    first, last = "2016-04-01", "2016-05-27"
    gain = total[last] / total[first] / (price[last] / price[first]) - 1
    assert gain * 10_000 == pytest.approx(36.97, abs=0.5)


def test_every_shared_case_with_expected_closes(indexcalc, shared):
    answers = sorted((shared / "cases").rglob("expected.csv"))
    assert len(answers) >= 12
    for answer in answers:
        rows = table(indexcalc("calc", answer.parent, "--decimals", 6).stdout)
        for row, expected in zip(rows, table(answer.read_text()), strict=True):
            divisor = expected.pop("divisor", None)
            assert expected.items() <= row.items(), answer
            assert divisor is None or float(row["divisor"]) == pytest.approx(float(divisor), abs=1e-6)
