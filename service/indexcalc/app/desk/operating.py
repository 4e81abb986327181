"""An operator's changes to the queue and to history, and closes by command."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import sqlalchemy as sa

from indexcalc.app.desk.closing import Closer, Outcome
from indexcalc.app.desk.desk import Desk
from indexcalc.app.desk.loading import has_own_prices, take_in
from indexcalc.app.desk.queueing import TooLateError, change_actions, earliest_date, find, replacement
from indexcalc.app.desk.revision import Revision, revise
from indexcalc.app.desk.work import Work, family_named
from indexcalc.ledger import closes, quotes
from indexcalc.ledger.inputs import ActionRecord, put_actions
from indexcalc.model.action import Action
from indexcalc.model.faults import Fault, InputError, refuse
from indexcalc.model.inputs import Daily, Inputs


@dataclass(frozen=True, slots=True)
class Correction:
    prices: Daily = field(default_factory=dict)
    """A zero withdraws a close, so that the one before stands."""
    fx: Daily = field(default_factory=dict)
    actions: Sequence[Action] = ()
    """New ones, or new fields under an id."""
    admit: Sequence[str] = ()
    """Keys of actions that came too late."""
    cancel: Sequence[str] = ()
    folder: Inputs | None = None


def amend(desk: Desk, key: str, action: Action | None, why: str) -> Revision:
    """With None, cancels. One that has been applied needs a restatement instead."""
    with desk.act(f"amend {key} to the {action}" if action else f"cancel {key}", why) as work:
        old = find(work, key)
        if old.state == "cancelled":
            raise InputError(Fault(f"action {key}", "it has been cancelled"))
        try:
            return change_actions(work, replacement(old, action))
        except TooLateError as error:
            state = "has been applied" if old.state == "queued" else "would still be late"
            cause = f"it {state}, for {', '.join(error.families)}: use indexcalc restate"
            raise InputError(Fault(f"action {key}", cause)) from None


def apply_now(desk: Desk, keys: Sequence[str], why: str) -> Revision:
    """Rebuilds today's book with late actions. The service takes it while the market is open."""
    with desk.act(f"apply {', '.join(keys)} during the day", why) as work:
        records = [find(work, key) for key in keys]
        refuse(
            Fault(f"action {record.action.key}", f"it is {record.state}, not late")
            for record in records
            if record.state not in ("late", "missed")
        )
        try:
            return change_actions(work, _admitted(records), during_the_day=True)
        except TooLateError as error:
            remedy = f"use indexcalc restate --action {keys[0]} --reason ..."
            raise InputError(Fault(f"action {keys[0]}", f"{error}: {remedy}")) from None


def restate(desk: Desk, correction: Correction, why: str, *, from_today: bool, dry_run: bool) -> Revision:
    """`from_today` gives the next book that a restatement would, and leaves published closes as they are."""
    if not why.strip():
        raise InputError(Fault("--reason", "a correction needs one"))
    with desk.act("correct from today" if from_today else "restate", why) as work:
        since = (
            take_in(work, correction.folder, None, restating=True)[1] if correction.folder else dt.date.max
        )
        records = [ActionRecord(action, "queued", "operator") for action in correction.actions]
        records += _admitted([find(work, key) for key in correction.admit])
        records += [record for key in correction.cancel for record in replacement(find(work, key), None)]
        refuse(fault for record in records for fault in record.action.faults())
        since = min(since, earliest_date(work, records))
        put_actions(work.connection, work.entry, records)
        work.refresh()
        since = min(since, _put_quotes(work, correction.prices, correction.fx))
        revision = revise(work, since, "leave" if from_today else "restate")
        if dry_run:
            work.connection.rollback()
    return revision


def close_days(
    desk: Desk,
    family: str | None,
    until: dt.date | None,
    correction: Correction,
    why: str,
    *,
    force: bool,
    dry_run: bool,
) -> list[Outcome]:
    """Each family's days in order, up to `until` or else as far as it has prices. `force` is for `until`.

    Each day is a transaction of its own, so one family's trouble holds up no other.
    """
    reference = desk.reference()
    names = [family_named(reference, family).name] if family else list(reference.families)
    if dry_run:
        with desk.ledger.writing() as connection:
            _take_prices(desk, connection, correction, why)
            outcomes = []
            for name in names:
                while outcome := _close_next(desk, connection, name, until, force, why):
                    outcomes.append(outcome)
                    if outcome.state != "closed":
                        break
            connection.rollback()
        return outcomes
    with desk.ledger.writing() as connection:
        _take_prices(desk, connection, correction, why)
    outcomes = []
    for name in names:
        while True:
            with desk.ledger.writing() as connection:
                outcome = _close_next(desk, connection, name, until, force, why)
            outcomes += [outcome] if outcome else []
            if outcome is None or outcome.state != "closed":
                break
    return outcomes


def _close_next(
    desk: Desk, connection: sa.Connection, name: str, until: dt.date | None, force: bool, why: str
) -> Outcome | None:
    """None if there is no day to close."""
    work = desk.looking(connection)
    family, last = work.reference.families[name], closes.edition(connection, name)
    try:
        closer = Closer(work, family, announces=True)
        dates = [day for day in closer.chain.prices if not last or day > last.date]
        until = until or next((day for day in reversed(dates) if has_own_prices(closer, day)), None)
        if until is None or (last and until <= last.date):
            return None
        day = family.calendar.after(last.date) if last else closer.chain.start
    except InputError as error:
        day = until or work.reference.first_day
        return Outcome(name, day, "waiting", tuple(map(str, error.faults)), faults=error.faults)
    return (
        desk.close_within(connection, name, day, force=force and day == until, why=why)
        if day <= until
        else None
    )


def _take_prices(desk: Desk, connection: sa.Connection, correction: Correction, why: str) -> None:
    if not correction.prices and not correction.fx:
        return
    with connection.begin_nested() as savepoint:
        work = desk.begin(connection, "take closing prices", why)
        since = _put_quotes(work, correction.prices, correction.fx)
        if differences := revise(work, since).differences:
            cause = f"they would move the published close of {differences[0]}: use indexcalc restate"
            raise InputError(Fault("the prices", cause))
        if since == dt.date.max:
            savepoint.rollback()


def _put_quotes(work: Work, prices: Daily, fx: Daily) -> dt.date:
    """Returns the earliest date with a change."""
    dates = [dt.date.max]
    tables: tuple[tuple[quotes.Kind, Daily], ...] = (("close", prices), ("fx", fx))
    for kind, days in tables:
        standing = quotes.Quotes(work.connection, kind, "", work.reference.listings)
        for day, values in days.items():
            given = quotes.of_source(work.connection, kind, "operator", day) or {}
            stands = standing[day]
            changed = {n: v for n, v in values.items() if given.get(n) != v or stands.get(n, 0) != v}
            if kind == "close" and values and work.reference.listings.on(day).keys().isdisjoint(values):
                raise InputError(Fault("the prices", f"no security has the symbol {min(values)} on {day}"))
            if changed:
                quotes.put(work.connection, work.entry, kind, "operator", day, changed)
                dates.append(day)
    return min(dates)


def _admitted(records: Sequence[ActionRecord]) -> list[ActionRecord]:
    return [replace(record, state="queued", source="operator", families=()) for record in records]
