"""The closing job on 10,000 indices, beside a bare Decimal multiply-and-add over the same members.

Run `python -m loadtest.closes`. Times are processor time.
"""

import argparse
import datetime as dt
import random
import sys
import tempfile
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from operator import mul
from pathlib import Path
from typing import TypeVar

from pydantic import SecretStr

from indexcalc.closing.history import Chain
from indexcalc.desk import Desk
from indexcalc.model.action import Action
from indexcalc.model.book import Book
from indexcalc.model.calendar import Calendar, Exchange
from indexcalc.model.index_definition import IndexDefinition
from indexcalc.model.input_errors import ignore
from indexcalc.model.inputs import Daily, Inputs, Member
from indexcalc.model.precision import precise
from indexcalc.model.security import Figures, Security
from indexcalc.settings import Settings

T = TypeVar("T")
FIRST_DAY = dt.date(2014, 1, 2)
MUST, AIM = 30, 10
"""Times the bare loop."""


@dataclass(frozen=True)
class CloseTimes:
    """In seconds."""

    bare: float
    """One Decimal multiply and add for each member of each index."""
    path: float
    """Levels, the night's actions, divisors and the next book, in memory."""
    job: float
    """The same as the service does it: read the prices, check, commit to SQLite and fill the outbox."""
    files: float
    """The daily files, which are written after the close is out."""
    adjusted: int
    """Indices whose divisor or index shares the night's actions changed."""


def timed(work: Callable[[], T]) -> tuple[float, T]:
    start = time.process_time()
    result = work()
    return time.process_time() - start, result


def trading_days(count: int) -> list[dt.date]:
    calendar, days = Calendar([Exchange("XNYS", ())]), [FIRST_DAY]
    while len(days) < count:
        days.append(calendar.after(days[-1]))
    return days


def random_walks(symbols: list[str], days: list[dt.date], chance: random.Random) -> Daily:
    closes = [chance.uniform(50, 500) for _ in symbols]
    prices = {}
    for day in days:
        closes = [close * chance.gauss(1, 0.01) for close in closes]
        prices[day] = {s: Decimal(f"{close:.2f}") for s, close in zip(symbols, closes, strict=True)}
    return prices


def market(indices: int, members: int, securities: int) -> Inputs:
    """Three days. Each night 1.5% of the securities pay, 0.25% change their shares and 0.05% split."""
    chance, days = random.Random(1), trading_days(4)
    symbols = [f"S{number}" for number in range(securities)]
    prices = {day: dict(closes) for day, closes in random_walks(symbols, days[:3], chance).items()}
    actions = []
    for day in days[1:]:
        for symbol in chance.sample(symbols, securities * 15 // 1000):
            actions.append(Action(day, symbol, "dividend", amount=Decimal("0.35")))
        for symbol in chance.sample(symbols, securities // 400):
            actions.append(Action(day, symbol, "shares", shares=Decimal(chance.randrange(10**7, 10**10))))
        for symbol in chance.sample(symbols, securities // 2000):
            actions.append(Action(day, symbol, "split", ratio=Fraction(2)))
            for later in (later for later in prices if later >= day):
                prices[later][symbol] /= 2
    names = [f"I{number:05}" for number in range(indices)]
    rules = {"calendar": "XNYS", "base_date": FIRST_DAY, "base_value": 1000, "returns": ["price", "total"]}
    return Inputs(
        indices=tuple(IndexDefinition.model_validate({"id": name, **rules}) for name in names),
        securities=tuple(
            Security(symbol, figures=Figures(Decimal(chance.randrange(10**7, 10**10)), Decimal("0.85")))
            for symbol in symbols
        ),
        members=tuple(Member(name, symbol) for name in names for symbol in chance.sample(symbols, members)),
        prices=prices,
        actions=tuple(actions),
    )


@precise
def bare_close(book: Book, closes: Mapping[str, Decimal]) -> tuple[float, dict[str, Decimal]]:
    """The peer's best time of three, and its price levels. Looking the prices up is not in its time."""
    pairs = [([closes[s] for s in own.shares], list(own.shares.values())) for own in book.baskets.values()]
    taken, values = min(timed(lambda: [sum(map(mul, *own)) for own in pairs]) for _ in range(3))
    baskets = zip(book.baskets.items(), values, strict=True)
    return taken, {name: value / basket.divisors["USD"] for (name, basket), value in baskets}


def measure(indices: int = 10_000, members: int = 200, securities: int = 20_000) -> CloseTimes:
    """Closes the third day, and checks every price level against the peer's."""
    inputs = market(indices, members, securities)
    *_, loaded, day = inputs.prices
    with tempfile.TemporaryDirectory() as folder:
        desk = Desk(Settings(store=SecretStr(f"sqlite:///{folder}/ledger.db"), files=Path(folder, "files")))
        desk.load(inputs, loaded)
        reference, book = desk.reference(), desk.book("XNYS")
        assert book
        bare, expected = bare_close(book, inputs.prices[day])
        chain = Chain(reference, reference.families["XNYS"], inputs.prices, {}, ignore)
        path, following = timed(lambda: chain.open(chain.close(book)))
        job, outcome = timed(lambda: desk.close("XNYS", day))
        files, _ = timed(desk.publish_files)
    found = {row.index: row.level for row in outcome.levels if row.kind == "price"}
    if outcome.state != "closed" or any(abs(found[i] / expected[i] - 1) > 1e-30 for i in expected):
        raise SystemExit(f"the close is wrong: {outcome.state} {outcome.reasons}")
    return CloseTimes(bare, path, job, files, len({item.index for item in following.adjustments}))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--indices", type=int, default=10_000)
    times = measure(parser.parse_args().indices)
    print(f"The night's actions adjust {times.adjusted:,} indices.\n")
    print("| Work | Seconds | Times the bare loop |\n|---|---|---|")
    for name, taken in (
        ("Bare Decimal loop", times.bare),
        ("The close and the next book, in memory", times.path),
        (f"The closing job, with the ledger (must {MUST}, aim {AIM})", times.job),
        ("The daily files", times.files),
    ):
        print(f"| {name} | {taken:.2f} | {taken / times.bare:.1f} |")
    return times.job > MUST * times.bare


if __name__ == "__main__":
    sys.exit(main())
