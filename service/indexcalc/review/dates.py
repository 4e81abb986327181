"""Works out when a review takes its data, is announced, and takes effect."""

import calendar as gregorian
import datetime as dt
from dataclasses import dataclass
from typing import Literal

from indexcalc.model.calendar import DAY, Calendar
from indexcalc.model.review_rules import Notice, Review


@dataclass(frozen=True, slots=True)
class ReviewDates:
    """Holds a review's dates. Changes are made after the close of `close`, and apply from `effective`."""

    kind: Literal["scheduled", "interim", "as needed"]
    reference: dt.date
    announcement: dt.date
    close: dt.date
    effective: dt.date


def scheduled_dates(review: Review, calendar: Calendar, first: dt.date) -> ReviewDates:
    """Returns the dates of the first scheduled review that takes effect on or after `first`."""
    assert review.schedule
    named = review.schedule.next(calendar.before(first), calendar)
    close = calendar.on_or_before(named)
    announcement = reference = _announcement(review.notice, calendar, close)
    if review.reference == "end of the month before":
        reference = min(calendar.before(named.replace(day=1)), announcement)
    return ReviewDates("scheduled", reference, announcement, close, calendar.after(close))


def unscheduled_dates(review: Review, calendar: Calendar, effective: dt.date) -> ReviewDates:
    """Returns the dates of an interim or as-needed review, whose data is of its announcement day."""
    close = calendar.before(effective)
    announcement = _announcement(notice_of(review, scheduled=False), calendar, close)
    kind: Literal["interim", "as needed"] = "interim" if review.schedule else "as needed"
    return ReviewDates(kind, announcement, announcement, close, calendar.after(close))


def soonest_effective(review: Review, calendar: Calendar, announcement: dt.date) -> dt.date:
    """Returns the earliest effective date of an unscheduled review that gives its usual notice."""
    notice = notice_of(review, scheduled=False)
    if notice.counting == "calendar days":
        return calendar.after(calendar.on_or_after(announcement + DAY * notice.days))
    return calendar.after(announcement, notice.days + 1)


def notice_of(review: Review, *, scheduled: bool) -> Notice:
    return review.interim.notice if review.interim and not scheduled else review.notice


def notice_given(notice: Notice, calendar: Calendar, dates: ReviewDates) -> int:
    if notice.counting == "calendar days":
        return (dates.close - dates.announcement).days
    return len(list(calendar.days(dates.announcement + DAY, dates.close)))


def _announcement(notice: Notice, calendar: Calendar, close: dt.date) -> dt.date:
    if notice.counting == "calendar days":
        return calendar.on_or_before(close - DAY * notice.days)
    return calendar.before(close, notice.days)


def months_later(day: dt.date, months: int) -> dt.date:
    """Adds months to a date. 31 January plus one month is the last day of February."""
    year, month = divmod(day.year * 12 + day.month - 1 + months, 12)
    return dt.date(year, month + 1, min(day.day, gregorian.monthrange(year, month + 1)[1]))


def months_apart(first: dt.date, last: dt.date) -> int:
    """Returns the difference between two dates' months, ignoring their days."""
    return (last.year - first.year) * 12 + last.month - first.month


def whole_months(first: dt.date, last: dt.date) -> int:
    months = months_apart(first, last)
    return months - (months_later(first, months) > last)
