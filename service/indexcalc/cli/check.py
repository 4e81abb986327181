"""Defines `indexcalc check`, which validates a data folder."""

from typing import Annotated

import typer

from indexcalc.cli.options import Folder, warn


def check(
    folder: Folder,
    strict: Annotated[bool, typer.Option("--strict", help="Exit 2 on warnings too.")] = False,
) -> None:
    """Report every error in a data folder, and warn of what is legal but suspect. Stores nothing.

    Example: indexcalc check my-indices
    """
    from indexcalc.files.folder_check import check_folder

    warnings: set[str] = set()

    def warn_once(warning: str) -> None:
        if warning not in warnings:
            warnings.add(warning)
            warn(warning)

    inputs = check_folder(folder, warn_once)
    closes = sum(map(len, inputs.prices.values()))
    print(
        f"No faults. Warnings: {len(warnings):,}. Indices: {len(inputs.indices):,}. "
        f"Securities: {len(inputs.securities):,}. Actions: {len(inputs.actions):,}. "
        f"Closes: {closes:,}, from {min(inputs.prices)} to {max(inputs.prices)}."
    )
    if strict and warnings:
        raise typer.Exit(2)
