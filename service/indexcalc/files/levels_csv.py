"""Prints closing levels as CSV, for `calc` and `history`."""

from collections.abc import Iterable

from indexcalc.files.safe_csv import print_csv
from indexcalc.model.book import ClosingLevel, Withdrawal
from indexcalc.model.precision import rounded, shown_divisor

HEADER = ("date", "index", "return", "currency", "level", "divisor")


def print_levels(
    levels: Iterable[ClosingLevel | Withdrawal], decimals: int, *, revisions: bool = False
) -> None:
    """Prints a row for each level. A withdrawal has a blank level and divisor."""
    rows = (
        (
            *(row.date, row.index, row.kind, row.currency),
            *(
                (rounded(row.level, decimals), shown_divisor(row.divisor, decimals))
                if isinstance(row, ClosingLevel)
                else (None, None)
            ),
            *([row.revision] if revisions else []),
        )
        for row in levels
    )
    print_csv((*HEADER, "revision") if revisions else HEADER, rows)
