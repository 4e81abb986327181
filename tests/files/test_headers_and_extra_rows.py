"""Headers, extra rows and spellings that desks use, in a folder with one table changed."""

from fractions import Fraction

import pytest

from indexcalc.files.folder import read_folder
from indexcalc.model.input_errors import InputError
from tests.files.sample_folder import FILES, write_folder

PRICES, SECURITIES = FILES["prices.csv"], FILES["securities.csv"]
ACTION = "date,symbol,type,ratio,price\n2024-03-13,NA,{}\n"


@pytest.fixture
def read(tmp_path):
    def run(**changes):
        warnings = []
        return read_folder(write_folder(tmp_path, **changes), warnings.append), "\n".join(warnings)

    return run


@pytest.mark.parametrize("heading", ["Close £", "Close GBP", "Price (in GBP)", "收盘价\uff08GBP\uff09"])
def test_pounds_in_a_header_are_not_read_as_pence(read, heading):
    with pytest.raises(InputError, match="one is a hundredth of the other"):
        read(prices=f"date,symbol,{heading}\n2024-03-11,TRUE,5\n")


@pytest.mark.parametrize("heading", ["Close (p)", "Close in pence", "close_GBX"])
def test_pence_in_a_header(read, heading):
    inputs, warnings = read(prices=f"date,symbol,{heading}\n2024-03-11,TRUE,500\n")
    assert (list(inputs.prices.values()), warnings) == ([{"TRUE": 500}], "")


def test_a_currency_column_of_prices_counts_under_any_name(read):
    with pytest.raises(InputError, match="line 2, column ccy: the close is in GBP"):
        read(prices="date,symbol,close,CCY\n2024-03-11,TRUE,5,GBP\n")


def test_a_vague_header_gives_way(read):
    inputs, warnings = read(prices="Date,Code,Ticker,Last,Close Price\n2024-03-11,7,NA,9,10\n")
    assert list(inputs.prices.values()) == [{"NA": 10}]
    assert "is read from 'Close Price'" in warnings


def test_a_float_or_currency_under_another_name_is_read_or_pointed_out(read):
    inputs, _ = read(securities=SECURITIES.replace("iwf", "Investable Weight Factor"))
    assert inputs.securities[3].figures.iwf == 0.5
    warnings = read(securities=SECURITIES.replace("iwf", "Adj. Free Float").replace("currency", "Px Ccy"))[1]
    assert "did you mean iwf?" in warnings
    assert "did you mean currency?" in warnings


@pytest.mark.parametrize("row", ["Total,,1794.6", "Page 1 of 2", "----,------,-----", "#second day"])
def test_breaks_between_rows(read, row):
    inputs, warnings = read(prices=PRICES.replace("2024-03-12,NA", f"{row}\n2024-03-12,NA"))
    assert inputs.prices == read()[0].prices
    assert "line 6" in warnings


@pytest.mark.parametrize("row", ["Total,NA,1240", "---,NA,1240", ",,1240", "#REF!,,1240"])
def test_a_damaged_row_is_no_break(read, row):
    with pytest.raises(InputError, match="line 6"):
        read(prices=PRICES.replace("2024-03-12,NA,1240", row))


def test_a_sum_with_no_label(read):
    inputs, warnings = read(members="index,symbol,weight\nT,NA,60%\nT,1E5,40%\n,,100%\n")
    assert len(inputs.members) == 2
    assert "'100%' is left out as a footer" in warnings
    with pytest.raises(InputError, match="line 3, column country: is blank"):
        read(withholding="country,rate\nUS,0.3\n,0.15\n")


def test_a_table_that_excel_put_in_one_column(read):
    with pytest.raises(InputError, match="Text to Columns"):
        read(prices='"date,symbol,close"\n"2024-03-11,NA,10"\n')


@pytest.mark.parametrize("ratio", ["02:40:00", "0.111111111", "0.055555556"], ids=["1:100", "again", "1:20"])
def test_a_reverse_split_that_excel_made_into_another(read, ratio):
    with pytest.raises(InputError, match="format the column as Text"):
        read(actions=ACTION.format(f"split,{ratio},"))


def test_a_reverse_split_must_reduce_the_shares(read):
    (action,) = read(actions=ACTION.format("Reverse Split,1:10,"))[0].actions
    assert (action.type, action.ratio) == ("split", Fraction(1, 10))
    with pytest.raises(InputError, match="new shares for old"):
        read(actions=ACTION.format("Reverse Split,10,"))


def test_the_accounting_formats_zero_is_no_blank(read):
    assert read(actions=ACTION.format("delete,, $-   "))[0].actions[0].price == 0


@pytest.mark.parametrize(("name", "encoding"), [("茅台", "gbk"), ("Țară", "utf-8"), ("Ωμέγα", "utf-8")])
def test_bytes_that_are_valid_in_both_gbk_and_utf8(tmp_path, name, encoding):
    (tmp_path / "securities.csv").write_bytes(f"symbol,name\nA,{name}\n".encode(encoding))
    assert read_folder(tmp_path, print, partial=True).securities[0].name == name
