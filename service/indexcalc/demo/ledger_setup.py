"""Fills the demo's ledger, and makes the actions that the demo queues while it runs."""

import datetime as dt
from dataclasses import replace
from decimal import Decimal
from fractions import Fraction

from indexcalc.desk import Desk
from indexcalc.model.action import Action
from indexcalc.model.book import Book
from indexcalc.sample import generate_market

# Fixed, so that neither today's date nor the end of a shipped calendar can matter. All exchanges trade
# on the two days after the history.
BASE_DATE, LAST_LOADED = dt.date(2025, 1, 21), dt.date(2025, 2, 24)
FIRST_DAY, SECOND_DAY = dt.date(2025, 2, 25), dt.date(2025, 2, 26)
SECURITIES, SEED = 240, 7
LOWEST_BASE = Decimal(1000)
FLAGSHIPS = {
    "sp-citic": "CSSP300",
    "sp-us": "SPX",
    "sp-adr": "SPADR",
    "citi-dr": "CLDRWXUS",
    "sp-china10": "STCH10",
}


def load_history(desk: Desk) -> None:
    inputs = generate_market(SECURITIES, BASE_DATE, LAST_LOADED, seed=SEED).inputs
    # A month after a base of 10, two decimals would hardly move.
    indices = (i.model_copy(update={"base_value": max(i.base_value, LOWEST_BASE)}) for i in inputs.indices)
    desk.load(replace(inputs, indices=tuple(indices)), what="load the demo")


def overnight_actions(desk: Desk) -> list[Action]:
    """Returns two splits and a change of member for the second day, and a dividend for a later one."""
    reference, us, china = desk.reference(), desk.book("sp-us"), desk.book("sp-citic")
    assert us and china

    def by_size(book: Book, index: str) -> list[str]:
        shares = book.baskets[index].shares
        ranked = sorted(shares, key=lambda security: shares[security] * book.prices[security], reverse=True)
        return [reference.symbol(security, FIRST_DAY) for security in ranked]

    large, middle = by_size(us, "SPX"), by_size(us, "MID")
    return [
        Action(SECOND_DAY, large[0], "split", ratio=Fraction(2)),
        Action(SECOND_DAY, by_size(china, "CSSP300")[0], "split", ratio=Fraction(2)),
        Action(SECOND_DAY, large[-1], "delete", index="SPX", announced=FIRST_DAY),
        Action(SECOND_DAY, middle[0], "add", index="SPX", announced=FIRST_DAY),
        Action(dt.date(2025, 3, 14), large[1], "dividend", amount=Decimal("0.25")),
    ]
