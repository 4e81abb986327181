"""Defines `indexcalc init`, which writes a starter data folder."""

import sys
import time
from pathlib import Path
from typing import Annotated

import typer

from indexcalc.model.suggested_commands import command


def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A new or empty folder.", show_default=False)],
    calendar: Annotated[str, typer.Option(help="An exchange's MIC. 24/7 never shuts.")] = "24/7",
) -> None:
    """Write a starter data folder: two indices on generated companies, with closes up to yesterday.

    Example: indexcalc init my-index --calendar XNYS
    """
    from indexcalc.sample.starter_folder import write_starter

    write_starter(folder, calendar, time.time_ns())
    print(f"Wrote {folder}, with generated data. Next: {command('calc', folder)}", file=sys.stderr)
