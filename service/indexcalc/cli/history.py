"""Defines `indexcalc history`, which prints the ledger's closes."""

import datetime as dt
from typing import Annotated

import typer

from indexcalc.cli.ledger_options import open_desk, parse_day
from indexcalc.cli.options import Config, Decimals, Store
from indexcalc.model.input_errors import Fault, InputError


def history(
    decimals: Decimals = 2,
    index: Annotated[str | None, typer.Option(help="Only this index.")] = None,
    first: Annotated[dt.date | None, typer.Option("--from", parser=parse_day, metavar="DATE")] = None,
    last: Annotated[dt.date | None, typer.Option("--to", parser=parse_day, metavar="DATE")] = None,
    revisions: Annotated[
        bool, typer.Option("--revisions", help="Every revision, with its number. A withdrawal has no level.")
    ] = False,
    store: Store = None,
    config: Config = None,
) -> None:
    """Print the ledger's closes, in the format of calc.

    Example: indexcalc history --index TECH3 --from 2024-06-01
    """
    from indexcalc.desk import queries
    from indexcalc.files.levels_csv import print_levels

    desk = open_desk(config, store)
    if index is not None and index not in desk.reference().indices:
        raise InputError(Fault("--index", f"the ledger has no index {index}"))
    read = queries.all_revisions if revisions else queries.published_levels
    print_levels(read(desk, index, first, last), decimals, revisions=revisions)
