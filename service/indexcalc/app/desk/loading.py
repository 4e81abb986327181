"""Takes a data folder into the ledger, and closes the days that it has prices for."""

import datetime as dt
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

from indexcalc.app.desk.closing import Closer
from indexcalc.app.desk.queueing import applied_already, apply_late, earliest_date
from indexcalc.app.desk.revision import revise
from indexcalc.app.desk.work import Work
from indexcalc.closing.history import calendar_warning
from indexcalc.ledger import closes, quotes
from indexcalc.ledger.inputs import ActionRecord, FactKey, facts_of, put_actions, put_facts
from indexcalc.model.action import Action
from indexcalc.model.calendar import DAY, NS
from indexcalc.model.family import family_name
from indexcalc.model.faults import Fault, InputError, refuse
from indexcalc.model.inputs import Daily, Inputs
from indexcalc.model.numbers import ZERO
from indexcalc.model.reference import Reference, distinct
from indexcalc.model.security import Security

_FREEZE_REACH = DAY * 120
"""How long before a holiday a change can be timed by it."""


@dataclass(frozen=True, slots=True)
class Loaded:
    rows: int
    """New or changed: definitions, securities, actions, and days of prices or rates."""
    days: Mapping[str, int]
    """Closed, by family."""


def load(work: Work, inputs: Inputs, until: dt.date | None, now_ns: int) -> Loaded:
    amended = distinct(action for action in inputs.actions if action.id in work.stored.filed)
    refuse(filter(None, (applied_already(work, a) for a in amended if work.stored.filed[a.key].action != a)))
    rows, since = take_in(work, inputs, until)
    revision = revise(work, since)
    if revision.differences:
        cause = (
            f"it would move {len(revision.differences)} published closes, first {revision.differences[0]}. "
            "To correct history, run indexcalc restate --folder DIR --reason ..."
        )
        raise InputError(Fault("the data folder", cause))
    for name in revision.reopened:
        work.warn(f"{name} has opened on a book that this changes: the service takes the new one at once")
    days = {}
    faults: list[Fault] = []
    for name in work.reference.families if inputs.prices else ():
        try:
            days[name] = _close(work, name, min(max(inputs.prices), until or dt.date.max), now_ns)
        except InputError as error:
            faults += error.faults
    refuse(faults)
    return Loaded(rows, days)


def take_in(
    work: Work, inputs: Inputs, until: dt.date | None, *, restating: bool = False
) -> tuple[int, dt.date]:
    """Stores what is new. Returns how many rows that was, and the earliest date that they can affect.

    In a restatement, a whole folder also withdraws what it no longer lists for the days that it covers.
    """
    withdraws = restating and bool(inputs.indices)
    facts = {key: value for key, value in facts_of(inputs) if work.stored.facts.get(key) != value}
    records = list(_new_actions(work, inputs, withdraws))
    _check_together(work, inputs, records)
    dates = [earliest_date(work, records), *_reach(work, facts)]
    put_facts(work.connection, work.entry, facts)
    put_actions(work.connection, work.entry, records)
    work.refresh()
    changed = [
        *_put_daily(work, "close", inputs.prices, until, withdraws),
        *_put_daily(work, "fx", inputs.fx, until, withdraws),
    ]
    return len(facts) + len(records) + len(changed), min(dates + changed)


def _check_together(work: Work, inputs: Inputs, records: list[ActionRecord]) -> None:
    """The folder's own rows on top of the ledger's, so that faults name its lines and repeats are seen."""
    given = {key for key, _ in facts_of(inputs)}
    kept = replace(
        work.stored,
        facts={key: value for key, value in work.stored.facts.items() if key not in given},
        actions={**work.stored.actions, **{record.action.key: record for record in records}},
    ).inputs
    tables = ("indices", "securities", "members", "withholding", "holidays")
    both: dict[str, Any] = {name: (*getattr(kept, name), *getattr(inputs, name)) for name in tables}
    merged = replace(kept, **both)
    if not merged.indices:
        raise InputError(Fault("indices.toml", "neither the folder nor the ledger defines an index"))
    Reference(merged, work.warn)


