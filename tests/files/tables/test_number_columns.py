from decimal import Decimal
from fractions import Fraction

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from indexcalc.files.tables import CellType, Column
from indexcalc.model.input_errors import InputError


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["1,234", "5.5"], ["1234", "5.5"]),
        (["1,234", "5,5"], ["1.234", "5.5"]),
        (["1.234", "5,5"], ["1234", "5.5"]),
        (["1.234", "0.125"], ["1.234", "0.125"]),
        (["1,234", "1234,567"], ["1.234", "1234.567"]),
        (["1.234", "1.234.567"], ["1234", "1234567"]),
        (["1'234.50", "1\u2019234.5", "12,34,567.5"], ["1234.5", "1234.5", "1234567.5"]),
        (["1\xa0234,5 €", "EUR 7"], ["1234.5", "7"]),
        (["$1,234.50", "HK$ 2", "\uffe55.25", "5元", "512p"], ["1234.5", "2", "5.25", "5", "512"]),
        (["(1.5)", "$(2)", "-$3", "4-", "\u22125", "+6"], ["-1.5", "-2", "-3", "-4", "-5", "6"]),
        (["1.5e3", "2E-2", ".5", "\uff11\uff12"], ["1500", "0.02", "0.5", "12"]),
        (["0.12345678901234567890123456789012"], ["0.12345678901234567890123456789012"]),
    ],
)
def test_numbers(read, cells, values):
    assert read.column(CellType.NUMBER, cells) == list(map(Decimal, values))


@pytest.mark.parametrize(
    "cell",
    ["1,23,4", "1.2.3", "12 5", "1_000", "inf", "5 MLN", "5M", "1e99", "12\xb9", "5%", "--5", "#REF!", "###"],
)
def test_what_is_no_number_is_refused_with_its_place(read, cell):
    assert read.refusal(read.column, CellType.NUMBER, ["1.5", cell]).startswith("t.csv, line 3, column x: ")


@pytest.mark.parametrize(
    ("cell", "delimiter"), [("1,234", ";"), ("1.234", ";"), ("1.234", "\t"), ("1,234", ",")]
)
def test_an_ambiguous_mark_asks_for_the_setting(read, cell, delimiter):
    message = read.refusal(read.column, CellType.NUMBER, ["12", cell], delimiter)
    assert f"line 3, column x: '{cell}' is ambiguous" in message
    assert 'decimal = "." or decimal = "," under [files.t]' in message
    setting = f'[files.t]\ndecimal = "{cell[1]}"'
    assert read.column(CellType.NUMBER, [cell], delimiter, settings=setting) == [Decimal("1.234")]


def test_the_folders_own_format_needs_no_setting(read):
    assert read.column(CellType.NUMBER, ["1.125"], ",") == [Decimal("1.125")]
    assert read.column(CellType.COUNT, ["50,000"], ",") == [50000]
    assert not read.warnings
    assert read.column(CellType.COUNT, ["50.000"], ",") == [50]
    assert read.column(CellType.NUMBER, ["987", "1.250"], ",") == [987, 1.25]
    assert ["If it marks thousands" in warning for warning in read.warnings] == [True, True]


def test_another_column_settles_the_mark(read):
    table = read.table("a;b\n50.000;0,5\n", [Column("a", CellType.COUNT), Column("b", CellType.FRACTION)])
    assert table.values("a") == [50000]


def test_mixed_marks_and_a_wrong_setting_are_refused(read):
    assert "'2,5' has a decimal comma, but '1.5' on line 2" in read.refusal(
        read.column, CellType.NUMBER, ["1.5", "2,5"]
    )
    assert "sets decimal" in read.refusal(
        read.column, CellType.NUMBER, ["1.5"], settings='[files]\ndecimal = ","'
    )


@settings(max_examples=150, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    st.lists(st.tuples(st.integers(0, 3_000_000), st.integers(0, 4)), min_size=1, max_size=3),
    st.sampled_from([(".", ","), (",", "."), (",", " "), (".", "'"), (".", ""), (",", "")]),
)
def test_a_number_is_read_right_or_not_at_all(read, digits, marks):
    values = [Decimal(number).scaleb(-places) for number, places in digits]
    cells = [f"{value:,f}".translate({ord("."): marks[0], ord(","): marks[1]}) for value in values]
    try:
        assert read.column(CellType.NUMBER, cells) == values
    except InputError as error:
        assert "ambiguous" in str(error)


def test_percentages(read):
    assert read.column(CellType.FRACTION, ["30%", "12,345 %", "1"]) == [Decimal("0.3"), Decimal("0.12345"), 1]
    assert read.column(CellType.FRACTION, ["85", "0.5"], heading="X (%)") == [
        Decimal("0.85"),
        Decimal("0.005"),
    ]
    assert "write 0.30 or 30%" in read.refusal(read.column, CellType.FRACTION, ["30"])
    assert "could be a fraction" in read.refusal(read.column, CellType.FRACTION, ["0.3"], heading="x %")
    assert "has no % sign" in read.refusal(read.column, CellType.WEIGHT, ["60%", "40"])


def test_gaps_and_shortened_numbers_are_never_silent(read):
    assert read.column(CellType.COUNT, ["n/a", "1.23457E+11"]) == [None, 123457000000]
    assert "'n/a' is read as a blank" in read.warnings[0]
    assert "last digits may be lost" in read.warnings[1]
    assert "an Excel formula" in read.refusal(read.column, CellType.FRACTION, ["#N/A"])


@pytest.mark.parametrize(
    ("cell", "ratio"),
    [
        *[
            (cell, 2)
            for cell in ("2", "2:1", "2 for 1", "2:01", "02:01:00", "2:01:00 AM", '=""2:1""', "2\uff1a1")
        ],
        ("1:10", Fraction(1, 10)),
        ("3:01:00 PM", 15),
        ("50:01:00", 50),
        ("1,05", Fraction(21, 20)),
        ("1:1,5", Fraction(2, 3)),
        ("0.0625", Fraction(1, 16)),
        ("0.333333333", Fraction(333333333, 10**9)),
    ],
)
def test_ratios(read, cell, ratio):
    assert read.column(CellType.RATIO, [cell]) == [ratio]


@pytest.mark.parametrize("cell", ["2-Jan", "01. Feb", "1/2/2024", "45293", "0.084027778", "2:01:30"])
def test_a_ratio_that_excel_changed_beyond_repair(read, cell):
    assert "Excel" in read.refusal(read.column, CellType.RATIO, [cell])


def test_a_ratio_that_may_be_excels_number_for_a_time(read):
    assert read.column(CellType.RATIO, ["0.04375"]) == [Fraction(7, 160)]
    assert "the time 1:3" in read.warnings[0]
