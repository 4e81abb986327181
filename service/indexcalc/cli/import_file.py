"""Defines `indexcalc import`, which turns a vendor's download into a data folder."""

from pathlib import Path
from typing import Annotated

import typer

from indexcalc.cli.options import warn


def import_file(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A vendor's download.", show_default=False)],
    into: Annotated[Path, typer.Option(metavar="DIR", help="The data folder, which is created if need be.")],
    index: Annotated[
        str | None, typer.Option(metavar="ID", help="The index that the file's securities make up.")
    ] = None,
) -> None:
    """Turn a vendor's download into tables of a data folder, and say what is still missing.

    It reads iShares and SPDR holdings, CSI weights and member lists, NetEase quotes, ECB rates, Quandl
    prices and NYSE TAQ trades.

    Example: indexcalc import IVV_holdings.csv --into ivv
    """
    from indexcalc.files.vendors.importer import import_download

    for line in import_download(file, into, index, warn):
        print(line)
