"""Defines `indexcalc reopen`, which withdraws closes that were made by mistake."""

import datetime as dt
from typing import Annotated

import typer

from indexcalc.cli.ledger_options import (
    DryRun,
    Files,
    Publish,
    Reason,
    open_desk,
    parse_day,
    publish_results,
    say,
)
from indexcalc.cli.options import Config, Decimals, Store


def reopen(
    date: Annotated[
        dt.date,
        typer.Argument(
            parser=parse_day, metavar="DATE", help="The first day to withdraw.", show_default=False
        ),
    ],
    reason: Reason,
    family: Annotated[str | None, typer.Option(help="Only this family, or this index's family.")] = None,
    dry_run: DryRun = False,
    publish: Publish = None,
    decimals: Decimals = 2,
    store: Store = None,
    files: Files = None,
    config: Config = None,
) -> None:
    """Withdraw the closes from a day on, which were made by mistake, and print them.

    Example: indexcalc reopen 2024-06-10 --reason "Closed on a file with the wrong date"
    """
    from indexcalc.desk.reopen import withdraw_closes
    from indexcalc.files.levels_csv import print_levels

    desk = open_desk(config, store, files)
    reopened = withdraw_closes(desk, date, family, reason, dry_run=dry_run)
    if not dry_run:
        publish_results(desk, publish)
    print_levels(sorted(level for result in reopened for level in result.levels), decimals, revisions=True)
    for result in reopened:
        days = (
            f"{result.days[0]} to {result.days[-1]}, {len(result.days)} days"
            if result.days[1:]
            else result.days[0]
        )
        verb = "would withdraw" if dry_run else "withdrew"
        say(f"{result.family}: {verb} {days}; the last close that stands is {result.last_close}")
        if result.loaded_values:
            say(f"  Loaded prices and rates go too ({result.loaded_values}). Load the right ones again.")
