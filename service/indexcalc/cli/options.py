"""Declares the arguments that several commands take."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from indexcalc.model.precision import MAX_DECIMALS

Folder = Annotated[Path, typer.Argument(metavar="DIR", help="A data folder.", show_default=False)]
Ticks = Annotated[Path, typer.Argument(metavar="TICKS", help="JSON Lines or a table.", show_default=False)]
Decimals = Annotated[int, typer.Option(min=0, max=MAX_DECIMALS, help="Decimals of each level.")]
Config = Annotated[Path | None, typer.Option(help="A TOML file of settings.  [default: indexcalc.toml]")]
Store = Annotated[
    str | None, typer.Option(help="The ledger's SQLAlchemy URL.  [default: sqlite:///indexcalc.db]")
]
Kafka = Annotated[str | None, typer.Option(help="The brokers' host:port.  [default: 127.0.0.1:9092]")]
TopicPrefix = Annotated[str | None, typer.Option(help="Put before every Kafka and MQTT topic.")]


def warn(message: str) -> None:
    print(f"warning: {message}", file=sys.stderr)
