"""Defines recurring dates, such as the third Friday of each quarter's last month."""

import datetime as dt
import re
from collections.abc import Iterator
from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field, field_validator

from indexcalc.model.calendar import DAY, Calendar

WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday")
_ORDINALS = {"first": 1, "second": 2, "third": 3, "fourth": 4, "last": -1}
_DAY = re.compile(rf"({'|'.join(_ORDINALS)}|1?\d(?:st|nd|rd|th)) ({'|'.join(WEEKDAYS)}|day)")


class Rules(BaseModel):
    """Makes a table of indices.toml frozen, and has it refuse unknown keys. All such tables inherit it."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class Schedule(Rules):
    """Names the days after whose close changes are made. A holiday stands for the trading day before.

    `day` is an ordinal and a weekday, or an ordinal and "day" to count trading days: "third friday", "last
    day", "10th day".
    """

    months: tuple[Annotated[int, Field(ge=1, le=12)], ...] = Field(min_length=1)
    day: str = "third friday"

    @field_validator("day")
    @classmethod
    def _known_day(cls, text: str) -> str:
        text = text.lower()
        match = _DAY.fullmatch(text)
        count = _count(match[1]) if match else 0
        if not match or not count or count > (15 if match[2] == "day" else 4):
            raise ValueError(f'{text!r} is not a day such as "third friday", "last day" or "10th day"')
        return text

    def date_in(self, year: int, month: int, calendar: Calendar) -> dt.date:
        """Returns the date that `day` names in a month, which may be a holiday."""
        ordinal, name = self.day.split()
        count = _count(ordinal)
        first = dt.date(year, month, 1)
        last = (first + DAY * 31).replace(day=1) - DAY
        if name == "day":
            return last if count < 0 else calendar.after(first - DAY, count)
        if count < 0:
            return last - DAY * ((last.weekday() - WEEKDAYS.index(name)) % 7)
        return first + DAY * ((WEEKDAYS.index(name) - first.weekday()) % 7 + 7 * (count - 1))

    def dates(self, first: dt.date, last: dt.date, calendar: Calendar) -> Iterator[dt.date]:
        """Yields the named dates from `first` to `last`, both included."""
        for count in range(first.year * 12 + first.month - 1, last.year * 12 + last.month):
            year, month = divmod(count, 12)
            if month + 1 in self.months and first <= (day := self.date_in(year, month + 1, calendar)) <= last:
                yield day

    def next(self, first: dt.date, calendar: Calendar) -> dt.date:
        """Returns the first named date on or after `first`."""
        return next(self.dates(first, first + DAY * 400, calendar))


def _count(ordinal: str) -> int:
    return _ORDINALS.get(ordinal) or int(ordinal[:-2])
