"""What the commands that work on the ledger share."""

import datetime as dt
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from indexcalc.cli.options import warn
from indexcalc.model.calendar import parse_date
from indexcalc.model.faults import InputError

if TYPE_CHECKING:
    from indexcalc.app.desk import Desk


def day(text: str) -> dt.date:
    try:
        return parse_date(text)
    except ValueError as error:
        raise typer.BadParameter(str(error)) from None


Reason = Annotated[str, typer.Option(help="Why, for the journal.", show_default=False)]
Files = Annotated[Path | None, typer.Option(help="Where the daily files go.  [default: indexcalc-files]")]
DryRun = Annotated[bool, typer.Option("--dry-run", help="Show what would happen, and change nothing.")]


Publish = Annotated[
    bool | None,
    typer.Option(
        "--publish/--no-publish",
        help="Send close messages now, not leave them to the service.  [default: if INDEXCALC_KAFKA is set]",
        show_default=False,
    ),
]
PUBLISH_TIMEOUT_S = 15


def open_desk(
    config: Path | None, store: str | None, files: Path | None = None, *, create: bool = False
) -> "Desk":
    from indexcalc.app.desk import Desk
    from indexcalc.app.settings import read_settings

    said: set[str] = set()

    def warn_once(message: str) -> None:
        if message not in said:
            said.add(message)
            warn(message)

    return Desk(read_settings(config, store=store, files=files), warn_once, create=create)


def known_symbols(config: Path | None, store: str | None) -> set[str]:
    """Those in the ledger, if there is one yet. A file's symbols are repaired against them."""
    try:
        desk = open_desk(config, store)
    except InputError:
        return set()
    with desk.ledger.reading() as connection:
        inputs = desk.stored(connection).inputs
    renamed = {action.other for action in inputs.actions if action.type == "rename" and action.other}
    return renamed | {security.symbol for security in inputs.securities}


def send_out(desk: "Desk", publish: bool | None) -> None:
    """The daily files, and the close messages if asked. None asks for them where Kafka has been set."""
    desk.publish_files()
    if publish or (publish is None and "kafka" in desk.settings.model_fields_set):
        from indexcalc.app.announce import announce

        announce(desk.settings, desk, PUBLISH_TIMEOUT_S)


def say(message: str) -> None:
    print(message, file=sys.stderr)
