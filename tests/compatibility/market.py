"""The made-up market of the frozen ledger: seven stocks, four indices and five days of March 2024.

The ledger in `0.1.0/` was written from these figures, so they must not change.
"""

import datetime as dt
from typing import NamedTuple

SYMBOLS = ("ASH", "BAY", "COD", "DEW", "ELM", "FIR", "GUM")
SHARES = dict(zip(SYMBOLS, (10_000, 9_000, 4_000, 3_000, 5_000, 2_000, 1_000), strict=True))
IWF = dict.fromkeys(SYMBOLS, "1") | {"BAY": "0.8", "ELM": "0.5"}
CAP = "0.25"
INDICES = {
    "CAPPED": f'interval = "5m"\ncap = {CAP}\nrebalance = {{ months = [3, 6, 9, 12] }}',
    "BROAD": 'interval = "5m"',
    "QUIET": 'interval = "5m"',
    "FAST": 'interval = "continuous"',
}
RETURNS = ("price", "total")

TUESDAY, WEDNESDAY, THURSDAY, FRIDAY, MONDAY = (f"2024-03-{day}" for day in (12, 13, 14, 15, 18))
_CLOSES = {
    TUESDAY: "100 50 40 30 20 60 80",
    WEDNESDAY: "104 51 39.5 30.3 20.4 59 81",
    THURSDAY: "53 50.5 39 30.9 20.1 61 79",
    FRIDAY: "54.1 67.3 28.4 31.5 20.6 63.7 80.2",
    MONDAY: "55 66 29 32.1 21 62 82.5",
}
CLOSES = {day: dict(zip(SYMBOLS, prices.split(), strict=True)) for day, prices in _CLOSES.items()}
"""The correct closes. Friday, the third of the month, is the live day and the day of the rebalance."""
FIRST_GIVEN = {WEDNESDAY: {"ASH": "101"}, THURSDAY: {"COD": "38"}}
"""Wrong closes. Wednesday's is restated. Thursday's is corrected with --from-today, so its levels stand."""

ACTIONS = f"""id,date,symbol,type,ratio,amount,shares,iwf
ash-shares,{WEDNESDAY},ASH,shares,,,10200,
ash-split,{THURSDAY},ASH,split,2,,,
bay-iwf,{THURSDAY},BAY,iwf,,,,0.85
cod-dividend,{THURSDAY},COD,dividend,,0.5,,
ash-dividend,{FRIDAY},ASH,dividend,,0.2,,
"""
MAINTENANCE = """
[[maintenance.quarterly.rules]]
change = "shares"
when = { months = [3, 6, 9, 12] }

[[maintenance.quarterly.rules]]
change = "iwf"
when = { months = [3, 6, 9, 12] }
"""

# Friday's times are in seconds from the open.
OPEN = dt.datetime(2024, 3, 15, 13, 30, tzinfo=dt.UTC)
INTERVAL_S, CLOSE_S, LAST_LEVEL_S = 300, 23_400, 24_000
CHECKPOINT_S = 1_800.1
"""Within the grace after a boundary, so a tick of this time stays queued while the feed is silent."""
PARTITIONS = 2
INSTRUCTIONS = (
    (330, "release", "BAY"),
    (630, "override", "DEW", CLOSES[FRIDAY]["DEW"]),
    (930, "rename", "ELM", "ELMX"),
    (1_230, "suspend", "BROAD"),
    (1_230, "suspend", "QUIET"),
    (CHECKPOINT_S, "override", "GUM", "83.3"),
)
"""Each is given once the ticks up to its time are read. The last is not yet in effect at the checkpoint."""
UNANSWERED = (CHECKPOINT_S, "resume", "BROAD")
"""Given after the service has stopped."""


class Tick(NamedTuple):
    at_s: float
    stock: str
    price: str
    close: bool = False

    @property
    def partition(self):
        return SYMBOLS.index(self.stock) % PARTITIONS

    @property
    def message(self):
        symbol = "ELMX" if self.stock == "ELM" and self.at_s > 930 else self.stock
        return {"symbol": symbol, "price": float(self.price), "ts": timestamp(self.at_s), "close": self.close}


def timestamp(at_s):
    return (OPEN + dt.timedelta(seconds=at_s)).isoformat().replace("+00:00", "Z")


def ticks():
    """Friday's ticks in order: one a minute for each stock, with pauses that keep stored state in view.

    BAY jumps and is released. COD jumps and has two held prints at the checkpoint. DEW closes at its
    override, and FIR at the tick that is queued in the checkpoint.
    """
    silent = {"COD": range(31, 36), "DEW": range(10, 390), "FIR": range(30, 390), "GUM": range(30, 41)}
    jumps = {"BAY": (5, 1.33), "COD": (28, 0.73)}
    day = [Tick(CHECKPOINT_S, "FIR", CLOSES[FRIDAY]["FIR"])]
    for number, stock in enumerate(SYMBOLS):
        jump_minute, jump = jumps.get(stock, (0, 1))
        for minute in range(390):
            if minute not in silent.get(stock, ()):
                move = (1 + (minute * (number + 2) % 17 - 8) / 1000) * (jump if minute >= jump_minute else 1)
                price = float(CLOSES[THURSDAY][stock]) * move
                day.append(Tick(60 * minute + 10 + number, stock, f"{price:.2f}"))
        if stock not in ("DEW", "FIR"):
            day.append(Tick(CLOSE_S, stock, CLOSES[FRIDAY][stock], close=True))
    return sorted(day)


def send(rig, some_ticks):
    for partition in range(PARTITIONS):
        if messages := [tick.message for tick in some_ticks if tick.partition == partition]:
            rig.send("ticks", messages, partition)


def write_prices(path, closes):
    rows = (f"{day},{symbol},{close}\n" for day, prices in closes.items() for symbol, close in prices.items())
    path.write_text("date,symbol,close\n" + "".join(rows))


def write_folder(folder, last_day):
    folder.mkdir()
    definitions = (
        f'[[index]]\nid = "{index}"\ncalendar = "XNYS"\nbase_date = {TUESDAY}\nbase_value = 1000\n'
        f'returns = ["price", "total"]\nmaintenance = "quarterly"\nfamily = "NY"\n{keys}\n'
        for index, keys in INDICES.items()
    )
    (folder / "indices.toml").write_text("".join(definitions) + MAINTENANCE)
    securities = (f"{symbol},{SHARES[symbol]},{IWF[symbol]}\n" for symbol in SYMBOLS)
    (folder / "securities.csv").write_text("symbol,shares,iwf\n" + "".join(securities))
    members = (f"{index},{symbol}\n" for index in INDICES for symbol in SYMBOLS)
    (folder / "members.csv").write_text("index,symbol\n" + "".join(members))
    (folder / "actions.csv").write_text(ACTIONS)
    write_prices(folder / "prices.csv", {day: CLOSES[day] for day in CLOSES if day <= last_day})
    return folder
