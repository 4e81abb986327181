"""`indexcalc history`."""

import datetime as dt
from typing import Annotated

import typer

from indexcalc.cli.ledger_options import open_desk, parse_day
from indexcalc.cli.options import Config, Decimals, Store
from indexcalc.model.input_errors import Fault, InputError


def history(
    decimals: Decimals = 2,
    index: Annotated[str | None, typer.Option(help="This index alone.")] = None,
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
    from indexcalc.files.levels_csv import print_levels
    from indexcalc.ledger import closes
    from indexcalc.model.book import ClosingLevel, Withdrawal

    desk = open_desk(config, store)
    if index is not None and index not in desk.reference().indices:
        raise InputError(Fault("--index", f"the ledger has no index {index}"))
    with desk.ledger.reading() as connection:
        levels = closes.published(connection, index=index, first=first, last=last, revisions=revisions)
        withdrawals = [
            row
            for row in (closes.withdrawals(connection) if revisions else ())
            if index in (None, row.index) and (first or row.date) <= row.date <= (last or row.date)
        ]
    rows: list[ClosingLevel | Withdrawal] = [*levels, *withdrawals]
    rows.sort(key=lambda row: (closes.key_of(row), row.revision))
    print_levels(rows, decimals, revisions=revisions)
