"""Generated files in the vendors' layouts."""

import datetime as dt
from dataclasses import replace
from decimal import Decimal
from fractions import Fraction

import pytest

from indexcalc.closing.history import calculate
from indexcalc.files.folder import read_folder
from indexcalc.files.vendors.importer import import_download
from indexcalc.model.input_errors import InputError, ignore
from tests.files.sample_folder import FILES, write_folder
from tests.files.saved_formats import save_as, xlsx

REWRITTEN = (
    *("bom.csv", "gbk.csv", "euros.csv", "percentages.csv", "framed.csv", "synonyms.csv", "day-first.csv"),
    *("stripped-zeros.csv", "typed.xlsx", "typed.parquet", "packed.csv.gz", "packed.zip"),
)
DAY = dt.date(2024, 3, 11)
HOLDINGS = """iShares Sample ETF
Fund Holdings as of,"Mar 11, 2024"

Ticker,Name,Asset Class,Market Value,Shares,Price,Location,Exchange,Currency,FX Rate,Market Currency
AAA,=CMD(),Equity,"3,000.00","1,000.00",3.00,United States,NASDAQ,USD,1.00,USD
BBB,示例,Equity,"1,000.00",100.00,10.00,United States,New York Stock Exchange Inc.,USD,1.00,USD
USD,USD CASH,Cash,5.00,5.00,100.00,United States,-,USD,1.00,USD
"""
QUANDL = """ticker,date,close,volume,ex-dividend,split_ratio,adj_close
Q,2024-03-11,90,100.0,0.0,1.0,1
Q,2024-03-12,44,100.0,1.0,2.0,1
Q,2024-03-13,132,100.0,0.0,0.33333333333333,1
"""


@pytest.fixture
def folder(tmp_path):
    return tmp_path / "data"


