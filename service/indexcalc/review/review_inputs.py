"""Gathers everything that the reviews of one data folder draw on."""

import datetime as dt
from collections.abc import Iterable
from functools import cache
from typing import Any

from indexcalc.model.action import Action
from indexcalc.model.calendar import DAY, Calendar, Exchange, calendar_code, parse_date
from indexcalc.model.input_errors import Fault, InputError, Warn
from indexcalc.model.inputs import Inputs
from indexcalc.model.parent_filter_rules import Scope
from indexcalc.model.reference_data import ReferenceData
from indexcalc.model.universe import Universe
from indexcalc.review.latest_shares import LatestShares
from indexcalc.review.trading_history import TradingHistory
from indexcalc.review.universe_records import UniverseRecords


class ReviewInputs:
    """Holds a folder's prices, universe and shares for its reviews. `reference` gains the adopted actions."""

    def __init__(self, inputs: Inputs, universe: Universe, reference: ReferenceData, warn: Warn) -> None:
        self.folder, self.reference = inputs, reference
        self.records = UniverseRecords(reference, universe, warn)
        self.trading = TradingHistory(reference, inputs.prices, universe.volumes, inputs.fx)
        self.latest_shares = LatestShares(reference, self.records, self.trading)
        self.adopted: dict[str, Action] = {}
        self.warn: Warn = cache(warn)
        """Gives each warning only once, as a review may run every day."""
        self._results: dict[int, tuple[tuple[int, ...], dict[str, Any]]] = {}
        self._calendar_of = cache(lambda code: Calendar([Exchange(code, inputs.holidays)]))
        self._departures: dict[str, list[dt.date]] = {}
        for event in reference.events:
            if event.action.kind.leaves and event.action.index is None:
                self._departures.setdefault(event.security, []).append(event.action.date)

    def adopt(self, actions: Iterable[Action]) -> None:
        fresh = [action for action in actions if action.key not in self.adopted]
        self.adopted |= {action.key: action for action in fresh}
        self.reference, events = self.reference.with_actions(fresh)
        self.latest_shares.take(events)

    def cached_results(self, rule: Scope, columns: Iterable[str], day: dt.date) -> dict[str, Any]:
        """Returns a cache for a rule's results by security, emptied when a column that it reads changes."""
        version = self.records.version((*rule.where, *rule.unless, *columns), day)
        if self._results.get(id(rule), (None, {}))[0] != version:
            self._results[id(rule)] = version, {}
        return self._results[id(rule)][1]

    def calendar(self, security: str, otherwise: Calendar) -> Calendar:
        """Returns the calendar of the security's own exchange, or `otherwise` if none is known."""
        code = calendar_code(self.reference.securities[security].exchange)
        return self._calendar_of(code) if code else otherwise

    def listed(self, security: str, day: dt.date) -> dt.date | None:
        """Returns the security's first day of trading: as given, or else that of its first close."""
        given = self.date(security, "listed", day) or self.reference.securities[security].listed_from
        return given or self.trading.first_dates.get(security)

    def delisted(self, security: str, known_by: dt.date, day: dt.date) -> dt.date | None:
        """Returns when it was delisted, merged or deleted from every index, if it has not traded since."""
        given = self.date(security, "delisted", known_by)
        if given and (self.date(security, "listed", known_by) or given) <= given <= day:
            return given
        last = max((date for date in self._departures.get(security, ()) if date <= day), default=None)
        return (
            last if last and not any(self.trading.closes(security, last - DAY, min(known_by, day))) else None
        )

    def date(self, security: str, column: str, day: dt.date) -> dt.date | None:
        value = self.records.value(security, column, day)
        if isinstance(value, dt.date):
            return value
        try:
            return parse_date(str(value)) if value else None
        except ValueError as error:
            place = self.reference.securities[security].place
            raise InputError(Fault(f"{place}, column {column}", str(error))) from None
