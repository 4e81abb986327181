"""Defines `indexcalc serve`, which runs the live service."""

from typing import Annotated

import typer

from indexcalc.cli.options import Config, Kafka, Store, TopicPrefix
from indexcalc.model.input_errors import InputError

EXIT_S, REFUSED_EXIT_S = 2, 20
"""How long the exit waits for work on other threads."""


def serve(
    clock: Annotated[
        str | None,
        typer.Option(metavar="wall|feed", help="With feed, time is the ticks' own.  [default: wall]"),
    ] = None,
    store: Store = None,
    kafka: Kafka = None,
    mqtt: Annotated[
        str | None, typer.Option(help="The broker's host:port.  [default: 127.0.0.1:1883]")
    ] = None,
    http: Annotated[str | None, typer.Option(help="Where to listen.  [default: 127.0.0.1:8000]")] = None,
    topic_prefix: TopicPrefix = None,
    take_over: Annotated[
        str | None, typer.Option(metavar="ID", help="Take the topics of the ledger with this id, for good.")
    ] = None,
    config: Config = None,
) -> None:
    """Calculate live levels from Kafka's ticks, and close each day.

    \b
    indexcalc load my-index && indexcalc serve
    indexcalc serve --clock feed    # for a past day, sent with indexcalc feed
    """
    import uvloop

    from indexcalc.service import process
    from indexcalc.service.runtime.logging_setup import start_logging
    from indexcalc.service.runtime.tasks import wait_for_threads
    from indexcalc.settings import read_settings

    settings = read_settings(
        config, clock=clock, store=store, kafka=kafka, mqtt=mqtt, http=http, topic_prefix=topic_prefix
    )
    start_logging(settings)
    try:
        uvloop.run(process.serve(settings, take_over))
    except InputError:
        wait_for_threads(REFUSED_EXIT_S)  # It has only just started, so some are still loading libraries.
        raise
    wait_for_threads(EXIT_S)
