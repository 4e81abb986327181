"""A generated New York day for the fault run, and its levels by a naive calculation."""

import datetime as dt
from collections.abc import Iterator
from pathlib import Path

import numpy as np

SECURITIES = 300
INTERVAL_INDICES = ("BROAD", "NARROW")
BASE, DAY = "2024-03-01", "2024-03-04"
OPEN_MS = int(dt.datetime(2024, 3, 4, 14, 30, tzinfo=dt.UTC).timestamp()) * 1000
SESSION_MS, AFTER_CLOSE_MS, INTERVAL_MS = 23_400_000, 600_000, 15_000


class TradingDay:
    """Prices are in cents. The last tick of each security is its official close."""

    def __init__(self, ticks: int, seed: int) -> None:
        dice = np.random.default_rng(seed)
        self.members = {"ALL": range(SECURITIES), "BROAD": range(200), "NARROW": range(180, 230)}
        self._shares = dice.integers(1_000, 100_000, SECURITIES)
        self._base = dice.integers(2_000, 50_000, SECURITIES)
        self._security = np.concatenate([dice.integers(0, SECURITIES, ticks), np.arange(SECURITIES)])
        self._ms = np.concatenate(
            [np.sort(dice.integers(0, SESSION_MS, ticks)), np.full(SECURITIES, SESSION_MS)]
        )
        self._cents = (self._base[self._security] * dice.uniform(0.95, 1.05, len(self))).astype(np.int64)

    def __len__(self) -> int:
        return len(self._security)

    def records(self) -> Iterator[tuple[bytes, bytes]]:
        for security, ms, cents in zip(self._security, self._ms, self._cents, strict=True):
            close = b',"close":true' if ms == SESSION_MS else b""
            tick = b'{"symbol":"S%d","price":%.2f,"ts":%d%b}' % (security, cents / 100, OPEN_MS + ms, close)
            yield b"S%d" % security, tick

    def levels(self, index: str) -> dict[str, float]:
        """At each 15 seconds, by `ts`."""
        boundaries = np.arange(0, SESSION_MS + AFTER_CLOSE_MS + 1, INTERVAL_MS)
        value, base_value = np.zeros(len(boundaries), np.int64), 0
        for security in self.members[index]:
            own = self._security == security
            prices = np.concatenate([[self._base[security]], self._cents[own]])
            value += prices[self._ms[own].searchsorted(boundaries, "right")] * self._shares[security]
            base_value += int(self._base[security] * self._shares[security])
        times = (dt.datetime.fromtimestamp((OPEN_MS + ms) // 1000, dt.UTC) for ms in boundaries.tolist())
        return {
            f"{t:%Y-%m-%dT%H:%M:%S}Z": 1000 * v / base_value
            for t, v in zip(times, value.tolist(), strict=True)
        }

    def write_folder(self, folder: Path) -> Path:
        folder.mkdir()
        definition = (
            '[[index]]\nid = "{}"\ncalendar = "XNYS"\nbase_date = {}\nbase_value = 1000\ninterval = "{}"\n'
        )
        definitions = (
            definition.format(index, BASE, "15s" if index in INTERVAL_INDICES else "continuous")
            for index in self.members
        )
        (folder / "indices.toml").write_text("".join(definitions))
        shares = (f"S{number},{count}\n" for number, count in enumerate(self._shares))
        (folder / "securities.csv").write_text("symbol,shares\n" + "".join(shares))
        members = (f"{index},S{number}\n" for index, numbers in self.members.items() for number in numbers)
        (folder / "members.csv").write_text("index,symbol\n" + "".join(members))
        (folder / "prices.csv").write_text("date,symbol,close\n" + _closes(BASE, self._base.tolist()))
        return folder

    def add_closes(self, folder: Path) -> None:
        with (folder / "prices.csv").open("a") as prices:
            prices.write(_closes(DAY, self._cents[-SECURITIES:].tolist()))


def _closes(day: str, cents: list[int]) -> str:
    return "".join(f"{day},S{number},{price / 100:.2f}\n" for number, price in enumerate(cents))
