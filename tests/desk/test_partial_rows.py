"""What a row of a later folder leaves out stays as it is, and the journal says what changed."""

from dataclasses import replace

from tests.desk.by_hand import desk_in, levels, load_history, suggested
from tests.desk.days import TABLES
from tests.folders import table, write_folder

SECURITIES = (
    "symbol,name,currency,country,sector,shares,iwf,from,size;"
    "A,Ash,USD,US,Energy,2000,0.5,,large; B,Birch,USD,US,Food,2000,1,,;"
    "C,Cedar,EUR,DE,Food,4000,0.9,2024-01-02,small"
)


def load_more(indexcalc, tmp_path, **tables):
    indexcalc("load", write_folder(tmp_path / "more", partial=True, **tables))
    return [row["what"] for row in table(indexcalc("journal").stdout)]


def test_a_partial_row_changes_only_what_it_gives(indexcalc, tmp_path):
    load_history(indexcalc, tmp_path, securities=SECURITIES)
    before = desk_in(tmp_path).reference().securities
    journal = load_more(indexcalc, tmp_path, securities="symbol,name,country; A,Ash plc,; C,,FR; D,Date,US")
    after = desk_in(tmp_path).reference().securities
    assert after["A"] == replace(before["A"], name="Ash plc")
    assert after["C@2024-01-02"] == replace(before["C@2024-01-02"], country="FR")
    assert journal[-3:] == [
        "load {}: added security D".format(more := tmp_path / "more"),
        f"load {more}: changed security A: name from Ash to Ash plc",
        f"load {more}: changed security C@2024-01-02: country from DE to FR",
    ]
    assert "Nothing is new" in indexcalc("load", "more").stderr


def test_only_a_restatement_of_the_whole_folder_clears_a_column(indexcalc, tmp_path):
    load_history(indexcalc, tmp_path, securities=SECURITIES)
    write_folder(tmp_path / "data", **TABLES | {"securities": SECURITIES.replace("2000,0.5", "2000,")})
    (restate,) = suggested(indexcalc("load", "data").stderr)
    assert levels(indexcalc)[-1] == "1050.00"
    indexcalc(*restate)
    assert levels(indexcalc)[-1] == "1066.67"


def test_an_amended_action_keeps_the_columns_that_its_table_lacks(indexcalc, tmp_path):
    actions = "date,symbol,type,index,price,announced,id; 2024-03-12,B,delete,T,49,2024-03-05,out"
    load_history(indexcalc, tmp_path, actions=actions)
    journal = load_more(indexcalc, tmp_path, actions="date,symbol,type,id; 2024-03-13,B,delete,out")
    assert journal[-1].endswith("changed action out: date from 2024-03-12 to 2024-03-13")
    assert table(indexcalc("actions").stdout)[0]["terms"] == "index T, price 49"
    assert "Nothing is new" in indexcalc("load", "more").stderr
