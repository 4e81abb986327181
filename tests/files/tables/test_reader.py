import gzip
import random

import pytest

from indexcalc.files.folder_columns import LAYOUTS
from indexcalc.files.tables import find_table
from indexcalc.model.input_errors import InputError
from tests.files.saved_formats import parquet, xls, xlsx, zipped

PRICES, SECURITIES, ACTIONS = LAYOUTS["prices"], LAYOUTS["securities"], LAYOUTS["actions"]
TOP = "date,symbol,close\n2024-03-04,A,10.5\n"
ROWS = [["symbol", "iwf"], ["A", 0.5]]


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        *[(name, "gbk") for name in ("平安银行", "万科\uff21", "TCL科技", "*ST康美", "朱镕基金")],
        *[
            (name, "cp1252")
            for name in ("Nestlé SA", "Telefónica", "PARTICIPAÇÕES", "L\u2019Oréal", "Größe €")
        ],
        *[("Ørsted 茅台", encoding) for encoding in ("utf-8", "utf-16", "utf-16-le", "utf-32")],
    ],
)
def test_encodings(read, name, encoding):
    assert read.table(f"symbol,name\nA,{name}\n".encode(encoding), SECURITIES).values("name") == [name]


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        ("Сбербанк России", "cp1251"),
        ("トヨタ自動車", "cp932"),
        ("삼성전자 현대모비스 기아 네이버 카카오 셀트리온", "cp949"),
    ],
)
def test_another_code_page_asks_for_the_setting(read, name, encoding):
    content = f"symbol,name\nA,{name}\n".encode(encoding)
    assert "t.csv, line 2: the encoding" in read.refusal(read.table, content, SECURITIES)
    assert read.table(content, SECURITIES, f'[files]\nencoding = "{encoding}"').values("name") == [name]


def test_symbols_stay_text(read):
    symbols = ["NA", "TRUE", "1E5", "000001", "NULL", "nan", "BRK B US Equity", "NOTE", "TOTAL"]
    assert read.table("\n".join(["symbol", *symbols]), SECURITIES).values("symbol") == symbols
    guarded = 'symbol\n\'000001\n"=""000002"""\n\uff21\uff22\n'
    assert read.table(guarded, SECURITIES).values("symbol") == ["000001", "000002", "AB"]


def test_names_from_a_mac_or_a_web_page(read):
    assert read.table("symbol,name\nA,Nestle\u0301\xa0SA", SECURITIES).values("name") == ["Nestlé SA"]


def test_lines_are_numbered_as_in_the_file(read):
    content = 'Title\n\nsymbol,name,shares\nA,"two\nlines",1\n\nB,b,x\n'
    assert (
        read.refusal(read.table, content, SECURITIES) == "t.csv, line 7, column shares: 'x' is not a number"
    )
    book = xlsx([[], [], ["", "symbol", "shares"], ["", "B", "x"]])
    assert "line 4, column shares" in read.refusal(read.table, book, SECURITIES)


@pytest.mark.parametrize(
    "footer",
    [
        "Total,,10.5",
        "Total,1,10.5",
        "1 row",
        "Source: a, b, c",
        "数据来源\uff1a交易所",
        "```",
        '"All of it\nis made up."',
    ],
)
def test_a_footer_is_left_out_with_a_warning(read, footer):
    assert len(read.table(TOP + footer, PRICES)) == 1
    assert "line 3" in read.warnings[0]


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("2024-03-05,A", "ends before the column 'close'"),
        ("2024-03-", "ends before"),
        ("2024-03-05;A;11", "ends before"),
        ("2024-03-05,A,1,234.5", "has 4 cells"),
        ("2024-03-32,A,11", "not a date"),
        ("to be confirmed by the desk,A,11", "not a date"),
        (",A,11", "is blank"),
        ('2024-03-05,"A,11\n2024-03-06,A,12', "quote"),
        ('2024-03-05,A,"1"1', "quote"),
        ("2024-03-05,A,1\0\0\0", "zero byte"),
    ],
)
def test_a_damaged_last_row_is_no_footer(read, row, cause):
    message = read.refusal(read.table, TOP + row, PRICES)
    assert "t.csv, line 3" in message
    assert cause in message


def test_rows_that_only_look_like_footers_stay(read):
    assert len(read.table("name,symbol\nA,A\nTotal SE: ordinary shares of one euro,TTE\n", SECURITIES)) == 2
    assert len(read.table("index,symbol\nTotal market index of all stocks,A\n", LAYOUTS["members"])) == 1
    assert "not a date" in read.refusal(read.table, "symbol,date,type\nNOTE,2024-13-45,delete", ACTIONS)


