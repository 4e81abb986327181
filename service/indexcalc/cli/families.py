"""Defines `indexcalc families`, which lists the shipped index families."""

import sys
from typing import Annotated

import typer

COLUMNS = ("family", "index", "return", "currency", "ticker", "base_date", "base_value", "interval")


def families(
    show: Annotated[
        str | None, typer.Option(metavar="NAME", help="Print this family's TOML, to copy and change.")
    ] = None,
) -> None:
    """List the series of the shipped index families, as CSV.

    Example: indexcalc families | grep sp-adr
    """
    from indexcalc.files.definitions import shipped_definitions
    from indexcalc.files.safe_csv import print_csv
    from indexcalc.files.shipped_families import shipped_names, shipped_text

    if show is not None:
        sys.stdout.write(shipped_text(show))
        return
    rows = (
        (
            name,
            index.id,
            *series,
            index.ticker(series),
            index.base_date,
            index.first_level(series),
            index.interval,
        )
        for name in shipped_names()
        for index in shipped_definitions(name)
        for series in index.series
    )
    print_csv(COLUMNS, rows)
