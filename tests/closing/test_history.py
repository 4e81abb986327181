"""Days, currencies, symbols and starts, through `calc`."""

import pytest

from indexcalc.model.input_errors import InputError
from tests.folders import calculated, closes, index_table, levels_of, table, write_folder

SPLIT = "date,symbol,type,ratio; {},A,split,2"
SHANGHAI = index_table(calendar='"XSHG"', base_date="2026-12-30", currencies='["CNY"]')
IN_YUAN = "symbol,shares,currency; A,1000,CNY; B,2000,CNY"


def test_calc_prints_sorted_csv_rounded_half_up(indexcalc, tmp_path):
    folder = write_folder(
        tmp_path / "data",
        index_table(returns='["total", "price"]'),
        prices=closes(d0304="A 100, B 50", d0305="A 100.001"),
    )
    assert indexcalc("calc", folder).stdout.splitlines() == [
        "date,index,return,currency,level,divisor",
        "2024-03-04,T,price,USD,1000.00,200.00000000000000",
        "2024-03-04,T,total,USD,1000.00,200.00000000000000",
        "2024-03-05,T,price,USD,1000.01,200.00000000000000",
        "2024-03-05,T,total,USD,1000.01,200.00000000000000",
    ]
    assert table(indexcalc("calc", folder, "--decimals", 14).stdout)[2]["level"] == "1000.00500000000000"
    assert [path.name for path in tmp_path.iterdir()] == ["data"]


def test_bad_input_exits_with_2_and_prints_no_level(indexcalc, tmp_path):
    actions = "date,symbol,type,amount; 2024-03-05,A,special_dividend,150"
    folder = write_folder(tmp_path, prices=closes(d0304="A 100, B 50", d0305="A 100"), actions=actions)
    done = indexcalc("calc", folder, code=2)
    assert done.stdout == ""
    assert all(word in done.stderr for word in ("actions.csv", "line 2", "A", "150", "100"))


def test_a_replacement_a_share_change_and_an_unrounded_divisor(tmp_path):
    """Solving for the divisor from a rounded level would make the index jump."""
    folder = write_folder(
        tmp_path,
        index_table(base_value=100),
        securities="symbol,shares; A,300; B,700; C,400",
        prices=closes(d0304="A 10, B 10, C 15", d0305="A 12, B 11", d0306="A 13, C 16", d0307="A 13, C 16"),
        actions="date,symbol,type,index,shares; 2024-03-06,B,delete,T,; 2024-03-06,C,add,T,;"
        "2024-03-07,A,shares,,600",
    )
    rows = calculated(folder)
    assert levels_of(rows) == [100, 113, 121.239583, 121.239583]
    assert [float(row.divisor) for row in rows] == pytest.approx(
        [100, 100, 9600 / 113, 14200 / (10300 * 113 / 9600)]
    )


def test_an_ex_date_on_a_day_of_closure_means_the_next_trading_day(tmp_path):
    prices = closes(y2025_0108="A 100, B 50", y2025_0110="A 50, B 50")
    folder = write_folder(
        tmp_path, index_table(base_date="2025-01-08"), prices=prices, actions=SPLIT.format("2025-01-09")
    )
    assert [(str(row.date), row.level) for row in calculated(folder)] == [
        ("2025-01-08", 1000),
        ("2025-01-10", 1000),
    ]


def test_a_listed_closure_has_no_close(tmp_path):
    prices = closes(d0304="A 100, B 50", d0306="A 110")
    folder = write_folder(tmp_path, prices=prices, holidays="calendar,date; XNYS,2024-03-05")
    assert [row.date.day for row in calculated(folder)] == [4, 6]


def test_a_trading_day_with_no_prices_carries_the_level_with_a_warning(tmp_path):
    warnings = []
    rows = calculated(write_folder(tmp_path, prices=closes(d0304="A 100, B 50", d0306="A 110")), warnings)
    assert levels_of(rows) == [1000, 1000, 1050]
    assert any("no prices on 2024-03-05" in warning for warning in warnings)


def test_a_year_of_listed_holidays_extends_a_calendar(tmp_path):
    prices = closes(y2026_1230="A 100, B 50", y2026_1231="A 102", y2027_0104="A 104")
    folder = write_folder(tmp_path, SHANGHAI, securities=IN_YUAN, prices=prices)
    with pytest.raises(InputError, match=r"XSHG.*ends on 2026-12-31.*holidays\.csv"):
        calculated(folder)
    write_folder(tmp_path, partial=True, holidays="calendar,date; XSHG,2027-01-01")
    assert levels_of(calculated(folder), currency="CNY") == [1000, 1010, 1020]


@pytest.mark.parametrize(("day", "warned"), [("1130", False), ("1201", True), ("1231", True)])
def test_a_calendar_that_runs_out_within_30_days_gives_a_warning(tmp_path, day, warned):
    indices = SHANGHAI.replace("2026-12-30", f"2026-{day[:2]}-{day[2:]}")
    warnings = []
    calculated(
        write_folder(tmp_path, indices, securities=IN_YUAN, prices=closes(**{f"y2026_{day}": "A 1, B 1"})),
        warnings,
    )
    assert any("holidays.csv" in warning for warning in warnings) == warned


