"""Defines `indexcalc review`, which proposes an index's additions, deletions and weights."""

import datetime as dt
import sys
from pathlib import Path
from typing import Annotated

import typer

from indexcalc.cli.ledger_options import Reason, open_desk, parse_day, say
from indexcalc.cli.options import Config, Store, warn

_OVERRIDE = "SYMBOL=REASON"


def review(
    index: Annotated[str, typer.Argument(metavar="INDEX", show_default=False)],
    folder: Annotated[
        Path, typer.Argument(metavar="[DIR]", help="A data folder with universe.csv.")
    ] = Path(),
    date: Annotated[
        dt.date | None,
        typer.Option(
            parser=parse_day, metavar="DATE", help="The first review in force on or after this day."
        ),
    ] = None,
    interim: Annotated[
        bool, typer.Option("--interim", help="Run a review between the scheduled ones.")
    ] = False,
    include: Annotated[
        list[str] | None, typer.Option(metavar=_OVERRIDE, help="Add or keep it, whatever the rules say.")
    ] = None,
    exclude: Annotated[
        list[str] | None, typer.Option(metavar=_OVERRIDE, help="Delete it or leave it out.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(help="Where its files go.  [default: reviews/DATE-INDEX]")
    ] = None,
    ledger: Annotated[
        bool, typer.Option("--ledger", help="Take members, prices and actions from the ledger, not from DIR.")
    ] = False,
    approve: Annotated[bool, typer.Option("--approve", help="Queue the changes in the ledger.")] = False,
    append: Annotated[bool, typer.Option("--append", help="Add the changes to DIR's actions.csv.")] = False,
    withdraw: Annotated[
        bool, typer.Option("--withdraw", help="Cancel the changes that --approve has queued for it.")
    ] = False,
    reason: Reason = "",
    store: Store = None,
    config: Config = None,
) -> None:
    """Screen an index's candidates, and propose its additions, deletions and weights.

    Nothing changes without --approve, --append or --withdraw.

    Example: indexcalc review STCH10 my-data --exclude "ABC=takeover pending" --approve
    """
    from indexcalc.desk import reviews
    from indexcalc.files.actions_csv_writer import append_actions
    from indexcalc.files.folder import DEFINITIONS, read_folder
    from indexcalc.files.review_writer import review_folder, write_review
    from indexcalc.files.universe_reader import read_universe
    from indexcalc.model.input_errors import ignore
    from indexcalc.review.preview import review_index
    from indexcalc.review.report import summary

    if append and (approve or ledger):
        raise typer.BadParameter("--append is for a folder alone: it does not go with --approve or --ledger")
    if withdraw and (approve or append or include or exclude):
        raise typer.BadParameter("--withdraw goes alone: run the review again afterwards")
    overrides = {"include": _reasons(include), "exclude": _reasons(exclude)}
    no_folder = folder == Path() and not append and not Path(DEFINITIONS).exists()
    from_ledger = ledger or approve or withdraw or no_folder
    desk = open_desk(config, store) if from_ledger else None
    inputs = reviews.ledger_inputs(desk, index) if desk else read_folder(folder, warn)
    universe = read_universe(folder, inputs.indices, warn)
    warn_of_review = ignore if withdraw else warn
    preview = review_index(inputs, universe, index, warn_of_review, date=date, interim=interim, **overrides)
    if desk and withdraw:
        reviews.withdraw(desk, preview, reason)
        say(f"Cancelled {len(preview.approved)} actions of {preview.proposal.dates.effective}.")
        desk.publish_files()
        return
    out, actions = out or review_folder(preview), preview.proposal.actions
    write_review(preview, out)
    sys.stdout.write(summary(preview))
    say(f"The candidates, announcement, pro-forma constituents and actions are in {out}.")
    if desk and approve:
        receipts = reviews.approve(desk, preview, reason)
        say(f"Queued {sum(receipt.state in ('queued', 'amended') for receipt in receipts)} actions.")
        desk.publish_files()
    elif append:
        reviews.refuse_preview(preview)
        say(f"Added {len(actions)} actions to {append_actions(folder, actions)}.")
    elif actions:
        say("Nothing has changed: --approve queues the actions in the ledger, and --append adds them to DIR.")


def _reasons(texts: list[str] | None) -> dict[str, str]:
    return {symbol.strip(): reason for symbol, _, reason in (text.partition("=") for text in texts or ())}
