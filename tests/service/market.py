"""Three stocks and two indices, small enough to work out by hand.

At the base close of 1 March 2024 the market value is 100 x 10 + 200 x 20 + 100 x 50 = 10,000 and
the level 1,000, so each 10 of value is one point.
"""

import csv
import io

from indexcalc.desk import Desk
from indexcalc.files.folder import read_folder
from indexcalc.settings import Settings
from loadtest.rig import until

INDEX = """
[[index]]
id = "{id}"
calendar = "{calendar}"
base_date = {base}
base_value = 1000
interval = "{interval}"
"""
MONDAY, TUESDAY = "2024-03-04", "2024-03-05"
QUICK = {"feed_lag_s": 0.5, "feed_idle_s": 1.5, "checkpoint_s": 0.5}
NO_END = QUICK | {"feed_idle_s": 600}


def write_folder(
    folder, base="2024-03-01", indices=(("SLOW", "XNYS", "15s"), ("FAST", "XNYS", "continuous"))
):
    folder.mkdir()
    definitions = (INDEX.format(id=i, calendar=c, base=base, interval=n) for i, c, n in indices)
    (folder / "indices.toml").write_text("".join(definitions))
    (folder / "securities.csv").write_text("symbol,shares\nA,100\nB,200\nC,100\n")
    members = "".join(f"{index},{symbol}\n" for index, *_ in indices for symbol in "ABC")
    (folder / "members.csv").write_text("index,symbol\n" + members)
    (folder / "prices.csv").write_text(f"date,symbol,close\n{base},A,10\n{base},B,20\n{base},C,50\n")
    return folder


def load(rig, **options):
    folder = write_folder(rig.folder / "data", **options)
    desk = desk_of(rig)
    desk.load(read_folder(folder, print))
    desk.ledger.engine.dispose()
    return folder


def desk_of(rig):
    return Desk(Settings(**{"store": f"sqlite:///{rig.folder}/indexcalc.db"} | rig.settings))


def tick(symbol, price, time, day=MONDAY, **more):
    """New York opens at 14:30 UTC and closes at 21:00."""
    return {"symbol": symbol, "price": price, "ts": f"{day}T{time}Z", **more}


def closes(day, **prices):
    return [tick(symbol, price, "21:00:00", day, close=True) for symbol, price in prices.items()]


def level_at(rig, time, index="SLOW", day=MONDAY):
    return until(lambda: rig.read("index-levels", index=index, ts=f"{day}T{time}Z"), f"the level of {time}")[
        0
    ]


def rows(output):
    return list(csv.DictReader(io.StringIO(output)))
