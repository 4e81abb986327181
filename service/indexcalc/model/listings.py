"""Which security a symbol stands for on a given day."""

import bisect
import datetime as dt
import itertools
from collections.abc import Iterable, Mapping, Sequence

from indexcalc.model.action import Action
from indexcalc.model.calendar import DAY
from indexcalc.model.faults import Fault
from indexcalc.model.security import Security


class Listings:
    """Symbols by date, from securities.csv and the renames. What does not add up is left in `faults`."""

    def __init__(self, securities: Sequence[Security], renames: Iterable[Action]) -> None:
        self.faults: list[Fault] = []
        self._first = {security.symbol: security.id for security in securities if not security.listed_from}
        self._changes: dict[dt.date, dict[str, str | None]] = {}
        self._renamed: dict[Action, str] = {}
        self._follow(securities, sorted(renames, key=lambda action: action.order))
        self._dates = sorted(self._changes)
        self._spans: dict[str, list[tuple[dt.date, str | None]]] = {}
        for day in self._dates:
            for symbol, security in self._changes[day].items():
                self._spans.setdefault(symbol, []).append((day, security))
        self._latest: tuple[int, dict[str, str]] = (0, self._first)

    def on(self, day: dt.date) -> Mapping[str, str]:
        """Security ids by symbol."""
        wanted = bisect.bisect_right(self._dates, day)
        known, ids = self._latest
        if wanted != known:
            known, ids = (known, dict(ids)) if known < wanted else (0, dict(self._first))
            for changed in self._dates[known:wanted]:
                _apply(self._changes[changed], ids)
            self._latest = wanted, ids
        return ids

    def symbols(self, day: dt.date) -> dict[str, str]:
        """Symbols by security id."""
        return {security: symbol for symbol, security in self.on(day).items()}

    def find(self, symbol: str, day: dt.date) -> str | None:
        security = self._first.get(symbol)
        for since, later in self._spans.get(symbol, ()):
            if since <= day:
                security = later
        return security

    def named(self, symbol: str, day: dt.date) -> str | None:
        """What an action of that date means by a symbol. On the day of a rename, either name will do."""
        return self.find(symbol, day) or self.find(symbol, day - DAY)

    def subject(self, action: Action) -> str | None:
        if action.type == "rename":
            return self._renamed.get(action)
        if action.type in ("delete", "merger"):  # What leaves is what held the symbol at the close before.
            return self.find(action.symbol, action.date - DAY) or self.find(action.symbol, action.date)
        return self.named(action.symbol, action.date)

    def _follow(self, securities: Sequence[Security], renames: list[Action]) -> None:
        newcomers: dict[dt.date, dict[str, str | None]] = {}
        for security in securities:
            if security.listed_from:
                newcomers.setdefault(security.listed_from, {})[security.symbol] = security.id
        by_date = {day: list(rows) for day, rows in itertools.groupby(renames, lambda action: action.date)}
        self._list_under_earlier_names(renames, {security.symbol for security in securities})
        ids = dict(self._first)
        for day in sorted({*by_date, *newcomers}):
            changes: dict[str, str | None] = {}
            todays = by_date.get(day, [])
            freed = {action.symbol for action in todays}
            taken: dict[str, str | None] = dict(newcomers.get(day, {}))
            for action in todays:
                new = action.other or ""
                if action.symbol not in ids:
                    cause = f"no security has the symbol {action.symbol} before {day}"
                    self.faults.append(action.fault(cause, "symbol"))
                elif action.symbol in changes:
                    self.faults.append(action.fault(f"{action.symbol} is renamed twice on {day}"))
                elif new in taken or (new in ids and new not in freed):
                    cause = (
                        f"{new} is another security's symbol on {day}: rename that one first, or drop its row"
                    )
                    self.faults.append(action.fault(cause, "other"))
                else:
                    changes[action.symbol] = None
                    taken[new] = self._renamed[action] = ids[action.symbol]
            self._changes[day] = changes | taken
            _apply(self._changes[day], ids)

    def _list_under_earlier_names(self, renames: list[Action], listed: set[str]) -> None:
        """A row of securities.csv may give the name that a security has after a rename."""
        known = set(listed)
        unexplained = []
        for action in renames:
            if action.symbol in known:
                known.add(action.other or "")
            else:
                unexplained.append(action)
        for action in reversed(unexplained):
            if action.other in self._first and action.symbol not in self._first:
                self._first[action.symbol] = self._first.pop(action.other)


def _apply(changes: Mapping[str, str | None], ids: dict[str, str]) -> None:
    for symbol, security in changes.items():
        if security is None:
            ids.pop(symbol, None)
        else:
            ids[symbol] = security