@pytest.fixture
def imported(tmp_path, folder):
    def run(content, index=None, name="FUND_holdings.csv"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        report = []
        report += import_download(tmp_path / name, folder, index, report.append)
        return read_folder(folder, ignore, partial=True), "\n".join(report)

    return run


def snapshot(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def levels(inputs, index, kind="price"):
    return [
        round(row.level, 8) for row in calculate(inputs, ignore) if (row.index, row.kind) == (index, kind)
    ]


def test_holdings_make_an_index_that_moves_with_the_fund(imported, folder):
    inputs, report = imported(HOLDINGS)
    assert "left out USD, USD CASH (Cash)" in report
    assert [security.name for security in inputs.securities] == ["=CMD()", "示例"]
    assert (folder / "securities.csv").read_bytes().startswith(b"\xef\xbb\xbf")
    assert "AAA,'=CMD()" in (folder / "securities.csv").read_text("utf-8")
    inputs, report = imported(HOLDINGS.replace("Mar 11", "Mar 12").replace("3.00", "3.40"))
    assert levels(inputs, "FUND") == [1000, 1100]


def test_holdings_dated_on_a_weekend_have_fridays_closes(imported):
    inputs, report = imported(HOLDINGS.replace("Mar 11", "Mar 10"))
    assert list(inputs.prices) == [dt.date(2024, 3, 8)]
    assert "Nothing is missing" in report


def test_importing_again_changes_nothing(imported, folder):
    imported(HOLDINGS)
    before = snapshot(folder)
    assert "Nothing is new" in imported(HOLDINGS)[1]
    assert snapshot(folder) == before


@pytest.mark.parametrize("form", REWRITTEN)
def test_what_the_folder_holds_is_kept_in_any_form(imported, folder, form):
    write_folder(folder, indices="# Ours.\n" + FILES["indices.toml"])
    for name in ("securities", "members", "prices"):
        save_as(folder / f"{name}.csv", form)
    files, before = snapshot(folder), read_folder(folder, ignore)
    after, _ = imported(HOLDINGS)
    assert (after.securities[:4], after.members[:4]) == (before.securities, before.members)
    assert levels(after, "T") == levels(before, "T")
    assert levels(after, "FUND")[0] == 1000
    assert (folder / "indices.toml").read_text().startswith("# Ours.\n")
    assert all(path.read_bytes() == files[path.stem] for path in folder.glob("*.bak"))


def test_other_columns_and_settings_survive(imported, folder):
    settings = FILES["indices.toml"] + '[files.prices]\ndecimal = ","\nencoding = "gbk"\n'
    write_folder(
        folder, indices=settings, prices="date;symbol;close;volume;note\n2024-03-11;NA;1,125;2.000;hi\n"
    )
    inputs, report = imported(HOLDINGS)
    assert inputs.prices[DAY] == {"NA": Decimal("1.125"), "AAA": 3, "BBB": 10}
    assert '"1,125",2000,hi' in (folder / "prices.csv").read_text("utf-8")
    assert "prices.csv.bak" in report


def test_a_different_close_or_member_list_is_reported_and_not_taken(imported):
    imported(HOLDINGS)
    inputs, report = imported(HOLDINGS.replace("3.00", "3.10").replace("BBB", "CCC"))
    assert inputs.prices[DAY]["AAA"] == 3
    assert [member.symbol for member in inputs.members] == ["AAA", "BBB"]
    assert "is 3.00 in the folder and 3.10 in the download" in report
    assert "only the file has CCC; only the folder has BBB" in report


def test_a_second_fund_with_the_same_stocks_goes_by_its_weights(imported):
    imported(HOLDINGS)
    imported(HOLDINGS.replace('"1,000.00",3.00', "500.00,3.00"), "TWO")
    inputs, _ = imported(HOLDINGS.replace("Mar 11", "Mar 12").replace("3.00", "3.40"))
    assert (levels(inputs, "FUND"), levels(inputs, "TWO")) == ([1000, 1100], [1000, 1080])


def test_foreign_holdings_are_priced_in_their_own_currency(imported):
    foreign = 'AAA,Sample KK,Equity,"2,000.00",100.00,20.00,Japan,Tokyo Stock Exchange,USD,150.00,JPY\n'
    inputs, report = imported(HOLDINGS + foreign)
    assert inputs.prices[DAY] == {"AAA.XNAS": 3, "BBB": 10, "AAA.XTKS": 3000}
    assert inputs.fx == {DAY: {"JPY": 150}}
    assert "Nothing is missing" in report


def test_a_quandl_dividend_on_the_day_of_a_split(imported):
    inputs, _ = imported(QUANDL, "IX")
    assert [action.ratio for action in inputs.actions] == [2, None, Fraction(1, 3)]
    assert levels(inputs, "IX", "total") == [1000, 1000, 1000]


def test_a_csi_list_that_went_through_excel(imported):
    book = xlsx([["Constituent Code", "Constituent Name", "Exchange"], [1, "示例", "Shenzhen"]])
    with pytest.raises(InputError, match="--index"):
        imported(book, name="list.xlsx")
    inputs, report = imported(book, "CSI", "list.xlsx")
    assert inputs.members[0].symbol == "000001"
    assert 'Still missing: an [[index]] in indices.toml with id = "CSI"' in report


def test_netease_shows_an_action_that_it_does_not_list(imported):
    quotes = "日期,股票代码,名称,收盘价,前收盘\n"
    quotes += "2024-03-12,'000009,示例,5.1,5.0\n2024-03-11,'000009,示例,10.0,9.9\n"
    assert "000009 has an action on 2024-03-12" in imported(quotes.encode("gbk"))[1]


@pytest.mark.parametrize(
    ("content", "index", "cause"),
    [
        ("a,b\n1,2\n", None, "Known are iShares holdings"),
        (HOLDINGS.replace("3.00", "3.o0"), None, "line 5, column price"),
        (HOLDINGS.replace("Mar 11, 2024", "03/11/2024"), None, "holdings date"),
        (HOLDINGS, "a/b", "--index"),
        ("Date,USD,JPY\n2024-03-11,0,160.5\n", None, "above zero"),
    ],
    ids=["unknown", "cell", "date", "index", "rate"],
)
def test_a_fault_changes_nothing(imported, folder, content, index, cause):
    before = snapshot(write_folder(folder))
    with pytest.raises(InputError, match=cause):
        imported(content, index)
    assert snapshot(folder) == before


def test_closes_in_another_currency_are_not_added_to_a_security(imported, folder):
    before = snapshot(write_folder(folder))
    with pytest.raises(InputError, match="TRUE is in GBp, and the download's closes for it are in USD"):
        imported(HOLDINGS.replace("BBB", "TRUE").replace("Mar 11", "Mar 15"))
    assert snapshot(folder) == before


def test_a_default_currency_that_levels_rest_on_is_not_filled_in(imported, folder):
    write_folder(folder, securities=FILES["securities.csv"].replace("XNAS,USD", "XNAS,"))
    before = levels(read_folder(folder, ignore), "T")
    inputs, report = imported("Constituent Code,Exchange\n000001,Shenzhen\n", "CSI")
    assert "the download has 000001 in CNY" in report
    assert inputs.securities[1].currency == "USD"
    assert levels(replace(inputs, members=inputs.members[:4]), "T") == before


def test_weights_do_not_define_an_index_of_other_members(imported):
    imported("Constituent Code,Exchange\n000001,Shenzhen\n", "CSI")
    inputs, report = imported(
        "Date,Constituent Code,Exchange,Weight(%)\n20240311,000002,Shenzhen,100\n", "CSI"
    )
    assert not inputs.indices
    assert "only the file has 000002" in report


def test_a_download_that_is_cut_short(imported):
    report = imported("Date,Constituent Code,Exchange,Weight(%)\n20240311,000002,Shenzhen,61.5\n", "CSI")[1]
    assert "its weights add up to 61.5%" in report


def test_a_market_cap_that_excel_shortened(imported):
    quotes = "日期,股票代码,名称,收盘价,总市值,流通市值\n2024-03-11,9,示例,10,1.18E+11,1.02E+11\n"
    assert "line 2, column market cap: '1.18E+11' is how Excel shortens" in imported(quotes)[1]


def test_old_closes_do_not_stand_in_for_those_of_the_base_date(imported):
    imported("日期,股票代码,名称,收盘价\n2023-03-10,'000002,示例,10\n")
    report = imported("Date,Constituent Code,Exchange,Weight(%)\n20240311,000002,Shenzhen,100\n", "CSI")[1]
    assert "Still missing: closes of 2024-03-11" in report
