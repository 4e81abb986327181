"""Closing levels as the CSV that `calc` and `history` print."""

from collections.abc import Iterable

from indexcalc.files.spreadsheet import print_csv
from indexcalc.model.book import ClosingLevel
from indexcalc.model.numbers import rounded, shown_divisor

HEADER = ("date", "index", "return", "currency", "level", "divisor")


def print_levels(levels: Iterable[ClosingLevel], decimals: int, *, revisions: bool = False) -> None:
    rows = (
        (
            *(row.date, row.index, row.kind, row.currency),
            *(rounded(row.level, decimals), shown_divisor(row.divisor, decimals)),
            *([row.revision] if revisions else []),
        )
        for row in levels
    )
    print_csv((*HEADER, "revision") if revisions else HEADER, rows)
