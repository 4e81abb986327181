import datetime as dt

import pytest

from indexcalc.closing.history import book_for
from indexcalc.desk import Desk
from indexcalc.desk.restate import Correction, restate_history
from indexcalc.files.folder import read_folder
from indexcalc.model.input_errors import InputError, ignore
from indexcalc.model.reference_data import ReferenceData
from tests.closing.naive import DAYS, Market
from tests.desk.days import MON, TABLES, THU, TUE, WED, entries, history, load, start, trade
from tests.folders import calculated, closes, index_table, levels_of, write_folder


@pytest.mark.parametrize("seed", [0, 1, 2])
def test_a_market_loaded_in_stages_equals_calc_to_the_last_digit(desk, tmp_path, seed):
    folder = Market(seed).write(tmp_path / "data")
    inputs = read_folder(folder, ignore)
    reference = ReferenceData(inputs)
    for day, following in zip(DAYS[::3], DAYS[1::3], strict=False):
        afresh = Desk(desk.settings)  # So that the book comes out of the ledger, not out of memory.
        load(afresh, folder, day)
        assert Desk(desk.settings).book("XNYS") == book_for(
            inputs, reference, reference.families["XNYS"], following, ignore
        )
    load(desk, folder)
    assert history(desk) == calculated(folder)


def test_history_prints_what_calc_does(indexcalc, store, shared):
    case = shared / "cases" / "sp500-2024"
    indexcalc("load", case, INDEXCALC_STORE=store)
    assert (
        indexcalc("history", "--decimals", 14, "--store", store).stdout
        == indexcalc("calc", case, "--decimals", 14).stdout
    )


def test_loading_again_changes_nothing(desk, tmp_path):
    folder = Market(3).write(tmp_path / "data")
    for until in (DAYS[5], None):
        load(desk, folder, until)
        before = entries(desk), history(desk)
        load(desk, folder, until)
        assert (entries(desk), history(desk)) == before


def test_a_folder_of_additions_alone_is_taken(desk, tmp_path):
    start(desk, tmp_path)
    additions = write_folder(
        tmp_path / "more",
        partial=True,
        securities="symbol,shares; D,1000",
        prices=closes(d0306="A 55, D 90", d0307="D 120"),
        actions="date,symbol,type,ratio,index; 2024-03-06,A,split,2,; 2024-03-07,D,add,,T",
    )
    load(desk, additions)
    assert levels_of(history(desk)) == [1000, 1050, 1050, 1155]


def test_a_new_index_gets_its_history_from_the_stored_prices(desk, tmp_path):
    start(desk, tmp_path)
    load(desk, write_folder(tmp_path / "more", index_table("U"), partial=True, members="index,symbol; U,A"))
    assert levels_of(history(desk), index="U") == [1000, 1100]
    assert {row.revision for row in history(desk)} == {1}


def test_a_folder_that_would_move_a_published_close_is_refused_whole(desk, tmp_path):
    folder = start(desk, tmp_path)
    before = entries(desk), history(desk)
    write_folder(folder, partial=True, prices=closes(d0304="A 100", d0305="A 111", d0306="A 112"))
    with pytest.raises(InputError, match=r"2024-03-05 from 1050.00 to 1055.00.*restate"):
        load(desk, folder)
    assert (entries(desk), history(desk)) == before


def test_a_bad_action_on_a_later_day_leaves_the_ledger_empty(desk, tmp_path):
    with pytest.raises(InputError, match="line 2"):
        start(desk, tmp_path, actions="date,symbol,type,amount; 2024-03-06,A,special_dividend,150")
    assert (entries(desk), history(desk)) == ([], [])


def test_an_edited_row_replaces_the_action_that_it_was(desk, tmp_path, warnings):
    folder = start(desk, tmp_path, actions="date,symbol,type,ratio; 2024-03-06,A,split,2")
    load(desk, write_folder(folder, partial=True, actions="date,symbol,type,ratio; 2024-03-06,A,split,5"))
    assert desk.book("XNYS").prices["A"] == 22
    assert any("replaces" in warning for warning in warnings)


def test_an_unscheduled_closure_moves_the_book_to_the_next_day(desk, tmp_path):
    start(desk, tmp_path, actions="date,symbol,type,ratio; 2024-03-06,A,split,2; 2024-03-07,B,split,2")
    desk.open("XNYS", WED)
    assert desk.close("XNYS", WED).state == "waiting"
    load(desk, write_folder(tmp_path / "more", partial=True, holidays="calendar,date; XNYS,2024-03-06"))
    assert trade(desk, THU, A=55, B=25).state == "closed"
    assert [(row.date, row.level) for row in history(desk)] == [(MON, 1000), (TUE, 1050), (THU, 1050)]