def test_pence_are_a_hundredth_of_a_pound_and_a_missing_rate_is_carried(tmp_path):
    tables = {
        "securities": "symbol,shares,currency; A,1000,USD; B,10000,GBp",
        "prices": closes(d0304="A 100, B 500", d0305="A 100", d0306="B 600"),
    }
    with pytest.raises(InputError, match="no rate for GBP"):
        calculated(write_folder(tmp_path, **tables))
    warnings = []
    fx = "date,currency,per_usd; 2024-03-04,GBP,0.5; 2024-03-05,GBP,0.4"
    assert levels_of(calculated(write_folder(tmp_path, fx=fx, **tables), warnings)) == [1000, 1125, 1250]
    assert [warning for warning in warnings if "GBP on 2024-03-06" in warning]


def test_a_symbol_counts_only_while_it_is_the_members(tmp_path):
    prices = closes(d0304="A 100, B 50", d0305="A 100, NEW 7", d0306="NEW 102, A 3")
    folder = write_folder(tmp_path, prices=prices, actions="date,symbol,type,other; 2024-03-06,A,rename,NEW")
    assert levels_of(calculated(folder)) == [1000, 1000, 1010]


def test_two_members_may_swap_symbols(tmp_path):
    actions = "date,symbol,type,other; 2024-03-05,A,rename,B; 2024-03-05,B,rename,A"
    folder = write_folder(tmp_path, prices=closes(d0304="A 100, B 50", d0305="B 102, A 50"), actions=actions)
    assert levels_of(calculated(folder)) == [1000, 1010]


def test_a_freed_symbol_may_go_to_a_new_security(tmp_path):
    folder = write_folder(
        tmp_path,
        securities="symbol,shares,from; A,1000,; B,2000,; A,500,2024-03-06",
        prices=closes(d0304="A 100, B 50", d0305="Z 100", d0306="A 400", d0307="A 440"),
        actions="date,symbol,type,other,index; 2024-03-05,A,rename,Z,; 2024-03-07,A,add,,T",
    )
    assert levels_of(calculated(folder)) == [1000, 1000, 1000, 1050]


def test_symbols_that_look_like_values_stay_text(tmp_path):
    folder = write_folder(
        tmp_path,
        securities="symbol,shares; NA,1000; 000001,2000",
        members="index,symbol; T,NA; T,000001",
        prices=closes(d0304="NA 100, 000001 50", d0305="NA 110"),
    )
    assert levels_of(calculated(folder)) == [1000, 1050]


def test_shares_on_the_base_date_include_earlier_splits(tmp_path):
    prices = closes(d0301="A 200, B 50", d0304="B 50", d0305="A 110")
    rows = calculated(write_folder(tmp_path, prices=prices, actions=SPLIT.format("2024-03-04")))
    assert (rows[0].divisor, levels_of(rows)) == (200, [1000, 1050])


@pytest.mark.parametrize(("as_of", "divisor"), [("", 250), ("2024-03-04", 300)])
def test_a_later_entrants_shares_are_as_of_its_entry_unless_dated(tmp_path, as_of, divisor):
    folder = write_folder(
        tmp_path,
        securities=f"symbol,shares,as_of; A,1000,; B,2000,; C,5000,{as_of}",
        prices=closes(d0304="A 100, B 50, C 20", d0305="C 10", d0306="C 10"),
        actions="date,symbol,type,ratio,index; 2024-03-05,C,split,2,; 2024-03-06,C,add,,T",
    )
    assert calculated(folder)[-1].divisor == divisor


def test_a_base_date_with_no_close_starts_from_the_close_before(tmp_path):
    prices = closes(d0301="A 100, B 50", d0304="A 110")
    rows = calculated(write_folder(tmp_path, index_table(base_date="2024-03-03"), prices=prices))
    assert [(row.date.day, row.level) for row in rows] == [(1, 1000), (4, 1050)]


def test_a_running_index_is_taken_over_from_its_levels(tmp_path):
    keys = {"base_date": "1997-12-31", "start_date": "2024-03-04", "returns": '["price", "total"]'}
    indices = index_table(**keys, levels="{ price = 1800, total = 4000 }")
    rows = calculated(write_folder(tmp_path, indices, prices=closes(d0304="A 100, B 50", d0305="A 110")))
    assert (levels_of(rows), levels_of(rows, "total")) == ([1800, 1890], [4000, 4200])


def test_a_member_with_no_close_by_the_base_date_is_an_error(tmp_path):
    with pytest.raises(InputError, match="B of T has no close by 2024-03-04"):
        calculated(write_folder(tmp_path, prices=closes(d0304="A 100", d0305="A 100, B 50")))


