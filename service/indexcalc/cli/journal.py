"""`indexcalc journal`."""

from dataclasses import astuple
from typing import Annotated

import typer

from indexcalc.cli.ledger_options import open_desk
from indexcalc.cli.options import Config, Store


def journal(
    last: Annotated[
        int | None, typer.Option(min=1, max=10**9, help="This many of the newest entries.")
    ] = None,
    store: Store = None,
    config: Config = None,
) -> None:
    """Print who did what to the ledger, when and why, as CSV.

    Example: indexcalc journal > journal.csv
    """
    from indexcalc.files.safe_csv import print_csv
    from indexcalc.ledger.journal import entries

    with open_desk(config, store).ledger.reading() as connection:
        print_csv(("entry", "at", "who", "what", "why"), map(astuple, entries(connection, last)))
