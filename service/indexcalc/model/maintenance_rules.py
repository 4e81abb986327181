"""Defines the rules that decide when a change of shares or IWF comes into force."""

from collections.abc import Callable
from decimal import Decimal
from typing import Literal

from pydantic import Field

from indexcalc.model.parent_filter_rules import Names
from indexcalc.model.schedule import Rules, Schedule


class Weekly(Rules):
    """Has a change announced on the next `weekday`, and made after the close `notice_weeks` later."""

    weekday: Literal["monday", "tuesday", "wednesday", "thursday", "friday"]
    notice_weeks: int = Field(default=0, ge=0, le=52)


class Freeze(Rules):
    """Sets the trading days around a scheduled date in which changes wait."""

    around: Schedule
    days_before: int = Field(ge=0, le=40)
    days_after: int = Field(ge=0, le=20)


class MaintenanceRule(Rules):
    """Says when one kind and size of change is made.

    Sizes are measured from the figure in force, so small changes add up until they reach the threshold.
    """

    change: Literal["shares", "iwf"]
    at_least: Decimal | None = Field(default=None, ge=0)
    over: Decimal | None = Field(default=None, ge=0)
    measure: Literal["relative", "points"] = "relative"
    """An IWF that goes from 0.50 to 0.55 changes by 0.10 relative, and by 0.05 in points."""
    reasons: tuple[str, ...] = ()
    """Empty for any reason."""
    members_of: Names = ()
    """Only for a member of one of these indices. Empty for any security."""
    outside: Names = ()
    """Not for a member of any of these."""
    when: Literal["at once"] | Weekly | Schedule
    in_freeze: Literal["waits", "goes ahead", "joins the rebalance in its week"] = "waits"

    def covers(self, is_in: Callable[[str], bool]) -> bool:
        """Returns whether the rule is for a security. `is_in` tells whether an index holds it."""
        return (not self.members_of or any(map(is_in, self.members_of))) and not any(map(is_in, self.outside))


class Maintenance(Rules):
    """Lists rules, of which the first to match a change decides. With none, it is made on its date."""

    name: str | None = Field(default=None, pattern=r"^[A-Za-z0-9][A-Za-z0-9_-]{0,31}$")
    rules: tuple[MaintenanceRule, ...] = ()
    freeze: Freeze | None = None
    same_index: Names = ()
    """If given, the rules also time the shares that a `merger` issues. Its reason is "same-index merger" if
    the first of these indices to hold either company holds both, and otherwise "merger"."""
