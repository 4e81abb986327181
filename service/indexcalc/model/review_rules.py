"""Defines the rules that decide who belongs in an index, and when that is reviewed."""

import datetime as dt
from decimal import Decimal
from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from indexcalc.model.parent_filter_rules import Attribute, Names, Scope
from indexcalc.model.schedule import Rules, Schedule

Weight = Annotated[Decimal, Field(gt=0, le=1)]


class Measure(Rules):
    """Names a figure that the review calculates, or else a column of universe.csv or securities.csv."""

    figure: Attribute
    months: int = Field(default=12, ge=1, le=120)
    """The span of a figure that is an average or a total."""
    quarters: int | None = Field(default=None, ge=1, le=40)
    """Takes the lowest value of the column in so many consecutive quarters."""


class Screen(Measure, Scope):
    """Sets a test that a security must pass. Its filters limit the securities to which it applies."""

    at_least: Decimal | None = None
    over: Decimal | None = None
    at_most: Decimal | None = None
    under: Decimal | None = None
    one_of: Names = ()
    none_of: Names = ()
    members: Literal["stay", "leave", "leave at once"] = "leave"
    """What a member that fails does. Only the last applies at an interim review."""
    if_unknown: Literal["fails", "passes"] = "fails"
    """What missing data means for a candidate. A member never leaves for lack of data."""
    grace_months: int = Field(default=0, ge=0, le=120)
    """A member that joined within so many months of listing stays as many months."""
    waived_if_later: Attribute | None = None
    """Passes if this column got its value on or after the day of listing."""

    @property
    def is_numeric(self) -> bool:
        return any(bound is not None for bound in (self.at_least, self.over, self.at_most, self.under))

    @model_validator(mode="after")
    def _has_one_kind_of_test(self) -> Self:
        if self.is_numeric == bool(self.one_of or self.none_of):
            raise ValueError("give either bounds (at_least, over, at_most, under) or one_of or none_of")
        low = max((bound for bound in (self.at_least, self.over) if bound is not None), default=None)
        high = min((bound for bound in (self.at_most, self.under) if bound is not None), default=None)
        if low is not None and high is not None and low > high:
            raise ValueError(f"nothing can pass: {low:f} is above {high:f}")
        return self


class Notice(Rules):
    """Sets the time from the announcement to the close after which the changes are made."""

    days: int = Field(default=5, ge=0, le=90)
    counting: Literal["trading days", "calendar days"] = "trading days"
    at_least: int | None = Field(default=None, ge=0, le=90)
    """Less notice than this, by default `days`, draws a warning."""
    time: dt.time | None = None
    """Of the announcement, in the time of the exchange that closes last."""


class FastEntry(Rules):
    """Lets a new listing join between reviews if its float cap would have this rank or better."""

    rank: int = Field(ge=1)
    within_months: int = Field(default=1, ge=1, le=12)
    waives: Names = ()


class Interim(Rules):
    """Says what may change between scheduled reviews."""

    notice: Notice = Notice()
    fills_vacancies: bool = False
    fast_entry: FastEntry | None = None
    admits_spin_offs: bool = False


class Similar(Measure):
    """Names the figure that decides among candidates whose ranking figures differ by at most `within`."""

    within: Decimal = Field(ge=0, le=1)


class Weights(Measure):
    """Sets weights in proportion to a figure. The excess over a cap goes to the rest, in proportion."""

    cap: Weight = Decimal(1)
    at_cap_total: Weight = Decimal(1)
    """The most that the members standing at the cap may weigh together."""
    below_cap: Weight | None = None
    """The cap for the members that `at_cap_total` keeps below `cap`."""

    @model_validator(mode="after")
    def _has_a_second_cap(self) -> Self:
        if self.at_cap_total < 1 and not (self.below_cap and self.below_cap < self.cap):
            raise ValueError("at_cap_total needs a below_cap that is less than the cap")
        return self


class Review(Rules):
    """Says how an index's members are screened, ranked and weighted, and on what dates."""

    decided_by: Literal["rules", "committee"] = "rules"
    schedule: Schedule | None = None
    """Without one, a review can take effect on any day."""
    reference: Literal["end of the month before", "announcement"] = "end of the month before"
    notice: Notice = Notice()
    interim: Interim | None = None
    universe_as_of: Literal["reference date", "effective date"] = "reference date"
    candidates: Scope = Scope()
    outside: Names = ()
    """Members of these indices cannot join."""
    combine_classes: bool = False
    screens: dict[str, Screen] = Field(default_factory=dict)
    count: int | None = Field(default=None, ge=1)
    """The number of members. Without it, all that pass the screens belong."""
    rank_by: Measure = Measure(figure="float_cap")
    similar: Similar | None = None
    keep_rank: int | None = Field(default=None, ge=1)
    """A member that ranks lower gives way. Without it, members keep their places."""
    weights: Weights | None = None
    show: tuple[Attribute, ...] = ()
    """More figures for the table of candidates."""

    @field_validator("screens", mode="before")
    @classmethod
    def _without_those_switched_off(cls, screens: object) -> object:
        if isinstance(screens, dict):
            return {name: screen for name, screen in screens.items() if screen is not False}
        return screens

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.keep_rank and (not self.count or self.keep_rank < self.count):
            raise ValueError("keep_rank needs a count, and cannot be less than it")
        if self.interim and not self.schedule:
            raise ValueError("interim is for the days between the reviews of a schedule")
        return self

    @property
    def numeric_columns(self) -> set[str]:
        measures = [self.rank_by, self.similar, self.weights]
        measures += [screen for screen in self.screens.values() if screen.is_numeric]
        return {measure.figure for measure in measures if measure}
