"""Defines `indexcalc pack`, which turns JSON ticks on Kafka into Arrow batches."""

from typing import Annotated

import typer

from indexcalc.cli.options import Config, Kafka, TopicPrefix
from indexcalc.model.input_errors import Fault, InputError


def pack(
    source: Annotated[
        str | None, typer.Option("--from", help="The topic of JSON ticks.  [default: ticks]")
    ] = None,
    target: Annotated[
        str | None, typer.Option("--to", help="The topic of Arrow batches.  [default: packed-ticks]")
    ] = None,
    kafka: Kafka = None,
    topic_prefix: TopicPrefix = None,
    config: Config = None,
) -> None:
    """Turn JSON ticks into Arrow batches. Run several to share out the partitions.

    \b
    indexcalc pack &
    INDEXCALC_TICK_TOPICS=packed-ticks indexcalc serve
    """
    import asyncio

    import uvloop

    from indexcalc.service.broker_clients import kafka_of
    from indexcalc.service.ingest.tick_packer import Packer
    from indexcalc.service.runtime.logging_setup import start_logging
    from indexcalc.service.runtime.tasks import on_signals, together
    from indexcalc.settings import read_settings

    settings = read_settings(config, kafka=kafka, topic_prefix=topic_prefix, pack_from=source, pack_to=target)
    if settings.pack_from == settings.pack_to:
        raise InputError(Fault("--to", "must be another topic than --from"))
    start_logging(settings)

    async def until_stopped() -> None:
        stop = asyncio.Event()
        on_signals(stop.set)
        await together(Packer(settings, kafka_of(settings)).run(), stop.wait())

    uvloop.run(until_stopped())
