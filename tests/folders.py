"""Small data folders, written out in the tests that use them."""

import csv
import io
import textwrap
from decimal import Decimal

from indexcalc.closing.history import calculate
from indexcalc.files.folder import read_folder

TWO_STOCKS = {
    "securities": "symbol,shares,country; A,1000,US; B,2000,US",
    "members": "index,symbol; T,A; T,B",
}


def index_table(name="T", **keys):
    """Keys are TOML text: `weighting='"price"'`."""
    keys = {"calendar": '"XNYS"', "base_date": "2024-03-04", "base_value": 1000} | keys
    return f'[[index]]\nid = "{name}"\n' + "".join(f"{key} = {value}\n" for key, value in keys.items())


def write_folder(path, indices=None, *, partial=False, **tables):
    """A table is its rows with semicolons between. By default index T holds 1,000 A and 2,000 B."""
    path.mkdir(parents=True, exist_ok=True)
    if indices or not partial:
        (path / "indices.toml").write_text(textwrap.dedent(indices or index_table()), encoding="utf-8")
    for name, rows in (tables if partial else TWO_STOCKS | tables).items():
        lines = [row.strip() for row in rows.split(";") if row.strip()]
        (path / f"{name}.csv").write_text("\n".join(lines) + "\n", encoding="utf-8")
    return path


def closes(**days):
    """`closes(d0304="A 100, B 50")` is a prices table for days of 2024; `y2025_0108` names its year."""
    rows = ["date,symbol,close"]
    for day, quotes in days.items():
        year = day[1:5] if day[0] == "y" else "2024"
        rows += [f"{year}-{day[-4:-2]}-{day[-2:]},{','.join(quote.split())}" for quote in quotes.split(",")]
    return ";".join(rows)


def calculated(folder, warnings=None):
    warn = (warnings if warnings is not None else []).append
    return calculate(read_folder(folder, warn), warn)


def levels_of(rows, kind="price", currency="USD", index="T"):
    """At six decimals, in date order."""
    wanted = (row for row in rows if (row.index, row.kind, row.currency) == (index, kind, currency))
    return [float(row.level.quantize(Decimal("0.000001"))) for row in wanted]


def table(text):
    return list(csv.DictReader(io.StringIO(text.lstrip("\ufeff"))))
