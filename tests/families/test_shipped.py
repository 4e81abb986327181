import csv
from decimal import Decimal

import pytest

from indexcalc.closing.history import calculate
from indexcalc.files.definitions import read_definitions, shipped_definitions
from indexcalc.files.shipped_families import shipped_names
from indexcalc.model.index_definition import IndexDefinition
from indexcalc.model.input_errors import InputError
from tests.families.markets import day, definitions, levels, market, security

PRICES = {"2024-01-02": {"A": 10, "B": 10}, "2024-01-03": {"A": 11, "B": 13}}
# From the rulebooks: return, currency, base date, base value and cadence of each Bloomberg ticker.
SERIES = {
    "SPADR": "price USD 1997-12-31 1000 continuous",
    "CSSP50": "price CNY 2004-02-27 1000 15s",
    "CSSP300": "price CNY 2004-02-27 1065.87 15s",
    **dict.fromkeys(("CSP100", "CSP200", "CSPSC"), "price CNY 2004-02-27 1000 none"),
    **{
        f"CLDR{end}": "price USD 2000-12-31 100 none"
        for end in ("WXUS", "APAC", "EAS", "EPAC", "LAT", "EMEA")
    },
    **{f"CLDR{end}TR": "total USD 2000-12-31 100 none" for end in ("WX", "AP", "EA", "EP", "LA", "EM")},
    **{
        f"STCH10{currency[0]}{kind[0].upper()}": f"{kind} {currency} 2005-01-21 1000 none"
        for kind in ("price", "total", "net")
        for currency in ("USD", "EUR")
    },
    "SPX": "price USD 1943-12-31 10 continuous",
    "MID": "price USD 1991-06-28 100 continuous",
    "SML": "price USD 1993-12-31 100 continuous",
    "SPLGMID": "price USD 1994-12-30 1000 continuous",
    "SPK": "price USD 1994-12-31 1000 continuous",
    "SPR": "price USD 1994-12-31 100 continuous",
    "SPTMI": "price USD 2003-09-08 1039.58 continuous",
}


def test_the_command_lists_every_series(indexcalc):
    rows = list(csv.reader(indexcalc("families").stdout.splitlines()))
    assert ",".join(rows[0]) == "family,index,return,currency,ticker,base_date,base_value,interval"
    listed = {row[4]: " ".join(row[2:4] + row[5:]) for row in rows[1:] if row[4]}
    assert listed.keys() - SERIES.keys() == {"OEX", "SPXEW", "SPCMI"}
    assert {ticker: listed[ticker] for ticker in SERIES} == SERIES
    assert ["sp-us", "SPTMI", "total", "USD", "", "2003-09-08", "1509.47", "continuous"] in rows
    assert ["sp-citic", "CSPCOMP", "price", "CNY", "", "2006-06-16", "1005.28", "none"] in rows


def test_a_copy_can_change_a_threshold(indexcalc, tmp_path):
    text = indexcalc("families", "--show", "sp-adr").stdout
    (tmp_path / "mine.toml").write_text(text.replace("at_least = 0.05", "at_least = 0.03"))
    (tmp_path / "indices.toml").write_text('families = ["mine.toml"]')
    copied = read_definitions(tmp_path / "indices.toml", pytest.fail)
    assert {index.maintenance.rules[0].at_least for index in copied} == {Decimal("0.03")}
    assert shipped_definitions("sp-adr")[0].maintenance.rules[0].at_least == Decimal("0.05")


@pytest.mark.parametrize("name", shipped_names())
def test_definitions_survive_json(name):
    for index in shipped_definitions(name):
        assert IndexDefinition.model_validate_json(index.model_dump_json()) == index


def test_indices_without_members_are_left_out_with_a_warning():
    text = 'families = ["sp-us"]\nfamily.sp-us.base_date = 2024-01-02'
    warnings = []
    rows = calculate(
        market(text, ["A", security("B", exchange="XNAS")], {"SPX": "A B"}, PRICES), warnings.append
    )
    found = {row.index: row.level for row in rows if row.date == day("2024-01-03")}
    assert found == pytest.approx({"SPX": 12, "SPXEW": 1200, "OSTRIP": 1300})
    assert "not calculated, as members.csv has no rows for them: MID, OEX, SML, SPTMI" in warnings


def test_a_union_can_run_on_its_own_members():
    text = 'families = ["sp-us"]\nfamily.sp-us = { base_date = 2024-01-02, only = ["SPR"] }'
    assert levels(market(text, "AB", {"SPR": "A B"}, PRICES), "SPR")["2024-01-03"] == 120


def test_taking_over_from_given_levels():
    text = """
    families = ["sp-us"]
    [[index]]
    id = "SPTMI"
    start_date = 2024-01-02
    levels = { price = 5000, total = 9000 }
    """
    inputs = market(text, "AB", {"SPTMI": "A B"}, PRICES)
    assert levels(inputs, "SPTMI")["2024-01-03"] == 6000
    assert levels(inputs, "SPTMI", kind="total")["2024-01-03"] == 10800


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "give it a start_date and levels"),
        ("family.sp-adr.start_date = 2024-01-02", "start_date needs its levels"),
        ("index = [{ id = 'SPADR', start_date = 2024-01-02, levels.price = 9 }]", "missing: total USD, net"),
        ("family.sp-adr.only = ['SPX']", "the family has no index SPX"),
        ("family.sp-us.only = ['SPX']", "families does not list sp-us"),
        ("family.sp-adr.base_dat = 2024-01-02", "did you mean base_date"),
    ],
)
def test_a_wrong_start_says_what_to_do(text, cause):
    with pytest.raises(InputError, match=cause):
        calculate(market(f'families = ["sp-adr"]\n{text}', "AB", {"SPADR": "A B"}, PRICES), print)


def test_an_unknown_family_is_refused():
    with pytest.raises(InputError, match="citi-dr, sp-adr, sp-china10, sp-citic, sp-us"):
        definitions('families = ["sp500"]')


@pytest.mark.parametrize(("exchange", "calculated"), [("XLON", True), ("XNAS", False)])
def test_china_10_is_calculated_when_a_members_exchange_is_open(exchange, calculated):
    text = 'families = ["sp-china10"]\nfamily.sp-china10 = { base_date = 2024-07-03, currencies = ["USD"] }'
    securities = [security("A", exchange="XNYS"), security("B", exchange=exchange)]
    prices = {"2024-07-03": {"A": 1, "B": 1}, "2024-07-05": {"A": 1}}
    inputs = market(text, securities, {"STCH10": {"A": 1, "B": 1}}, prices)
    assert ("2024-07-04" in levels(inputs, "STCH10")) == calculated
