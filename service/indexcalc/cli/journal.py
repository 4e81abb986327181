"""Defines `indexcalc journal`, which prints the ledger's audit trail."""

from typing import Annotated

import typer

from indexcalc.cli.ledger_options import open_desk
from indexcalc.cli.options import Config, Store


def journal(
    last: Annotated[
        int | None, typer.Option(min=1, max=10**9, help="Print only this many of the newest entries.")
    ] = None,
    store: Store = None,
    config: Config = None,
) -> None:
    """Print who did what to the ledger, when and why, as CSV.

    Example: indexcalc journal > journal.csv
    """
    from indexcalc.desk.queries import journal_entries
    from indexcalc.files.safe_csv import print_csv

    entries = journal_entries(open_desk(config, store), last)
    print_csv(("entry", "at", "who", "what", "why"), ((e.id, e.at, e.who, e.what, e.why) for e in entries))
