"""How long prices.csv takes to read: at two sizes, clean and as desks save it, beside a bare CSV loop.

Run `python -m loadtest.readers`. Times are processor time, the least of three runs.
"""

import argparse
import csv
import datetime as dt
import functools
import random
import sys
import tempfile
import time
from collections.abc import Callable
from decimal import Decimal
from pathlib import Path

from indexcalc.files.folder import read_prices
from indexcalc.model.input_errors import ignore
from indexcalc.model.inputs import Daily

DAYS = 252
RUNS = 3
MAX_GROWTH = 15
"""The most that ten times the rows may multiply the time by."""
Price = tuple[dt.date, str, Decimal]


def market(symbols: int) -> list[Price]:
    chance = random.Random(1)
    closes = [chance.lognormvariate(4.5, 1.2) for _ in range(symbols)]
    rows: list[Price] = []
    for offset in range(DAYS):
        day = dt.date(2024, 1, 1) + dt.timedelta(offset)
        closes = [close * chance.gauss(1, 0.02) for close in closes]
        rows += ((day, f"S{number}", Decimal(f"{close:.2f}")) for number, close in enumerate(closes))
    return rows


def clean(rows: list[Price]) -> bytes:
    return (
        "date,symbol,close\n" + "".join(f"{day},{symbol},{close}\n" for day, symbol, close in rows)
    ).encode()


def european(rows: list[Price]) -> bytes:
    """UTF-16, semicolons, decimal commas, thousands, signs, day-first dates, a title and a footer."""
    marks = str.maketrans(",.", ".,")
    lines = (f"{day:%d/%m/%Y};{symbol};{f'{close:,}'.translate(marks)} €\r\n" for day, symbol, close in rows)
    return f"Closes\r\n\r\nDate;Ticker;Close\r\n{''.join(lines)}Source: generated\r\n".encode("utf-16")


def bare_loop(path: Path) -> Daily:
    """The peer: it builds the same result, and tolerates and checks nothing."""
    prices: dict[str, dict[str, Decimal]] = {}
    with path.open(newline="") as stream:
        rows = csv.reader(stream)
        next(rows)
        for day, symbol, close in rows:
            prices.setdefault(day, {})[symbol] = Decimal(close)
    return {dt.date.fromisoformat(day): closes for day, closes in prices.items()}


def seconds(read: Callable[[Path], Daily], path: Path, expected: Daily) -> float:
    times = []
    for _ in range(RUNS):
        start = time.process_time()
        prices = read(path)
        times.append(time.process_time() - start)
        if prices != expected:
            raise SystemExit(f"{path.name} was misread")
        del prices
    return min(times)


def measure(folder: Path, symbols: int) -> dict[str, float]:
    rows = market(symbols)
    (folder / "clean.csv").write_bytes(clean(rows))
    (folder / "european.csv").write_bytes(european(rows))
    del rows
    expected = bare_loop(folder / "clean.csv")
    reader = functools.partial(read_prices, warn=ignore)
    return {
        "bare csv loop, clean": seconds(bare_loop, folder / "clean.csv", expected),
        "indexcalc, clean": seconds(reader, folder / "clean.csv", expected),
        "indexcalc, European": seconds(reader, folder / "european.csv", expected),
    }


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--symbols", type=int, default=250, help="in the smaller file")
    symbols = parser.parse_args().symbols
    with tempfile.TemporaryDirectory() as folder:
        small, large = measure(Path(folder), symbols), measure(Path(folder), symbols * 10)
    rows = symbols * DAYS
    print(f"| Reader, file | {rows:,} rows | {rows * 10:,} rows | Growth | Against the loop |")
    print("|---|---|---|---|---|")
    peer = large["bare csv loop, clean"]
    for name, taken in large.items():
        growth = taken / small[name]
        print(f"| {name} | {small[name]:.3f} s | {taken:.2f} s | {growth:.1f} | {taken / peer:.2f} |")
    linear = all(large[name] <= MAX_GROWTH * small[name] for name in large if name.startswith("indexcalc"))
    return 0 if linear and large["indexcalc, clean"] <= peer else 1


if __name__ == "__main__":
    sys.exit(main())
