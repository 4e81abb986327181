"""Defines what a review knows beyond the inputs of the close: dated facts, holders and volumes."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass, field
from decimal import Decimal

from indexcalc.model.inputs import Daily

Value = str | Decimal | dt.date


@dataclass(frozen=True, slots=True)
class UniverseRow:
    """Holds the filled cells of a row of universe.csv, which apply from `date` until a later row."""

    date: dt.date | None
    symbol: str
    values: Mapping[str, Value]
    place: str = field(default="", compare=False)


@dataclass(frozen=True, slots=True)
class Holding:
    """Holds a row of holders.csv. The rows of a security with one `date` replace all its earlier ones.

    `held` 0.12 is 12% of the shares outstanding; `shares` is the other way to say it.
    """

    date: dt.date | None
    symbol: str
    holder: str
    kind: str
    held: Decimal | None = None
    shares: Decimal | None = None
    related: bool = False
    """To other holders of its group, as the members of a family are."""
    country: str = ""
    place: str = field(default="", compare=False)


@dataclass(frozen=True, slots=True)
class Universe:
    """Holds the tables that only reviews read."""

    facts: tuple[UniverseRow, ...] = ()
    holdings: tuple[Holding, ...] = ()
    volumes: Daily = field(default_factory=dict)
    """Units traded, by date and symbol."""
