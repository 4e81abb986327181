"""Defines the rules that decide which holdings are not part of the float."""

from decimal import Decimal
from typing import Annotated

from pydantic import Field

from indexcalc.model.parent_filter_rules import Names
from indexcalc.model.schedule import Rules

Proportion = Annotated[Decimal, Field(ge=0, le=1)]
"""A part of the shares outstanding: 0.1 is 10%."""

HOLDER_KINDS = (
    *("corporation", "venture capital", "private equity", "strategic partner", "buyout group", "government"),
    *("officer", "director", "founder", "family", "family trust", "company trust", "company foundation"),
    *("company pension", "employee plan", "locked trust", "restricted", "bank", "cross-holding"),
    *("individual", "mutual fund", "investment fund", "investment adviser", "pension fund", "insurance"),
    *("government pension", "social security", "annuity fund", "foundation", "depositary bank", "401k"),
    *("savings plan", "broker", "trustee", "trust"),
    *("treasury", "option", "warrant", "right", "preferred", "convertible", "restricted award"),
)
"""A kind that no group lists is never taken out of the float. The last line is not outstanding stock."""


class HolderGroup(Rules):
    """Lists holders whose holdings are summed, and leave the float together if the sum exceeds `over`."""

    kinds: Names = Field(min_length=1)
    over: Proportion = Decimal(0)
    ignore_under: Proportion = Decimal(0)
    """A smaller holding is not counted, unless its holder is related to others."""
    related_kinds: Names = ()
    """Holders that are always taken to be related."""
    domestic_only: bool = False


class FreeFloat(Rules):
    """Says how a review calculates an IWF from a security's holders."""

    groups: dict[str, HolderGroup]
    decimals: int = Field(default=4, ge=1, le=10)
    foreign_limit: bool = False
    """The IWF is no higher than the `foreign_limit` of universe.csv."""
    no_thresholds_in: Names = ()
    """Countries in which every strategic holding counts, however small."""
