"""`indexcalc files`."""

import datetime as dt
from typing import Annotated

import typer

from indexcalc.cli.desk import Files, day, open_desk
from indexcalc.cli.options import Config, Store
from indexcalc.model.faults import Fault, InputError


def files(
    date: Annotated[
        dt.date | None, typer.Argument(parser=day, metavar="[DATE]", help="[default: the last close]")
    ] = None,
    store: Store = None,
    files: Files = None,
    config: Config = None,
) -> None:
    """Write a closed day's daily files, if they are not there, and print their folders.

    Example: indexcalc files 2024-06-28
    """
    from indexcalc.app.desk.publishing import publish
    from indexcalc.ledger import closes

    desk = open_desk(config, store, files)
    with desk.ledger.reading() as connection:
        reference = desk.stored(connection).reference
        editions = [found for name in reference.families if (found := closes.edition(connection, name, date))]
        if not editions:
            raise InputError(Fault("files", f"the ledger has no close{f' on {date}' if date else ''}"))
        for edition in editions:
            print(publish(connection, reference, edition, desk.settings.files))
