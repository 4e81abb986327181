"""Checks where a close's prices and rates came from, and whether better ones may still come."""

import datetime as dt
from collections.abc import Iterator, Mapping
from functools import cached_property

from indexcalc.closing.history import currencies_needed
from indexcalc.desk.transaction import LedgerTransaction
from indexcalc.ledger import prices_and_rates, unsound_sources
from indexcalc.ledger.prices_and_rates import FROM_TICKS
from indexcalc.model.book import Close
from indexcalc.model.calendar import NS
from indexcalc.model.family import Family
from indexcalc.model.shortened_lists import abridged
from indexcalc.model.suggested_commands import command

_NAMED_IN_REMARKS = 20


class PriceSources:
    """Knows where each price and rate of one close came from, and which of them cannot be trusted."""

    def __init__(self, txn: LedgerTransaction, family: Family, close: Close) -> None:
        self._txn, self._family, self._close, self._day = txn, family, close, close.date
        listings = txn.reference.listings
        self._prices = txn.values("close", family.name)
        self._rates = txn.values("fx", family.name)
        self._origins = self._prices.sources(close.date)
        ids, self._symbols = listings.on(close.date), listings.symbols(close.date)
        self.traded = {
            ids[symbol]: price for symbol, price in self._prices[close.date].items() if symbol in ids
        }
        """The day's prices, by security id."""
        self._unsound = unsound_sources.get(txn.connection, family.name, close.date)

    def reasons_to_wait(self) -> Iterator[str]:
        """Yields the reasons to wait, one for each cause, with the command that supplies what is lacking."""
        again = {"family": self._family.name, "date": self._day}
        for cause, names in _by_cause(self._unreliable_prices()):
            remedy = command("close", **again, prices="closes.csv")
            lack = f"there is no official close for {names}"
            yield f"{cause}, and {lack}. Put the closes in closes.csv, and run: {remedy}"
        for cause, names in _by_cause(self._unreliable_rates()):
            remedy = command("close", **again, fx="closing-fx.csv")
            lack = f"there is no closing rate for {names}"
            yield f"{cause}, and {lack}. Put the rates in closing-fx.csv, and run: {remedy}"

    def remarks(self) -> tuple[str, ...]:
        """Returns which members are valued at something other than the exchange's official close."""
        txn, origins, members = self._txn, self._origins, self._members
        official = (
            prices_and_rates.of_source(txn.connection, "close", "official tick", self._day, self._family.name)
            or {}
        )
        groups = {
            "the last trade stands in": [s for s in members if origins.get(self._symbol(s)) == "last trade"],
            "the previous close stands": list(members - self.traded.keys()),
            "a file's price stands, though the official tick differs,": [
                s for s in members & official.keys() if self.traded.get(s, official[s]) != official[s]
            ],
        }
        return tuple(
            f"{words} for {abridged(sorted(map(self._symbol, securities)), _NAMED_IN_REMARKS)}"
            for words, securities in groups.items()
            if securities
        )

    def _unreliable_prices(self) -> dict[str, str]:
        """Returns why each unreliable price cannot be trusted, by symbol."""
        loaded_at = {} if self._txn.now_ns is None else self._prices.loaded_at(self._day)
        family_end = dt.datetime.fromtimestamp(self._family.close_ns(self._day) // NS, dt.UTC)
        withdrawn, causes = self._prices.withdrawn(self._day), {}
        for security in self._members:
            symbol = self._symbol(security)
            origin, at = self._origins.get(symbol), loaded_at.get(symbol, family_end)
            if origin is None:
                cause = self._unsound.securities.get(security) or self._still_to_come
                cause = cause or ("reopen withdrew the loaded prices" if symbol in withdrawn else None)
            elif origin == "last trade":
                cause = self._unsound.securities.get(security) or self._still_to_come
            elif at < family_end and at.timestamp() * NS < (self._end_ns(security) or 0):
                cause = f"prices for {self._day} were stored before the session ended"
            else:
                continue
            if cause and self._end_ns(security) and self._is_valued_at_its_price(security):
                causes[symbol] = cause
        return causes

    def _unreliable_rates(self) -> dict[str, str]:
        """Returns why each unreliable rate cannot be trusted, by currency."""
        origins, withdrawn, causes = self._rates.sources(self._day), self._rates.withdrawn(self._day), {}
        if not (self._unsound.currencies or self._still_to_come or withdrawn):
            return {}
        for currency in currencies_needed(self._txn.reference, self._family, self._close):
            origin = origins.get(currency)
            cause = self._unsound.currencies.get(currency) or self._still_to_come
            if origin is None and currency in withdrawn:
                cause = cause or "reopen withdrew the loaded rates"
            if cause and (origin is None or origin in FROM_TICKS):
                causes[currency] = cause
        return causes

    @cached_property
    def _still_to_come(self) -> str | None:
        """Says why the day may yet get more prices, if it may."""
        txn, family, day = self._txn, self._family, self._day
        if self._unsound.final:
            return None
        if not txn.is_past(deadline_ns := family.deadline_ns(day)):
            return f"closes of {day} may still come until {format_utc(deadline_ns)}"
        return (
            f"the service has not yet stored its ticks of {day}" if txn.is_served(family.name, day) else None
        )

    @cached_property
    def _members(self) -> set[str]:
        return set().union(*(basket.shares for basket in self._close.baskets.values()))

    def _is_valued_at_its_price(self, security: str) -> bool:
        """Returns False if every index fixes a price for it, or it is a spin-off that has yet to trade."""
        baskets = self._close.baskets.values()
        return bool(self._close.prices.get(security)) and any(
            security in basket.shares and security not in basket.marks for basket in baskets
        )

    def _end_ns(self, security: str) -> int | None:
        return self._family.trading_ends_ns(self._txn.reference.securities[security], self._day)

    def _symbol(self, security: str) -> str:
        return self._symbols.get(security, security)


def format_utc(time_ns: int) -> str:
    """Returns a time as "2024-03-06 21:00 UTC"."""
    return f"{dt.datetime.fromtimestamp(time_ns // NS, dt.UTC):%Y-%m-%d %H:%M} UTC"


def _by_cause(causes: Mapping[str, str]) -> Iterator[tuple[str, str]]:
    """Yields each cause on one line, with some of the names that it applies to."""
    groups: dict[str, list[str]] = {}
    for name, cause in causes.items():
        groups.setdefault(" ".join(cause.split()), []).append(name)
    for cause, names in sorted(groups.items()):
        yield cause, abridged(sorted(names))
