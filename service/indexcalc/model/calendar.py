"""Gives trading days and hours, from exchange_calendars as corrected and extended by holidays.csv."""

import datetime as dt
import functools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any
from zoneinfo import ZoneInfo

from indexcalc.model.input_errors import Fault, InputError

NS = 1_000_000_000
DAY = dt.timedelta(days=1)
FIRST_DAY = dt.date(1900, 1, 1)
LAST_DAY = dt.date(2199, 12, 31)

# Venues that keep another's days and hours, and that exchange_calendars does not name.
_SAME_AS = {"XSHE": "XSHG", "XNGS": "XNYS", "XNMS": "XNYS", "XNCM": "XNYS", "IEXG": "XNYS"}
_AUCTION_LEAD_NS = {"XSHG": 300 * NS}


@dataclass(frozen=True, slots=True)
class Holiday:
    """Describes a closure, or an early close at the local time `close`."""

    calendar: str
    date: dt.date
    close: dt.time | None = None
    place: str = field(default="", compare=False)


@dataclass(frozen=True, slots=True)
class Session:
    """Holds one exchange's hours on one day, in nanoseconds since the epoch."""

    exchange: str
    date: dt.date
    open_ns: int
    close_ns: int
    lunch_ns: tuple[int, int] | None = None

    @property
    def first_print_ns(self) -> int:
        """Returns the time of the open, or of the opening auction where that prints earlier."""
        return self.open_ns - _AUCTION_LEAD_NS.get(self.exchange, 0)

    def trades_at(self, time_ns: int) -> bool:
        """Returns whether the exchange is trading. The close and the start of lunch are excluded."""
        at_lunch = self.lunch_ns is not None and self.lunch_ns[0] <= time_ns < self.lunch_ns[1]
        return self.open_ns <= time_ns < self.close_ns and not at_lunch


class CalendarEndError(InputError):
    """Reports a day that lies outside a calendar's data."""


def parse_date(text: str) -> dt.date:
    try:
        day = dt.date.fromisoformat(text)
    except ValueError:
        raise ValueError(f"{text[:40]!r} is not a date such as 2024-03-01") from None
    if not FIRST_DAY <= day <= LAST_DAY:
        raise ValueError(f"{day} is not between {FIRST_DAY} and {LAST_DAY}")
    return day


@functools.lru_cache(maxsize=1024)
def calendar_code(mic: str) -> str | None:
    """Returns the calendar that a venue follows, if there is one: XNYS for xnas."""
    import exchange_calendars  # Slow to import: it brings pandas.

    code = _SAME_AS.get(mic.upper(), mic.upper())
    if code not in exchange_calendars.get_calendar_names(include_aliases=True):
        return None
    return str(exchange_calendars.resolve_alias(code))


@functools.cache
def _rules(code: str) -> Any:
    from exchange_calendars.calendar_utils import global_calendar_dispatcher

    # The class, since an instance takes a tenth of a second to build and covers some years only.
    return global_calendar_dispatcher._calendar_factories[code]


@functools.cache
def _shipped_span(code: str) -> tuple[dt.date, dt.date]:
    first, last = _rules(code).bound_min(), _rules(code).bound_max()
    return FIRST_DAY if first is None else first.date(), LAST_DAY if last is None else last.date()


@functools.cache
def _shipped_decade(code: str, decade: int) -> dict[dt.date, Session]:
    first, last = _shipped_span(code)
    start = max(first, dt.date(decade * 10 - 1, 12, 1))
    schedule = _rules(code)(start=start, end=min(last, dt.date(decade * 10 + 10, 1, 31))).schedule
    names = ("open", "close", "break_start", "break_end")
    columns = [schedule[name].to_numpy("datetime64[ns]").view("int64").tolist() for name in names]
    not_a_time = -(2**63)
    return {
        day: Session(
            code, day, opens, closes, None if lunch_start == not_a_time else (lunch_start, lunch_end)
        )
        for day, opens, closes, lunch_start, lunch_end in zip(schedule.index.date, *columns, strict=True)
    }


