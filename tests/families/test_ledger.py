"""Cap factors, emptied indices and days without a close come back from the ledger as they went in."""

from indexcalc.desk import Desk
from indexcalc.settings import Settings
from tests.families.markets import action, books, day, market, security

RULES = """
index = [
  { id = "ALL", cap = 0.5, calculated_when = "a member's exchange is open" },
  { id = "OIL", derived = { of = "ALL", where.sector = "Energy" } },
]
[defaults]
calendar = ["XNYS", "XLON"]
base_date = 2024-07-01
base_value = 100
"""


def test_books_survive_the_ledger(tmp_path):
    securities = [security("A", 900, sector="Energy", exchange="XNYS"), security("B"), security("C")]
    prices = {
        date: {"A": 1, "B": 2, "C": 3} for date in ("2024-07-01", "2024-07-02", "2024-07-03", "2024-07-05")
    }
    moves = [
        action("2024-07-03", "A", "classify", attribute="sector"),
        action("2024-07-05", "B", "classify", attribute="sector", becomes="Energy"),
    ]
    inputs = market(RULES, securities, {"ALL": "A B C"}, prices, moves)
    settings = Settings(store=f"sqlite:///{tmp_path}/ledger.db", files=tmp_path / "files")
    Desk(settings).load(inputs)

    desk, expected = Desk(settings), books(inputs)
    closes = {date: desk.published_close("XLON+XNYS", day(date))[0] for date in list(expected)[:-1]}
    assert {date: close.book for date, close in closes.items()} == dict(list(expected.items())[:-1])
    assert closes["2024-07-04"].on_holiday == {"ALL"} and closes["2024-07-04"].book.dormant.keys() == {"OIL"}
    assert expected["2024-07-05"].baskets["OIL"].shares == {"B": 100}
    assert expected["2024-07-05"].baskets["ALL"].factors.keys() == {"A"}
