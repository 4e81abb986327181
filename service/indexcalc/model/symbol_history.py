"""Finds the security that a symbol stands for on a given day."""

import bisect
import datetime as dt
import itertools
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from indexcalc.model.action import Action
from indexcalc.model.calendar import DAY
from indexcalc.model.input_errors import Fault
from indexcalc.model.security import Security


class Takeover(NamedTuple):
    """Records that on `date` a symbol passes to another security, leaving `former_holder` with none."""

    symbol: str
    date: dt.date
    former_holder: str
    place: str


class SymbolHistory:
    """Follows symbols through securities.csv and the renames. Contradictions are left in `faults`."""

    def __init__(self, securities: Sequence[Security], renames: Iterable[Action]) -> None:
        self.faults: list[Fault] = []
        self.takeovers: list[Takeover] = []
        self._first = {security.symbol: security.id for security in securities if not security.listed_from}
        self._changes: dict[dt.date, dict[str, str | None]] = {}
        self._renamed: dict[str, str] = {}
        """The renamed security by fingerprint, as one rename may have several ids."""
        once = {action.fingerprint: action for action in renames}
        self._follow(securities, sorted(once.values(), key=lambda action: action.order))
        self._dates = sorted(self._changes)
        self._spans: dict[str, list[tuple[dt.date, str | None]]] = {}
        for day in self._dates:
            for symbol, security in self._changes[day].items():
                self._spans.setdefault(symbol, []).append((day, security))
        self._latest: tuple[int, dict[str, str]] = (0, self._first)

    def on(self, day: dt.date) -> Mapping[str, str]:
        """Returns that day's security ids by symbol."""
        wanted = bisect.bisect_right(self._dates, day)
        known, ids = self._latest
        if wanted != known:
            known, ids = (known, dict(ids)) if known < wanted else (0, dict(self._first))
            for changed in self._dates[known:wanted]:
                _apply(self._changes[changed], ids)
            self._latest = wanted, ids
        return ids

    def symbols(self, day: dt.date) -> dict[str, str]:
        """Returns that day's symbols by security id."""
        return {security: symbol for symbol, security in self.on(day).items()}

    def find(self, symbol: str, day: dt.date) -> str | None:
        security = self._first.get(symbol)
        for since, later in self._spans.get(symbol, ()):
            if since <= day:
                security = later
        return security

    def named(self, symbol: str, day: dt.date) -> str | None:
        """Returns the security that an action of that date means. On a rename's day, either name will do."""
        return self.find(symbol, day) or self.find(symbol, day - DAY)

    def subject(self, action: Action) -> str | None:
        """Returns the id of the security that an action is about, if there is one."""
        if action.kind.renames:
            return self._renamed.get(action.fingerprint)
        if action.kind.leaves:  # What leaves is what held the symbol at the close before.
            return self.find(action.symbol, action.date - DAY) or self.find(action.symbol, action.date)
        return self.named(action.symbol, action.date)

    def _follow(self, securities: Sequence[Security], renames: list[Action]) -> None:
        newcomers: dict[dt.date, list[Security]] = {}
        for security in securities:
            if security.listed_from:
                newcomers.setdefault(security.listed_from, []).append(security)
        by_date = {day: list(rows) for day, rows in itertools.groupby(renames, lambda action: action.date)}
        self._list_under_earlier_names(renames, {security.symbol for security in securities})
        ids = dict(self._first)
        for day in sorted({*by_date, *newcomers}):
            changes: dict[str, str | None] = {}
            todays = by_date.get(day, [])
            freed = {action.symbol for action in todays}
            taken: dict[str, str | None] = {row.symbol: row.id for row in newcomers.get(day, ())}
            places = {row.symbol: row.place for row in newcomers.get(day, ())}
            for action in todays:
                new = action.other or ""
                if action.symbol not in ids:
                    cause = f"no security has the symbol {action.symbol} before {day}"
                    self.faults.append(action.fault(cause, "symbol"))
                elif action.symbol in changes:
                    self.faults.append(action.fault(f"{action.symbol} is renamed twice on {day}"))
                elif new in taken:
                    self.faults.append(
                        action.fault(f"two securities take the symbol {new} on {day}", "other")
                    )
                else:
                    changes[action.symbol] = None
                    taken[new] = self._renamed[action.fingerprint] = ids[action.symbol]
                    places[new] = action.fault("", "other").place
            lost = sorted((taken.keys() & ids.keys()) - freed)
            self.takeovers += [Takeover(symbol, day, ids[symbol], places[symbol]) for symbol in lost]
            self._changes[day] = changes | taken
            _apply(self._changes[day], ids)

    def _list_under_earlier_names(self, renames: list[Action], listed: set[str]) -> None:
        """Starts a security under its earlier symbol, where securities.csv gives the one after a rename."""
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