def test_stray_quotes_that_swallow_a_row(read):
    assert "quote" in read.refusal(read.table, 'symbol,name,shares\nA,"Aa,1\nB,Bb,2\nC,Cc",3\n', SECURITIES)


def test_a_trailing_comma_does_not_hide_an_unquoted_thousand(read):
    assert "no name" in read.refusal(read.table, "date,symbol,close,\n2024-03-04,A,1,234.5\n", PRICES)


def test_a_blank_last_cell_does_not_hide_one_either(read):
    content = "date,symbol,close,volume\n2024-03-04,A,10.5,\n2024-03-04,B,1,234.5,\n"
    assert "line 3: has more cells" in read.refusal(read.table, content, PRICES)


def test_a_row_that_leaves_out_its_last_cells(read):
    assert read.table("symbol,shares,iwf\nA,1,0.5\nB,2\n", SECURITIES).values("iwf") == [0.5, None]
    assert "line 3: ends before the column 'iwf'" in read.warnings[0]


def test_a_header_sorted_into_the_data(read):
    assert "above the header" in read.refusal(read.table, "2024-03-01,A,10\n" + TOP, PRICES)


@pytest.mark.parametrize(
    ("header", "cause"),
    [
        ("date,symbol,Adj Close", "never adjusted"),
        ("date,symbol,Price %", "close is missing"),
        ("date,symbol,clsoe", "if 'clsoe' is meant"),
        ("date,symbol,close,Close", "could each be the column close"),
        ("2024-03-04,A,10", "no row names the columns"),
    ],
)
def test_headers_that_will_not_do(read, header, cause):
    assert cause in read.refusal(read.table, header, PRICES)


def test_the_close_is_never_the_adjusted_one(read):
    assert read.table("Date,Ticker,Adj Close,Close\n2024-03-04,A,9,10\n", PRICES).values("close") == [10]


def test_a_column_near_a_known_one_is_kept_aside_with_a_warning(read):
    (row,) = read.table("symbol,curency,Shares (m),ISIN Code\nA,EUR,5,X1\n", SECURITIES).rows()
    assert (row["currency"], row["shares"]) == (None, None)
    assert row.extras == {"curency": "EUR", "shares_m": "5", "isin_code": "X1"}
    assert [warning.rpartition(" ")[2] for warning in read.warnings] == ["currency?", "shares?"]


@pytest.mark.parametrize(
    ("book", "cause"),
    [
        (xlsx([ROWS[0], ["A", "#REF!"]]), "'#REF!' is an error"),
        (xls([ROWS[0], ["A", "#REF!"]]), "'#REF!' is an error"),
        (xlsx([ROWS[0], ["A", "=1/2"]]), "saved without its result"),
    ],
    ids=["xlsx", "xls", "formula"],
)
def test_a_workbooks_error_is_not_a_blank(read, book, cause):
    assert cause in read.refusal(read.table, book, SECURITIES)


def test_two_sheets_that_fit_ask_for_the_setting(read):
    book = xlsx(ROWS, [ROWS[0], ["B", 1]], names=["Old", "New"])
    assert 'sheet = "Old" or sheet = "New"' in read.refusal(read.table, book, SECURITIES)
    assert read.table(book, SECURITIES, '[files.t]\nsheet = "New"').values("symbol") == ["B"]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "is empty"),
        (b"<!DOCTYPE html><html>", "web page"),
        (b"%PDF-1.7", "PDF"),
        (gzip.compress(TOP.encode(), mtime=0)[:-6], "cut short"),
        (zipped({"a.csv": TOP, "b.csv": TOP}), "must hold one table"),
    ],
    ids=["empty", "html", "pdf", "gzip", "zip"],
)
def test_what_is_no_table(read, content, cause):
    assert cause in read.refusal(read.table, content, PRICES)


@pytest.mark.parametrize(
    "save", [xlsx, xls, parquet, lambda rows: zipped({"a.csv": TOP}), lambda rows: TOP.encode()]
)
def test_damaged_bytes_never_crash_it(read, save):
    chance, content = random.Random(1), save(ROWS)
    refused = 0
    for _ in range(100):
        damaged = bytearray(content[: chance.choice([len(content), chance.randrange(1, len(content))])])
        damaged[chance.randrange(len(damaged))] = chance.randrange(256)
        try:
            list(read.table(bytes(damaged), SECURITIES).rows())
        except InputError:
            refused += 1
    assert refused


def test_two_files_for_one_table(tmp_path):
    for name in ("Prices.CSV", "prices.csv.bak", "prices.txt", "~$prices.xlsx", "prices_old.csv"):
        (tmp_path / name).touch()
    assert find_table(tmp_path, "prices").name == "Prices.CSV"
    (tmp_path / "prices.xlsx").touch()
    with pytest.raises(InputError, match="keep one"):
        find_table(tmp_path, "prices")
