"""The `indexcalc` command. Each command imports what it needs when it runs, so that --help is quick."""

import os
import sys
from typing import Annotated

import typer

from indexcalc import __version__
from indexcalc.cli import (
    actions,
    calc,
    close,
    explain,
    files,
    history,
    journal,
    live,
    load,
    restate,
    review,
    verify,
)
from indexcalc.cli.check import check
from indexcalc.cli.demo import demo
from indexcalc.cli.demo_feed import demo_feed
from indexcalc.cli.families import families
from indexcalc.cli.feed import feed
from indexcalc.cli.importing import import_file
from indexcalc.cli.init import init
from indexcalc.cli.pack import pack
from indexcalc.cli.replay import replay
from indexcalc.cli.serve import serve
from indexcalc.model.faults import InputError

MAX_FAULTS_SHOWN = 200
EXAMPLES = """\b
Examples:
  indexcalc demo              see it run, with no broker
  indexcalc init my-index     write a starter folder
  indexcalc calc my-index     print its closes
  indexcalc load my-index     store them in a ledger
  indexcalc serve             calculate it live from Kafka
"""

app = typer.Typer(
    help="Calculates equity indices: live from Kafka ticks, and officially after each close.",
    epilog=EXAMPLES,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"indexcalc {__version__}")
        raise typer.Exit


@app.callback()
def _commands(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    pass


app.command()(demo)
app.command()(init)
app.command()(calc.calc)
app.command()(load.load)
app.command()(close.close)
app.command()(history.history)
app.add_typer(actions.app, name="actions")
app.command()(explain.explain)
app.command()(restate.restate)
app.command()(verify.verify)
app.command()(journal.journal)
app.command()(files.files)
app.command()(check)
app.command("import")(import_file)
app.command()(families)
app.command()(replay)
app.command()(serve)
app.command()(feed)
app.command()(demo_feed)
app.command()(pack)
app.add_typer(live.app, name="live")
app.command()(review.review)


def main() -> None:
    try:
        app()
    except InputError as error:
        for fault in error.faults[:MAX_FAULTS_SHOWN]:
            print(f"error: {fault}", file=sys.stderr)
        if (more := len(error.faults) - MAX_FAULTS_SHOWN) > 0:
            print(f"error: and {more} more", file=sys.stderr)
        sys.exit(2)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # Else Python complains as it exits.
        sys.exit(1)
    except OSError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(1)
