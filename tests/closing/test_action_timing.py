"""When changes of shares and IWF come into force. In March 2024 the third Friday is the 15th."""

from itertools import pairwise

import pytest

from tests.folders import calculated, closes, index_table, write_folder

HEADER = "date,symbol,type,shares,iwf,reason,ratio"


def changes(tmp_path, rules, *actions, name="T", indices=""):
    """The days on which the divisor differs from the day before's, with what A's line is then worth."""
    folder = write_folder(
        tmp_path,
        index_table(base_date="2024-01-02", maintenance=rules) + indices,
        members="index,symbol; T,A; T,B" + ("; U,A; U,B" if indices else ""),
        prices=closes(d0102="A 100, B 50", d1231="B 50"),
        actions=";".join([HEADER, *(f"2024-{action}" for action in actions)]),
    )
    rows = [row for row in calculated(folder) if row.index == name]
    moved = [row for before, row in pairwise(rows) if row.divisor != before.divisor]
    return [(f"{row.date:%m-%d}", float(row.divisor * 1000 - 100_000)) for row in moved]


@pytest.mark.parametrize(
    ("rules", "action", "day"),
    [
        ("sp-adr", "01-09,A,shares,1050,,,", "01-09"),
        ("sp-adr", "01-09,A,shares,950,,,", "01-09"),
        ("sp-adr", "01-09,A,shares,1049,,,", "03-18"),
        ("sp-adr", "03-18,A,shares,1049,,,", "03-18"),
        ("sp-adr", "03-19,A,shares,1049,,,", "06-24"),
        ("sp-adr", "01-09,A,iwf,,0.95,,", "01-09"),
        ("sp-adr", "01-09,A,iwf,,0.96,,", "03-18"),
        ("sp-citic", "01-09,A,iwf,,0.95,,", "01-09"),
        ("citi-dr", "01-09,A,shares,1050,,,", "01-11"),
        ("citi-dr", "01-11,A,shares,1050,,,", "01-18"),
        ("citi-dr", "01-09,A,shares,1050,,Restructuring,", "01-09"),
        ("sp-us", "01-09,A,shares,1050,,public_offering,", "01-09"),
        ("sp-us", "01-09,A,shares,1049,,public offering,", "03-18"),
        ("sp-us", "01-09,A,shares,1050,,buy-back,", "01-18"),
        ("sp-us", "01-11,A,shares,1050,,,", "01-25"),
        # The freeze runs from Wednesday 28 February to Wednesday 20 March.
        ("sp-us", "02-21,A,shares,1050,,,", "02-29"),
        ("sp-us", "02-22,A,shares,1050,,,", "03-18"),
        ("sp-us", "03-15,A,shares,1050,,,", "03-18"),
        ("sp-us", "03-19,A,shares,1050,,,", "04-04"),
        ("sp-us", "03-08,A,shares,1050,,tender offer,", "03-08"),
        ("sp-us", "03-11,A,shares,1050,,tender offer,", "03-18"),
        ("sp-us", "03-11,A,shares,1050,,merger,", "03-11"),
        # Announced on 12 June for the close of the 19th would be a holiday, and is in June's freeze besides.
        ("sp-us", "06-11,A,shares,1050,,,", "06-24"),
        ("sp-us", "01-09,A,iwf,,0.89,merger,", "01-09"),
        ("sp-us", "01-09,A,iwf,,0.91,merger,", "09-23"),
        ("sp-us", "01-09,A,iwf,,0.5,,", "09-23"),
    ],
)
def test_a_change_falls_due_by_its_size_and_reason(tmp_path, rules, action, day):
    assert [moved for moved, _ in changes(tmp_path, f'"{rules}"', action)] == [day]


def test_small_changes_add_up_to_the_threshold(tmp_path):
    actions = "01-09,A,shares,1030,,,", "01-23,A,shares,1055,,,", "02-06,A,shares,1080,,,"
    assert changes(tmp_path, '"sp-adr"', *actions) == [("01-23", 105_500), ("03-18", 108_000)]


def test_a_figure_that_waits_is_split_with_the_shares(tmp_path):
    actions = "01-09,A,shares,1030,,,", "02-06,A,split,,,,2"
    assert changes(tmp_path, '"sp-adr"', *actions) == [("03-18", 103_000)]


def test_one_security_is_due_on_different_days_in_different_families(tmp_path):
    arguments = tmp_path, '"sp-us"', "01-09,A,shares,1100,,,"
    other = index_table("U", base_date="2024-01-02")
    assert changes(*arguments, indices=other) == [("01-18", 110_000)]
    assert changes(*arguments, name="U", indices=other) == [("01-09", 110_000)]


def test_a_user_writes_rules_of_their_own(tmp_path):
    rules = '{ rules = [{ change = "shares", when = { months = [2], day = "2nd day" } }] }'
    assert changes(tmp_path, rules, "01-09,A,shares,2000,,,") == [("02-05", 200_000)]
