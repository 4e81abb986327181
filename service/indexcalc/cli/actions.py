"""Defines `indexcalc actions`, which lists and changes the queue of corporate actions."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from indexcalc.cli.ledger_options import Reason, known_symbols, open_desk, say
from indexcalc.cli.options import Config, Store, warn
from indexcalc.model.input_errors import Fault, InputError, refuse

if TYPE_CHECKING:
    from indexcalc.desk import Desk
    from indexcalc.desk.recompute import RecomputeResult

app = typer.Typer(
    help="List, add, amend and cancel corporate actions and index changes.", rich_markup_mode=None
)
Key = Annotated[str, typer.Argument(metavar="ID", help="As `actions list` shows it.", show_default=False)]
Fields = Annotated[
    list[str] | None,
    typer.Argument(metavar="FIELD=VALUE...", help="Columns of actions.csv.", show_default=False),
]


@app.callback(invoke_without_command=True)
def _list_by_default(context: typer.Context) -> None:
    if context.invoked_subcommand is None:
        list_actions()


@app.command("list")
def list_actions(
    everything: Annotated[bool, typer.Option("--all", help="Include applied and cancelled actions.")] = False,
    store: Store = None,
    config: Config = None,
) -> None:
    """Print the queue as CSV: when each action will apply in each family, and why then.

    Example: indexcalc actions list > queue.csv
    """
    from indexcalc.desk.action_queue_listing import list_queue
    from indexcalc.files.safe_csv import print_csv

    rows = (
        (
            item.action.key,
            item.state,
            item.family,
            item.day,
            item.action.date,
            item.action.symbol,
            item.action.type,
            item.action.terms,
            item.why,
        )
        for item in list_queue(open_desk(config, store), everything=everything)
    )
    print_csv(("id", "state", "family", "effective", "date", "symbol", "type", "terms", "why"), rows)


@app.command()
def add(
    fields: Fields = None,
    file: Annotated[
        Path | None, typer.Option(help="A table like actions.csv. All are queued, or none.")
    ] = None,
    reason: Reason = "",
    store: Store = None,
    config: Config = None,
) -> None:
    """Queue an action, and print its id.

    Example: indexcalc actions add date=2024-06-10 symbol=NVDA type=split ratio=10:1
    """
    from indexcalc.files.folder import read_actions
    from indexcalc.model.action import parse_action

    actions = list(read_actions(file, warn, symbols=known_symbols(config, store))) if file else []
    if fields or not file:
        actions.append(parse_action(_texts(fields or []), "the command"))
    desk = open_desk(config, store)
    for receipt in desk.queue(actions, why=reason, together=True):
        print(receipt.action.key)
        say(f"{receipt.state}: the {receipt.action}" + (f"; {receipt.detail}" if receipt.detail else ""))
    desk.publish_files()


@app.command()
def amend(
    key: Key, fields: Fields = None, reason: Reason = "", store: Store = None, config: Config = None
) -> None:
    """Change fields of a queued action, and print its id. FIELD= clears one.

    Example: indexcalc actions amend NVDA-2024 date=2024-06-11
    """
    from indexcalc.desk import queries
    from indexcalc.desk.amend_actions import amend_action
    from indexcalc.model.action import parse_action

    if not fields:
        raise InputError(Fault("the command", "give the fields to change, as FIELD=VALUE"))
    desk = open_desk(config, store)
    old = queries.stored_action(desk, key)
    action = parse_action(old.texts() | _texts(fields), "the command")
    _report(desk, amend_action(desk, key, action, reason), f"amended: the {action}")
    print(action.key)


@app.command()
def cancel(key: Key, reason: Reason = "", store: Store = None, config: Config = None) -> None:
    """Withdraw an action that has not been applied.

    Example: indexcalc actions cancel NVDA-2024
    """
    from indexcalc.desk.amend_actions import amend_action

    desk = open_desk(config, store)
    _report(desk, amend_action(desk, key, None, reason), f"cancelled: {key}")


@app.command()
def apply(
    keys: Annotated[list[str], typer.Argument(metavar="ID...", show_default=False)],
    reason: Reason = "",
    store: Store = None,
    config: Config = None,
) -> None:
    """Apply late actions at once, although the market has opened.

    Example: indexcalc actions apply NVDA-2024
    """
    from indexcalc.desk.amend_actions import apply_now

    desk = open_desk(config, store)
    _report(desk, apply_now(desk, keys, reason), f"applied: {', '.join(keys)}")


def _report(desk: "Desk", result: "RecomputeResult", message: str) -> None:
    say(message + "".join(f"; the book of {name} is rebuilt" for name in result.rebuilt))
    desk.publish_files()


def _texts(fields: list[str]) -> dict[str, str]:
    from indexcalc.model.action import FIELD_NAMES

    parts = [field.partition("=") for field in fields]
    refuse(
        Fault(f"argument {name}", f"write FIELD=VALUE, where FIELD is one of {', '.join(FIELD_NAMES)}")
        for name, equals, _ in parts
        if not equals or name not in FIELD_NAMES
    )
    return {name: value for name, _, value in parts}
