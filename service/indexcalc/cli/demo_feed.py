"""Defines `indexcalc demo-feed`, which sends generated ticks to Kafka."""

from typing import Annotated

import typer

from indexcalc.cli.options import Config, Kafka, Store, TopicPrefix


def demo_feed(
    load_starter: Annotated[
        bool, typer.Option("--load-starter", help="First load what init writes, if the ledger has no index.")
    ] = False,
    store: Store = None,
    kafka: Kafka = None,
    topic_prefix: TopicPrefix = None,
    config: Config = None,
) -> None:
    """Send made-up ticks to Kafka, until stopped, for the ledger's generated securities and no others.

    \b
    indexcalc init my-index && indexcalc load my-index
    indexcalc demo-feed    # beside indexcalc serve
    """
    import uvloop

    from indexcalc.demo.wall_clock_feed import DemoFeed
    from indexcalc.service.runtime.logging_setup import start_logging
    from indexcalc.settings import read_settings

    settings = read_settings(config, store=store, kafka=kafka, topic_prefix=topic_prefix)
    start_logging(settings)
    uvloop.run(DemoFeed(settings, load_starter).run())
