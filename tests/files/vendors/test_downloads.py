"""Vendors' own files, as they were downloaded."""

import csv
import datetime as dt
import io
import zipfile
from decimal import Decimal

import pytest

from indexcalc.closing.history import calculate
from indexcalc.files.folder import read_folder
from indexcalc.files.vendors.importer import import_download
from indexcalc.model.input_errors import ignore

IVV, SPY = "ishares_IVV_holdings_20230406.csv", "spdr_holdings-daily-us-en-spy.xlsx"
QUANDL = "quandl_wiki_2014_dividends_splits.zip"


@pytest.fixture
def imported(shared, tmp_path):
    def run(name, index=None):
        report = []
        report += import_download(shared / "vendor-files" / name, tmp_path, index, report.append)
        return read_folder(tmp_path, ignore, partial=True), "\n".join(report)

    return run


@pytest.mark.parametrize(
    ("name", "left_out"), [(IVV, ["XTSLA", "USD CASH", "UBFUT", "ESM3"]), (SPY, ["US DOLLAR"])]
)
def test_funds_give_503_members(imported, name, left_out):
    inputs, report = imported(name)
    assert len(inputs.members) == len(inputs.securities) == 503
    assert report.count("left out") == len(left_out)
    assert all(line in report for line in left_out)


@pytest.mark.parametrize(
    "name", ["csi_000300closeweight_2014.xls", "csi_000300closeweight_20260430.xls", "gbk_000300cons.csv"]
)
def test_csi_files_give_300_members_with_their_zeros(imported, name):
    inputs, report = imported(name)
    assert len({member.symbol for member in inputs.members}) == 300
    assert {(member.index, len(member.symbol)) for member in inputs.members} == {("000300", 6)}
    assert (inputs.securities[0].symbol, inputs.securities[0].exchange) == ("000001", "XSHE")
    assert inputs.securities[0].name in ("平安银行", "Ping An Bank Co., Ltd.")
    assert "prices.csv" in report.partition("Still missing")[2]
    if "weight" in name:
        assert abs(sum(member.weight for member in inputs.members) - 1) < Decimal("0.002")


def test_a_fund_is_shadowed_in_two_commands(shared, indexcalc, tmp_path):
    assert "Nothing is missing" in indexcalc("import", shared / "vendor-files" / IVV, "--into", "ivv").stdout
    indexcalc("load", "ivv")
    (tmp_path / "ticks.csv").write_text("symbol,price,ts\nAAPL,181.126,2023-04-10T14:00:00Z\n")
    assert '"level":1007.14,' in indexcalc("replay", "ivv", "ticks.csv").stdout  # 10% on 7.14% of the stocks.


def test_aapl_total_return_follows_the_files_own_adjusted_closes(shared, imported):
    inputs, _ = imported(QUANDL, "AAPL")
    assert sorted(a.type for a in inputs.actions if a.symbol == "AAPL") == ["dividend"] * 4 + ["split"]
    with zipfile.ZipFile(shared / "vendor-files" / QUANDL) as archive:
        rows = csv.DictReader(io.StringIO(archive.read(archive.namelist()[0]).decode()))
    adjusted = {row["date"]: Decimal(row["adj_close"]) for row in rows if row["ticker"] == "AAPL"}
    levels = {str(row.date): row.level for row in calculate(inputs, ignore) if row.kind == "total"}
    assert levels.keys() == adjusted.keys()
    errors = [abs(level / 1000 * adjusted["2014-01-02"] / adjusted[day] - 1) for day, level in levels.items()]
    assert max(errors) < Decimal("0.0005")


def test_ecb_rates_become_per_dollar(imported):
    latest = imported("ecb_eurofxref.csv")[0].fx[dt.date(2026, 4, 13)]
    assert (round(latest["EUR"], 6), round(latest["JPY"], 4)) == (Decimal("0.855871"), Decimal("159.8340"))
    inputs, report = imported("ecb_eurofxref-hist.zip")
    assert min(inputs.fx) == dt.date(1999, 1, 4)
    assert inputs.fx[dt.date(2026, 4, 13)] == latest
    assert "is kept" not in report


def test_netease_quotes_join_a_csi_list(imported):
    imported("gbk_000300cons.csv")
    inputs, _ = imported("gbk_netease_000001_quotes.csv")
    assert inputs.prices[dt.date(2014, 9, 12)] == {"000001": Decimal("10.37")}
    assert len(inputs.securities) == 300
    assert inputs.securities[0].attributes == {"english_name": "Ping An Bank Co., Ltd."}


def test_taq_trades_become_tick_files(imported, tmp_path):
    imported("nyse_taq_trades_2018.csv.gz")
    assert sorted(path.name for path in tmp_path.glob("ticks*")) == [
        f"ticks-2018-01-0{n}.csv.gz" for n in (2, 3)
    ]
