import contextlib
import datetime as dt
from decimal import Decimal
from fractions import Fraction

from indexcalc.files.safe_csv import print_csv, write_csv
from indexcalc.files.tables import CellType, Column, read_table
from indexcalc.model.input_errors import ignore

NAMES = ["=1+1", "+A", "-B", "@SUM(A1)", "'=guarded", "'t Hooft", "贵州茅台", 'A, "B"', '="x"']


def test_text_is_guarded_and_numbers_are_not(tmp_path):
    write_csv(tmp_path / "t.csv", ["a", "b"], [["=1+1", Decimal("-1.50")], ["茅台", Decimal("1E+3")]])
    assert (tmp_path / "t.csv").read_bytes() == "\ufeffa,b\r\n'=1+1,-1.50\r\n茅台,1000\r\n".encode()


def test_guarded_text_reads_back_as_it_was(tmp_path):
    write_csv(tmp_path / "t.csv", ["name", "n"], [[name, 1] for name in NAMES])
    assert read_table(tmp_path / "t.csv", [Column("name")], ignore).values("name") == NAMES


def test_stdout(capsys):
    print_csv(["a", "b", "c", "d"], [["\t=x", -1, dt.date(2024, 3, 5), None]])
    assert capsys.readouterr().out == "a,b,c,d\n'\t=x,-1,2024-03-05,\n"


def test_stdout_sent_to_a_file_is_marked_once_and_only_beyond_ascii(tmp_path):
    for name, start in (("茅台", "\ufeff"), ("A", "")):
        with (tmp_path / name).open("a") as file, contextlib.redirect_stdout(file):
            print_csv(["name"], [[name]])
            print_csv(["name"], [[name]])
        assert (tmp_path / name).read_text("utf-8") == start + f"name\n{name}\n" * 2


def test_no_ratio_looks_like_a_time(tmp_path):
    ratios = ["3:2", "1:3", "1:100", "20:1", "7"]
    write_csv(tmp_path / "t.csv", ["ratio"], [[ratio] for ratio in ratios])
    assert (tmp_path / "t.csv").read_text("utf-8").split()[1:] == ["1.5", "1-for-3", "0.01", "20", "7"]
    read = read_table(tmp_path / "t.csv", [Column("ratio", CellType.RATIO)], ignore).values("ratio")
    assert read == [Fraction(ratio.replace(":", "/")) for ratio in ratios]
