"""Defines a security, and the figures that size it in a cap-weighted index."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass, field
from decimal import Decimal
from fractions import Fraction

from indexcalc.model.precision import ONE, times

MAX_SYMBOL_LENGTH = 64


@dataclass(frozen=True, slots=True)
class Figures:
    """Holds a security's size. `shares` counts ordinary shares; `adr_ratio` 5 means five to a receipt."""

    shares: Decimal | None = None
    iwf: Decimal = ONE
    adr_ratio: Fraction = Fraction(1)

    @property
    def float_shares(self) -> Decimal | None:
        """Returns the investable shares, in the units that trade."""
        if self.shares is None:
            return None
        investable = self.shares * self.iwf
        return investable if self.adr_ratio == 1 else times(investable, 1 / self.adr_ratio)


@dataclass(frozen=True, slots=True)
class Security:
    """Holds a row of securities.csv.

    `listed_from` (the column `from`) tells apart two securities that use one symbol in turn.
    `as_of` is the close at which `figures` held; without it, that is the security's entry to an index.
    `attributes` holds the columns that have no field here.
    """

    symbol: str
    name: str = ""
    exchange: str = ""
    currency: str = "USD"
    country: str = ""
    sector: str = ""
    figures: Figures = field(default_factory=Figures)
    listed_from: dt.date | None = None
    as_of: dt.date | None = None
    attributes: Mapping[str, str] = field(default_factory=dict)
    place: str = field(default="", compare=False)

    @property
    def id(self) -> str:
        """Returns a name that renames do not change: its row's symbol, with its first day if given."""
        return f"{self.symbol}@{self.listed_from}" if self.listed_from else self.symbol

    @property
    def generated(self) -> bool:
        """Returns whether its column `generated` says that it is made up, and so may get made-up ticks."""
        return self.attributes.get("generated", "").casefold() == "yes"
