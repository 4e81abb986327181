"""A ledger with index T closed on Monday 4 and Tuesday 5 March 2024, and ways to move it on."""

import datetime as dt
from dataclasses import replace
from decimal import Decimal

from indexcalc.files.folder import read_folder
from indexcalc.ledger import closes as ledger_closes
from indexcalc.ledger import journal
from indexcalc.model.action import parse_action
from indexcalc.model.input_errors import ignore
from tests.folders import closes, write_folder

MON, TUE, WED, THU, FRI = (dt.date(2024, 3, day) for day in range(4, 9))
TABLES = {
    "securities": "symbol,shares,country; A,1000,US; B,2000,US; C,4000,US",
    "prices": closes(d0304="A 100, B 50, C 20", d0305="A 110, B 50, C 20"),
}


def load(desk, folder, until=None):
    return desk.load(read_folder(folder, ignore, partial=True), until)


def start(desk, tmp_path, indices=None, **tables):
    folder = write_folder(tmp_path / "data", indices, **TABLES | tables)
    load(desk, folder)
    return folder


def action(date, symbol, kind, **fields):
    return parse_action(
        {"date": str(date), "symbol": symbol, "type": kind} | {k: str(v) for k, v in fields.items()}
    )


def trade(desk, day, family="XNYS", last=None, **official):
    prices = [{symbol: Decimal(price) for symbol, price in own.items()} for own in (official, last or {})]
    desk.record_ticks(family, day, official=prices[0], last=prices[1], fx={})
    return desk.close(family, day)


def history(desk, **filters):
    with desk.ledger.reading() as connection:
        return ledger_closes.published(connection, **filters)


def unrevised(desk):
    return [replace(row, revision=1) for row in history(desk)]


def entries(desk):
    with desk.ledger.reading() as connection:
        return journal.entries(connection)
