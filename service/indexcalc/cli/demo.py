"""Defines `indexcalc demo`, which runs the service on generated data with no broker."""

import math
import os
import sys
import tempfile
from pathlib import Path
from typing import Annotated

import typer

from indexcalc.model.input_errors import Fault, InputError


def demo(
    keep_going: Annotated[bool, typer.Option("--keep-going", help="Play more days, until Ctrl-C.")] = False,
    speed: Annotated[float, typer.Option(help="Speed of those days: 60 is an hour in a minute.")] = 60,
    http: Annotated[
        str, typer.Option(envvar="INDEXCALC_HTTP", help="The page's address. A taken port is replaced.")
    ] = "127.0.0.1:8000",
) -> None:
    """Run the service on generated data: five families, live levels, a close and the next open.

    It needs no broker and no network, and keeps nothing.

    \b
    indexcalc demo
    indexcalc demo --keep-going    # and open the page that it names
    """
    from indexcalc.brokers.connection_settings import split_address

    if not 0 < speed < math.inf:
        raise InputError(Fault("--speed", "must be a number above zero"))
    try:
        split_address(http)
    except ValueError as error:
        raise InputError(Fault("--http", str(error))) from None
    print("All data is generated: no company, price or level here is real.")
    print("Loading a month of history for the five shipped families...", flush=True)

    import uvloop

    from indexcalc.demo.runner import DemoRunner, settings_in

    with tempfile.TemporaryDirectory(prefix="indexcalc-demo-", ignore_cleanup_errors=True) as folder:
        runner = DemoRunner(
            settings_in(Path(folder), http), sys.stdout.isatty() and not os.environ.get("NO_COLOR")
        )
        uvloop.run(runner.run(speed if keep_going else None))
