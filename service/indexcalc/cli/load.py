"""`indexcalc load`."""

import datetime as dt
from typing import Annotated

import typer

from indexcalc.cli.desk import Files, day, known_symbols, open_desk, say
from indexcalc.cli.options import Config, Folder, Store, warn
from indexcalc.cli.progress import showing_progress


def load(
    folder: Folder,
    until: Annotated[
        dt.date | None, typer.Option(parser=day, metavar="DATE", help="The last day to close.")
    ] = None,
    store: Store = None,
    files: Files = None,
    config: Config = None,
) -> None:
    """Take a data folder, or additions to it, into the ledger, and close the days that it has prices for.

    Example: indexcalc load my-index --until 2024-06-28
    """
    from indexcalc.files.folder import read_folder

    desk = open_desk(config, store, files, create=True)
    with showing_progress(f"Reading {folder}"):
        inputs = read_folder(folder, warn, partial=True, symbols=known_symbols(config, store))
        loaded = desk.load(inputs, until, f"load {folder}")
        desk.publish_files()
    if not loaded.rows and not any(loaded.days.values()):
        say("Nothing is new.")
    for name, status in desk.status().families.items():
        days = loaded.days.get(name, 0)
        closed = f"closed {days} day{'s' * (days != 1)}; " if days else ""
        say(f"{name}: {closed}the last close is {status.last_close or 'still to come'}")
