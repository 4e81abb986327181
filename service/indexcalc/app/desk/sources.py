"""Checks where a close's prices and rates came from."""

from collections.abc import Iterator, Mapping

from indexcalc.app.desk.work import Work
from indexcalc.closing.history import currencies_needed
from indexcalc.ledger import unsound
from indexcalc.ledger.quotes import Quotes
from indexcalc.model.book import Close
from indexcalc.model.commands import command
from indexcalc.model.family import Family

_NAMED = 5


def unsound_sources(work: Work, family: Family, close: Close) -> Iterator[str]:
    """Yields a reason to wait for each unsound source on whose last trades or rates the close would rest."""
    reference, day = work.reference, close.date
    known = unsound.get(work.connection, family.name, day)
    again = ("close", "--family", family.name, "--date", day)
    if known.securities:
        sources = Quotes(work.connection, "close", family.name, reference.listings).sources(day)
        valued = set().union(
            *(basket.shares.keys() - basket.marks.keys() for basket in close.baskets.values())
        )
        doubtful = {}
        for security in valued & known.securities.keys():
            symbol, exchange = (
                reference.symbol(security, day),
                family.exchange_of(reference.securities[security]),
            )
            trades = exchange is None or exchange.session(day)
            if trades and sources.get(symbol, "last trade") == "last trade":
                doubtful[symbol] = known.securities[security]
        for cause, names in _by_cause(doubtful):
            yield (
                f"{cause}, and there is no official close for {names}. "
                f"Put the closes in closes.csv, and run: {command(*again, '--prices', 'closes.csv')}"
            )
    if known.currencies:
        sources = Quotes(work.connection, "fx", family.name, reference.listings).sources(day)
        doubtful = {
            currency: known.currencies[currency]
            for currency in currencies_needed(reference, family, close) & known.currencies.keys()
            if sources.get(currency, "last trade") == "last trade"
        }
        for cause, names in _by_cause(doubtful):
            yield (
                f"{cause}, and there is no closing rate for {names}. "
                f"Put the rates in closing-fx.csv, and run: {command(*again, '--fx', 'closing-fx.csv')}"
            )


def _by_cause(causes: Mapping[str, str]) -> Iterator[tuple[str, str]]:
    """Yields each cause on one line, with the first few of the names that it applies to."""
    groups: dict[str, list[str]] = {}
    for name, cause in sorted(causes.items()):
        groups.setdefault(" ".join(cause.split()), []).append(name)
    for cause, names in sorted(groups.items()):
        yield (
            cause,
            ", ".join(names[:_NAMED]) + (f" and {len(names) - _NAMED} more" if names[_NAMED:] else ""),
        )
