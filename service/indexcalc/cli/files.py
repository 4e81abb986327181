"""Defines `indexcalc files`, which writes a closed day's daily files."""

import datetime as dt
from typing import Annotated

import typer

from indexcalc.cli.ledger_options import Files, open_desk, parse_day
from indexcalc.cli.options import Config, Store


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
    for folder in open_desk(config, store, files).write_files_of(date):
        print(folder)
