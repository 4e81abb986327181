"""Runs closes and openings one after another, from the inputs alone."""

import datetime as dt
from collections.abc import Iterator, Mapping
from decimal import Decimal

from indexcalc.closing.close import close_day, closing_levels
from indexcalc.closing.opening import open_next
from indexcalc.closing.valuation import FxHistory
from indexcalc.model import progress
from indexcalc.model.book import Book, Close, ClosingLevel
from indexcalc.model.calendar import DAY, CalendarEndError
from indexcalc.model.currency import USD, major
from indexcalc.model.family import Family
from indexcalc.model.faults import Fault, InputError, Warn, refuse
from indexcalc.model.inputs import Daily, Inputs
from indexcalc.model.reference import Reference

CALENDAR_WARNING = DAY * 30


class Chain:
    """One family's days. `prices` go by symbol, as in prices.csv."""

    def __init__(self, reference: Reference, family: Family, prices: Daily, fx: Daily, warn: Warn) -> None:
        self.reference, self.family, self.prices, self.warn = reference, family, prices, warn
        self.fx = FxHistory(fx)
        self.start = min(reference.first_close[index] for index in family.indices)
        self._carried: set[tuple[str, dt.date]] = set()

    def first_book(self) -> Book:
        """For the first base date. It has no baskets yet, but has earlier prices and the actions on them."""
        calendar = self.family.calendar
        earliest = max(min([*self.prices, self.start, self.reference.first_day]), calendar.first_day)
        book = Book(self.family.name, calendar.on_or_after(earliest))
        while book.date < self.start:
            book = self.open(self.close(book))
        return book

    def traded(self, day: dt.date) -> dict[str, Decimal]:
        ids = self.reference.listings.on(day)
        return {ids[symbol]: close for symbol, close in self.prices.get(day, {}).items() if symbol in ids}

    def close(self, book: Book) -> Close:
        traded = self.traded(book.date)
        close = close_day(self.reference, self.family, book, traded, self.fx.on(book.date))
        expected = len(book.baskets) > len(close.resting)
        if expected and all(traded.keys().isdisjoint(basket.shares) for basket in book.baskets.values()):
            self.warn(
                f"{self.family.name} has no prices on {book.date}, a trading day: the last closes stand"
            )
        self._warn_of_carried_rates(close)
        return close

    def open(self, close: Close) -> Book:
        return open_next(self.reference, self.family, close, self.warn)

    def days(self, book: Book, until: dt.date) -> Iterator[tuple[Close, Book | None]]:
        """Each close from `book`'s day to `until`, with the book after it: None where the calendar ends."""
        first = book.date
        while book.date <= until:
            progress.tell(f"{self.family.name} {book.date}", (book.date - first).days, (until - first).days)
            close = self.close(book)
            try:
                self.family.calendar.after(book.date)
            except CalendarEndError:
                yield close, None
                if until > self.family.calendar.last_day:
                    raise
                return
            book = self.open(close)
            yield close, book

    def _warn_of_carried_rates(self, close: Close) -> None:
        carried = {(name, day) for name, day in self.fx.dates(close.date).items() if day < close.date}
        if fresh := carried - self._carried:
            needed = currencies_needed(self.reference, self.family, close)
            for currency, day in sorted(fresh):
                if currency in needed:
                    self._carried.add((currency, day))
                    self.warn(f"fx.csv has no rate for {currency} on {close.date}: that of {day} is carried")


def currencies_needed(reference: Reference, family: Family, close: Close) -> set[str]:
    """Those whose rate enters a level."""
    needed: set[str] = set()
    groups: Mapping[str, list[str]] = reference.by_currency
    for name, basket in close.baskets.items():
        own = {major(currency) for currency in family.indices[name].currencies}
        held = {
            major(currency) for currency, ids in groups.items() if not basket.shares.keys().isdisjoint(ids)
        }
        if len(own | held) > 1:
            needed |= own | held
    return needed - {USD}


def calendar_warning(family: Family, day: dt.date) -> str | None:
    exchange = min(family.calendar.exchanges.values(), key=lambda exchange: exchange.last_day)
    if exchange.last_day - day > CALENDAR_WARNING:
        return None
    return (
        f"the {exchange.code} calendar ends on {exchange.last_day}, and no later day will open. List "
        f"{(exchange.last_day + DAY).year}'s closures in holidays.csv, or upgrade exchange_calendars"
    )


def calculate(inputs: Inputs, warn: Warn) -> list[ClosingLevel]:
    """Every close from the base dates to the last date with prices, by date, index, return and currency."""
    reference = Reference(inputs, warn)
    refuse(unstarted(inputs, reference))
    until = max(inputs.prices)
    levels: list[ClosingLevel] = []
    faults: list[Fault] = []
    for family in reference.families.values():
        try:
            chain = Chain(reference, family, inputs.prices, inputs.fx, warn)
            for close, _ in chain.days(chain.first_book(), until):
                levels += closing_levels(family, close)
        except InputError as error:
            faults += error.faults
        if warning := calendar_warning(family, until):
            warn(warning)
    refuse(faults)
    for index, day in reference.first_close.items():
        if day > until:
            warn(f"{index} has no levels: it starts on {day}, and the prices end on {until}")
    return sorted(levels, key=lambda row: (row.date, row.index, row.kind, row.currency))


def unstarted(inputs: Inputs, reference: Reference) -> Iterator[Fault]:
    if not inputs.indices:
        yield Fault("indices.toml", "it defines no index")
    elif not inputs.prices or max(inputs.prices) < reference.first_day:
        yield Fault(
            "prices.csv", f"there are no prices on or after {reference.first_day}, the first base date"
        )


def book_for(inputs: Inputs, reference: Reference, family: Family, day: dt.date, warn: Warn) -> Book:
    """The opening book of a trading day. Prices of that day and later are not used."""
    chain = Chain(reference, family, inputs.prices, inputs.fx, warn)
    if day <= chain.start or not family.calendar.trades(day):
        cause = f"it has no book for {day}: that is not a trading day after its first close, {chain.start}"
        raise InputError(Fault(f"family {family.name}", cause))
    book = chain.first_book()
    while book.date < day:
        book = chain.open(chain.close(book))
    return book