def test_a_closed_day_cannot_become_a_holiday(desk, tmp_path):
    start(desk, tmp_path)
    with pytest.raises(InputError, match="2024-03-05 has been closed"):
        load(desk, write_folder(tmp_path / "more", partial=True, holidays="calendar,date; XNYS,2024-03-05"))


def test_past_the_calendars_end_there_is_no_book_until_holidays_are_listed(desk, tmp_path):
    desk = Desk(desk.settings, allow_future=True)
    indices = index_table(calendar='"XSHG"', base_date="2026-12-31")
    start(desk, tmp_path, indices, prices=closes(y2026_1231="A 100, B 50"))
    assert desk.book("XSHG") is None
    assert "holidays.csv" in desk.close("XSHG", dt.date(2027, 1, 4)).reasons[0]
    load(desk, write_folder(tmp_path / "more", partial=True, holidays="calendar,date; XSHG,2027-01-01"))
    assert desk.book("XSHG").date == dt.date(2027, 1, 4)


def test_one_markets_prices_do_not_close_anothers_live_day(desk, tmp_path):
    indices = index_table() + index_table("S", calendar='"XSHG"')
    start(desk, tmp_path, indices, members="index,symbol; T,A; T,B; S,C")
    desk.open("XNYS", WED)
    load(desk, write_folder(tmp_path / "more", partial=True, prices=closes(d0306="C 21")))
    assert (desk.book("XNYS").date, desk.book("XSHG").date) == (WED, THU)


def two_folders(tmp_path):
    """New York to Tuesday, with a split to come, and London to Wednesday."""
    york = write_folder(tmp_path / "york", actions="date,symbol,type,ratio; 2024-03-06,A,split,2", **TABLES)
    london = write_folder(
        tmp_path / "london",
        index_table("L", calendar='"XLON"'),
        securities="symbol,shares; X,10",
        members="index,symbol; L,X",
        prices=closes(d0304="X 10", d0305="X 11", d0306="X 12"),
    )
    return york, london


def test_a_second_folder_leaves_the_first_ones_days_and_rows_alone(desk, tmp_path, warnings):
    york, london = two_folders(tmp_path)
    load(desk, york)
    load(desk, london)
    correction = Correction(folder=read_folder(london, ignore))
    assert not restate_history(desk, correction, "a check", from_today=False, dry_run=False).differences
    load(desk, write_folder(tmp_path / "more", partial=True, prices=closes(d0306="A 60")))
    assert (levels_of(history(desk)), warnings) == ([1000, 1050, 1100], [])


def test_a_new_family_gets_its_history_from_the_stored_prices(desk, tmp_path):
    start(desk, tmp_path)
    london = index_table("L", calendar='"XLON"')
    load(desk, write_folder(tmp_path / "more", london, partial=True, members="index,symbol; L,A"))
    assert levels_of(history(desk), index="L") == [1000, 1100]


def test_a_price_loaded_ahead_and_then_removed_does_not_count(desk, tmp_path):
    folder = write_folder(
        tmp_path / "data", prices=closes(d0304="A 100, B 50", d0305="A 1", d0306="A 2, B 55")
    )
    load(desk, folder, MON)
    load(desk, write_folder(folder, prices=closes(d0304="A 100, B 50", d0306="B 55")))
    assert levels_of(history(desk)) == [1000, 1000, 1050]
    assert not load(desk, folder).rows


def test_a_close_that_is_no_longer_listed_stays_with_a_warning(desk, tmp_path, warnings):
    folder = start(desk, tmp_path)
    load(desk, write_folder(folder, prices=closes(d0304="A 100, B 50", d0305="A 0, B 50")))
    assert levels_of(history(desk)) == [1000, 1050]
    assert "the close of A on 2024-03-05 stays" in warnings[0]


def test_an_action_whose_date_is_edited_counts_once(desk, tmp_path):
    split = "date,symbol,type,ratio; 2024-03-0{},A,split,2"
    folder = start(desk, tmp_path, actions=split.format(6))
    for day in (7, 6, 7):
        load(desk, write_folder(folder, partial=True, actions=split.format(day)))
    load(desk, write_folder(tmp_path / "more", partial=True, prices=closes(d0306="A 110", d0307="A 55")))
    assert levels_of(history(desk)) == [1000, 1050, 1050, 1050]
