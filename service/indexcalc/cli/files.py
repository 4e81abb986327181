"""`indexcalc files`."""

import datetime as dt
from typing import Annotated

import typer

from indexcalc.cli.ledger_options import Files, open_desk, parse_day
from indexcalc.cli.options import Config, Store, warn
from indexcalc.model.input_errors import Fault, InputError


def files(
    date: Annotated[
        dt.date | None, typer.Argument(parser=parse_day, metavar="[DATE]", help="[default: the last close]")
    ] = None,
    store: Store = None,
    files: Files = None,
    config: Config = None,
) -> None:
    """Write a closed day's daily files, if they are not there, and print their folders.

    Example: indexcalc files 2024-06-28
    """
    from indexcalc.desk.daily_files import write_files
    from indexcalc.ledger import closes

    desk = open_desk(config, store, files)
    with desk.ledger.reading() as connection:
        reference = desk.stored_inputs(connection).reference
        found = (
            closes.newest_edition(connection, name, date) if date else closes.edition(connection, name)
            for name in reference.families
        )
        editions = list(filter(None, found))
        if not editions:
            raise InputError(Fault("files", f"the ledger has no close{f' on {date}' if date else ''}"))
        for edition in editions:
            if edition.withdrawn:
                warn(f"the close of {edition.family} on {edition.date} has been withdrawn")
            print(write_files(connection, reference, edition, desk.settings.files))
