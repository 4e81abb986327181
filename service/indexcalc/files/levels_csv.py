"""Closing levels as the CSV that `calc` and `history` print."""

from collections.abc import Iterable

from indexcalc.files.safe_csv import print_csv
from indexcalc.model.book import ClosingLevel, Withdrawal
from indexcalc.model.precision import rounded, shown_divisor

HEADER = ("date", "index", "return", "currency", "level", "divisor")


def print_levels(
    levels: Iterable[ClosingLevel | Withdrawal], decimals: int, *, revisions: bool = False
) -> None:
    """A withdrawal is a row with no level and no divisor."""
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