def _new_actions(work: Work, inputs: Inputs, withdraws: bool) -> Iterator[ActionRecord]:
    refuse(fault for action in inputs.actions for fault in action.faults())
    actions = distinct(inputs.actions, work.warn)
    listed = {action.key for action in actions}
    filed, standing = work.stored.filed, work.stored.actions
    dropped = [standing[key].action for key in filed if key not in listed and standing[key].state == "queued"]
    # A company may pay two dividends on one day, and a folder of additions may bring the second alone.
    edited = {_subject(a): a for a in dropped if a.id is None and (inputs.indices or not a.amount)}
    for action in actions:
        before, now = filed.get(action.key), standing.get(action.key)
        if before and before.state == "queued" and before.action == action:
            continue
        if now is None or now.action != action or now.state != "queued" or before is None:
            yield ActionRecord(action, "queued", "file")
        if now is None and (old := edited.pop(_subject(action), None)):
            work.warn(str(action.fault(f"this replaces the {old}; give both an id if both are meant")))
            dropped.remove(old)
            yield ActionRecord(old, "cancelled", "file")
    first = min(inputs.prices, default=dt.date.max) if inputs.indices else dt.date.max
    for action in (action for action in dropped if action.date > first):
        if withdraws:
            yield ActionRecord(action, "cancelled", "file")
        else:
            work.warn(f"the {action} stays, though no longer listed: indexcalc actions cancel {action.key}")


def _subject(action: Action) -> object:
    return action.date, action.symbol, action.type, action.index, action.other


def _reach(work: Work, facts: Mapping[FactKey, Any]) -> Iterator[dt.date]:
    """The earliest date that each changed fact can affect."""
    new_symbols = set()
    for (kind, key), value in facts.items():
        old = work.stored.facts.get((kind, key))
        if kind == "security" and old is None:
            new_symbols.add(value.symbol)
            yield value.listed_from or dt.date.max
        elif isinstance(old, Security) and replace(old, name=value.name) == value:
            continue
        elif kind == "holiday":
            yield value.date - _FREEZE_REACH
        elif kind == "withholding" and value.since:
            yield value.since
        else:
            if (
                kind == "index"
                and old
                and family_name(old) != family_name(value)
                and closes.published(work.connection, index=key)
            ):
                cause = (
                    f"it has closes in the family {family_name(old)}, and cannot move to {family_name(value)}"
                )
                raise InputError(Fault(f"indices.toml, index {key}", f"{cause}: take it over under a new id"))
            yield dt.date.min
    if new_symbols:
        yield quotes.first_close_of(work.connection, new_symbols) or dt.date.max


def _put_daily(
    work: Work, kind: quotes.Kind, days: Daily, until: dt.date | None, withdraws: bool
) -> Iterator[dt.date]:
    for day, values in sorted(days.items()):
        source: quotes.Source = "file"
        before = quotes.of_source(work.connection, kind, source, day)
        if before is None and until and day > until:
            source = "loaded ahead"
            before = quotes.of_source(work.connection, kind, source, day)
        given = {**dict.fromkeys(before, ZERO), **values} if before and withdraws else values
        changed = {name: value for name, value in given.items() if (before or {}).get(name, ZERO) != value}
        if changed or before is None:
            quotes.put(work.connection, work.entry, kind, source, day, changed)
            yield day


def _close(work: Work, name: str, until: dt.date, now_ns: int) -> int:
    last = closes.edition(work.connection, name)
    if last and last.date >= until:
        return 0
    refuse(Fault(f"family {name}", reason) for reason in apply_late(work, name, until))
    family, live = work.reference.families[name], work.is_live(name)
    closer = Closer(work, family, announces=live)
    # Another market's prices for today must not close a family whose own day is still to come.
    while closer.book and closer.book.date <= until <= family.calendar.last_day:
        until = family.calendar.on_or_before(until)
        to_come = live or family.close_ns(until) + 3600 * NS > now_ns
        if not to_come or has_own_prices(closer, until):
            break
        until -= DAY
    days = closer.close_until(until)
    if warning := calendar_warning(family, until):
        work.warn(warning)
    return days


def has_own_prices(closer: Closer, day: dt.date) -> bool:
    """Whether any member of the family, now or at its start, has a close that day."""
    traded = closer.chain.traded(day).keys()
    baskets = closer.book.baskets.values() if closer.book else ()
    firsts = (closer.work.reference.first_members.get(index, {}) for index in closer.family.indices)
    return any(
        not traded.isdisjoint(members) for members in (*(basket.shares for basket in baskets), *firsts)
    )
