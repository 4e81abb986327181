"""Defines `indexcalc live`, which gives an operator's commands to the running service."""

from decimal import Decimal
from typing import TYPE_CHECKING, Annotated

import typer

from indexcalc.cli.ledger_options import Reason, open_desk
from indexcalc.cli.options import Config, Store, warn
from indexcalc.model.input_errors import Fault, InputError

if TYPE_CHECKING:
    from indexcalc.desk import Desk
    from indexcalc.live.operator_instructions import InstructionKind

app = typer.Typer(
    help="Give commands to the running service: held prices, overrides, suspensions and renames.",
    no_args_is_help=True,
    rich_markup_mode=None,
)

Symbol = Annotated[str, typer.Argument(help="As the ticks spell it.", show_default=False)]
Index = Annotated[str, typer.Argument(help="The index's id.", show_default=False)]
Wait = Annotated[float, typer.Option(min=0, help="Seconds to wait for the service's answer.")]


@app.command()
def held(store: Store = None, config: Config = None) -> None:
    """List the prices that the tick guard holds, as of the last checkpoint.

    Example: indexcalc live held
    """
    from indexcalc.desk.live_commands import held_prices
    from indexcalc.files.safe_csv import print_csv

    prices = held_prices(open_desk(config, store))
    rows = ((p.family, p.symbol, Decimal(str(p.accepted)), Decimal(str(p.held))) for p in prices)
    print_csv(("family", "symbol", "accepted", "held"), rows)


@app.command()
def release(
    symbol: Symbol, reason: Reason, wait: Wait = 10, store: Store = None, config: Config = None
) -> None:
    """Accept the price that the tick guard holds.

    \b
    indexcalc live release ACME --reason "takeover bid, confirmed by the exchange"
    """
    _instruct(open_desk(config, store), "release", symbol, "", reason, wait)


@app.command()
def override(
    symbol: Symbol,
    price: Annotated[str, typer.Argument(help="In the security's currency.", show_default=False)],
    reason: Reason,
    wait: Wait = 10,
    store: Store = None,
    config: Config = None,
) -> None:
    """Set a live price, which is used until the next accepted tick.

    \b
    indexcalc live override ACME 41.20 --reason "the last print was cancelled"
    """
    _instruct(open_desk(config, store), "override", symbol, price, reason, wait)


@app.command()
def suspend(
    index: Index, reason: Reason, wait: Wait = 10, store: Store = None, config: Config = None
) -> None:
    """Stop an index's live levels until it is resumed. Its close goes ahead.

    Example: indexcalc live suspend TECH3 --reason "the feed is wrong"
    """
    _instruct(open_desk(config, store), "suspend", index, "", reason, wait)


@app.command()
def resume(index: Index, reason: Reason, wait: Wait = 10, store: Store = None, config: Config = None) -> None:
    """Publish a suspended index again.

    Example: indexcalc live resume TECH3 --reason "the feed is back"
    """
    _instruct(open_desk(config, store), "resume", index, "", reason, wait)


@app.command()
def rename(
    symbol: Symbol,
    new: Annotated[str, typer.Argument(help="The symbol from now on.", show_default=False)],
    reason: Reason,
    wait: Wait = 10,
    store: Store = None,
    config: Config = None,
) -> None:
    """Follow a symbol that changes during the day. For the days after, queue a rename action.

    Example: indexcalc live rename ACME ACMX --reason "renamed at noon"
    """
    _instruct(open_desk(config, store), "rename", symbol, new, reason, wait)
    warn("this holds for today alone: queue a rename action for the next trading day")


def _instruct(
    desk: "Desk", kind: "InstructionKind", target: str, argument: str, reason: str, wait_s: float
) -> None:
    from indexcalc.desk.live_commands import instruct

    commands = instruct(desk, kind, target, argument, reason, wait_s)
    if all(command.refusal for command in commands):
        raise InputError(*(Fault(f"{kind} {target} in {o.family}", o.refusal or "") for o in commands))
    for command in commands:
        outcome = "on the record, for its calculator to follow" if command.open else command.refusal or "done"
        print(f"{command.family} {command.date}: {outcome}")
    if wait_s and any(command.open for command in commands):
        raise TimeoutError(f"a calculator has not answered in {wait_s:g} s: is indexcalc serve running?")