class Exchange:
    """Gives one exchange's sessions."""

    def __init__(self, code: str, holidays: Iterable[Holiday] = ()) -> None:
        self.code = code
        self.zone = ZoneInfo(str(_rules(code).tz))
        self._holidays = {row.date: row for row in holidays if calendar_code(row.calendar) == code}
        self._listed_years = {day.year for day in self._holidays}
        self.first_day, self._shipped_until = _shipped_span(code)
        self.last_day = self._shipped_until
        while (self.last_day + DAY).year in self._listed_years:
            self.last_day = dt.date((self.last_day + DAY).year, 12, 31)

    def at(self, day: dt.date, local: dt.time) -> int:
        """Returns a local time of day as nanoseconds since the epoch."""
        return int(dt.datetime.combine(day, local, self.zone).timestamp()) * NS

    def session(self, day: dt.date) -> Session | None:
        """Returns a day's hours, or None if it is shut. Raises `CalendarEndError` for an unknown day."""
        if self.first_day <= day <= self._shipped_until:
            session = _shipped_decade(self.code, day.year // 10).get(day)
        elif day.year in self._listed_years:
            session = self._regular(day) if day.weekday() < 5 else None
        else:
            raise CalendarEndError(Fault(f"calendar {self.code}", self._unknown(day), "past_calendar"))
        holiday = self._holidays.get(day)
        if session is None or holiday is None:
            return session
        if holiday.close is None:
            return None
        close_ns = self.at(day, holiday.close)
        if close_ns <= session.open_ns:
            cause = f"{self.code} cannot close at {holiday.close} on {day}: that is not after its open"
            raise InputError(Fault(holiday.place, cause))
        if session.lunch_ns and close_ns <= session.lunch_ns[1]:
            return replace(session, close_ns=min(close_ns, session.lunch_ns[0]), lunch_ns=None)
        return replace(session, close_ns=close_ns)

    def _regular(self, day: dt.date) -> Session:
        rules = _rules(self.code)
        lunch = None
        if isinstance(rules.break_start_times, tuple | list) and rules.break_start_times[-1][1]:
            lunch = self.at(day, rules.break_start_times[-1][1]), self.at(day, rules.break_end_times[-1][1])
        opens, closes = self.at(day, rules.open_times[-1][1]), self.at(day, rules.close_times[-1][1])
        return Session(self.code, day, opens, closes, lunch)

    def _unknown(self, day: dt.date) -> str:
        edge = f"starts on {self.first_day}" if day < self.first_day else f"ends on {self.last_day}"
        return (
            f"its data {edge}, so {day} is unknown. List {day.year}'s closures for {self.code} in "
            "holidays.csv, or upgrade exchange_calendars"
        )


class Calendar:
    """Finds the days on which any of several exchanges trades."""

    def __init__(self, exchanges: Iterable[Exchange]) -> None:
        self.exchanges = {exchange.code: exchange for exchange in exchanges}

    @property
    def first_day(self) -> dt.date:
        return max(exchange.first_day for exchange in self.exchanges.values())

    @property
    def last_day(self) -> dt.date:
        return min(exchange.last_day for exchange in self.exchanges.values())

    def sessions(self, day: dt.date) -> list[Session]:
        """Returns the session of each exchange that opens that day."""
        return [session for exchange in self.exchanges.values() if (session := exchange.session(day))]

    def trades(self, day: dt.date) -> bool:
        return bool(self.sessions(day))

    def on_or_after(self, day: dt.date) -> dt.date:
        while not self.trades(day):
            day += DAY
        return day

    def on_or_before(self, day: dt.date) -> dt.date:
        while not self.trades(day):
            day -= DAY
        return day

    def after(self, day: dt.date, count: int = 1) -> dt.date:
        for _ in range(count):
            day = self.on_or_after(day + DAY)
        return day

    def before(self, day: dt.date, count: int = 1) -> dt.date:
        for _ in range(count):
            day = self.on_or_before(day - DAY)
        return day

    def days(self, first: dt.date, last: dt.date) -> Iterator[dt.date]:
        """Yields the trading days from `first` to `last`, both included."""
        every = (first + DAY * offset for offset in range((last - first).days + 1))
        return filter(self.trades, every)