def test_a_dividend_waits_for_its_own_exchange_to_open(tmp_path):
    """On 2024-05-06 London is shut and New York trades."""
    folder = write_folder(
        tmp_path,
        index_table(calendar='["XNYS", "XLON"]', base_date="2024-05-03", returns='["total"]'),
        securities="symbol,shares,exchange; A,1000,XLON; B,2000,XNYS",
        prices=closes(d0503="A 100, B 50", d0506="B 50", d0507="A 98"),
        actions="date,symbol,type,amount; 2024-05-06,A,dividend,2",
    )
    assert levels_of(calculated(folder), "total") == [1000, 1000, 1000]


def test_a_dividend_is_taxed_where_the_issuer_is_on_its_ex_date(tmp_path):
    folder = write_folder(
        tmp_path,
        index_table(returns='["net"]'),
        prices=closes(d0304="A 100, B 50", d0305="A 100", d0306="A 100"),
        withholding="country,rate; US,0.30; IE,0.25",
        actions="""date,symbol,type,amount,attribute,becomes; 2024-03-05,A,dividend,2,,
            ; 2024-03-06,A,classify,,country,IE; 2024-03-06,A,dividend,2,,""",
    )
    assert levels_of(calculated(folder), "net") == [1000, 1007, 1014.5525]  # 10 points less 30%, then 25%.


@pytest.mark.parametrize(
    ("leaving", "divisor"), [("2024-03-06,A,merger,B,2,", 200), ("2024-03-05,A,delete,,,T", 100)]
)
def test_a_member_may_take_the_symbol_of_one_that_has_left(tmp_path, leaving, divisor):
    actions = f"date,symbol,type,other,ratio,index; {leaving}; 2024-03-06,B,rename,A,,"
    prices = closes(d0304="A 100, B 50", d0305="A 100, B 50", d0306="A 55, B 1")
    rows = calculated(write_folder(tmp_path, prices=prices, actions=actions))
    assert (levels_of(rows), rows[-1].divisor) == ([1000, 1000, 1100], divisor)


def test_a_new_security_cannot_take_a_members_symbol(tmp_path):
    securities = "symbol,shares,from; A,1000,; B,2000,; A,5,2024-03-05"
    with pytest.raises(InputError, match=r"securities.csv, line 4: A is another security's symbol"):
        calculated(write_folder(tmp_path, securities=securities, prices=closes(d0304="A 100, B 50")))


@pytest.mark.parametrize(
    "actions",
    [
        "2024-03-09,A,rename,N,,; 2024-03-11,A,split,,2,",
        "2024-03-11,A,rename,N,,; 2024-03-09,N,split,,2,",
        "2024-03-11,A,rename,N,,; 2024-03-11,A,split,,2,; 2024-03-11,N,split,,2,",
        "2024-03-11,A,rename,N,,r1; 2024-03-11,A,rename,N,,r2; 2024-03-11,N,split,,2,",
    ],
)
def test_on_the_night_of_a_rename_both_symbols_mean_one_security(tmp_path, actions):
    folder = write_folder(
        tmp_path,
        index_table(base_date="2024-03-08"),
        prices=closes(d0308="A 100, B 50", d0311="N 55"),
        actions=f"date,symbol,type,other,ratio,id; {actions}",
    )
    assert levels_of(calculated(folder)) == [1000, 1050]


def test_a_count_of_shares_waits_with_the_split_that_it_includes(tmp_path):
    folder = write_folder(
        tmp_path,
        index_table(calendar='["XNYS", "XLON"]', base_date="2024-05-03"),
        securities="symbol,shares,exchange; A,1000,XLON; B,2000,XNYS",
        prices=closes(d0503="A 100, B 50", d0506="B 50", d0507="A 55"),
        actions="date,symbol,type,ratio,shares; 2024-05-06,A,split,2,; 2024-05-06,A,shares,,2000",
    )
    assert [(row.level, row.divisor) for row in calculated(folder)] == [(1000, 200), (1000, 200), (1050, 200)]


def test_a_family_follows_splits_from_a_first_base_date_that_is_its_holiday(tmp_path):
    """On 2024-01-15 New York is shut and London trades."""
    folder = write_folder(
        tmp_path,
        index_table("L", calendar='"XLON"', base_date="2024-01-15") + index_table(base_date="2024-01-17"),
        members="index,symbol; L,A; T,A; T,B",
        prices=closes(d0115="A 100", d0116="A 50", d0117="A 50, B 50", d0118="A 55"),
        actions=SPLIT.format("2024-01-16"),
    )
    assert levels_of(calculated(folder)) == [1000, 1050]


def test_prices_on_a_day_when_no_index_trades_give_a_warning(tmp_path):
    warnings = []
    prices = closes(d0308="A 100, B 50", d0310="A 1", d0311="B 55")
    rows = calculated(write_folder(tmp_path, index_table(base_date="2024-03-08"), prices=prices), warnings)
    assert levels_of(rows) == [1000, 1050]
    assert warnings == ["the prices on 2024-03-10, which is no trading day of any index, are ignored"]
