"""The fault run's securities, indices and settings, and their data folder."""

import datetime as dt
import random
import time
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

STEP_MS = 200
"""Each source makes one batch of ticks this often."""
INTERVAL_MS, GRACE_MS, STALE_MS = 2_000, 1_000, 5_000
SETTINGS = {"grace_ms": GRACE_MS, "stale_s": STALE_MS / 1000, "live_decimals": 10, "tick_partitions": 4}
SPLIT_RATIO = 10
RATE, BASE_RATE = "EURUSD", 1.25


class Source(NamedTuple):
    """One producer of ticks. Its `ts` never goes back."""

    partition: int
    offset_ms: int
    """From a whole step, so that there are ticks just before, on and just after every boundary."""


SOURCES = {
    "first": Source(0, 0),
    "second": Source(0, 1),
    "third": Source(1, -1),
    "euro": Source(2, 0),
    "fx": Source(3, 0),
    "early": Source(1, 100),
    "lost": Source(2, 100),
}


class Index(NamedTuple):
    family: str
    sources: tuple[str, ...]
    """All their securities are its members."""
    continuous: bool = False


MAIN = {
    "ALL": Index("main", ("first", "second", "third", "euro"), continuous=True),
    "BROAD": Index("main", ("first", "second", "third", "euro")),
    "DOLLAR": Index("main", ("first", "second")),
}
EARLY = {"SOUND": Index("sound", ("early",)), "SILENT": Index("silent", ("early", "lost"))}
"""Their session ends as the run begins, so that the deadline, ten minutes later, falls within it."""
MAIN_CALENDAR, EARLY_CALENDAR = "24/7", "24/5"


class Security(NamedTuple):
    symbol: str
    source: str
    shares: int
    close: float
    """The previous close, as the ledger has it."""
    ratio: int = 1
    """Of a split that takes effect today, and that the ledger lacks."""

    @property
    def currency(self) -> str:
        return "EUR" if self.source == "euro" else "USD"


def now_ms() -> int:
    return time.time_ns() // 1_000_000


def clock(time_ms: float) -> str:
    return f"{dt.datetime.fromtimestamp(time_ms / 1000, dt.UTC):%H:%M:%S.%f}"[:-3]


class Market:
    """Today's market. `splits` securities have a split that is not in the ledger, and do not trade yet."""

    def __init__(self, seed: int, splits: int, *, early: bool) -> None:
        rng = random.Random(seed)
        self.today = dt.datetime.now(dt.UTC).date()
        self.indices = MAIN | (EARLY if early else {})
        sources = dict.fromkeys(source for index in self.indices.values() for source in index.sources)
        names = [(f"{source.upper()}{number}", source, 1) for source in sources for number in range(30)]
        names += [(f"SPLIT{number}", "euro", SPLIT_RATIO) for number in range(splits)]
        self.securities = [
            Security(symbol, source, rng.randrange(20_000, 100_000), rng.randrange(100, 500), ratio)
            for symbol, source, ratio in names
        ]
        self.sources = [*sources, "fx"]

    def of(self, *sources: str) -> list[Security]:
        return [security for security in self.securities if security.source in sources]

    def base_date(self, index: str) -> dt.date:
        after_weekend = index in EARLY and self.today.weekday() == 0
        return self.today - dt.timedelta(days=3 if after_weekend else 1)

    def definitions(self, interval_s: int, base_value: int = 1000) -> str:
        """Returns indices.toml. A deadline before the close stands for the earliest: ten minutes after."""
        return "".join(
            f'[[index]]\nid = "{name}"\nfamily = "{index.family}"\ndeadline = 00:00:01\n'
            f'calendar = "{MAIN_CALENDAR if name in MAIN else EARLY_CALENDAR}"\n'
            f"base_date = {self.base_date(name)}\nbase_value = {base_value}\n"
            f'interval = "{"continuous" if index.continuous else f"{interval_s}s"}"\n\n'
            for name, index in self.indices.items()
        )

    def write_folder(self, folder: Path, interval_s: int, base_value: int = 1000) -> Path:
        members = [(name, s) for name, index in self.indices.items() for s in self.of(*index.sources)]
        prices = {(self.base_date(name), s.symbol, s.close) for name, s in members}
        securities = ((s.symbol, s.shares, s.currency) for s in self.securities)
        write_table(folder / "securities.csv", "symbol,shares,currency", securities)
        write_table(folder / "members.csv", "index,symbol", ((name, s.symbol) for name, s in members))
        write_table(folder / "prices.csv", "date,symbol,close", sorted(prices))
        write_table(
            folder / "fx.csv", "date,currency,per_usd", [(self.base_date("ALL"), "EUR", 1 / BASE_RATE)]
        )
        (folder / "indices.toml").write_text(self.definitions(interval_s, base_value))
        return folder


def write_table(file: Path, header: str, rows: Iterable[Iterable[object]]) -> Path:
    file.parent.mkdir(exist_ok=True)
    file.write_text("".join(f"{line}\n" for line in (header, *(",".join(map(str, row)) for row in rows))))
    return file
