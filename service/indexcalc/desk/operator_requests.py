"""An operator's changes to the queue and to history, and closes by command."""

import datetime as dt
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field, replace
from decimal import Decimal

import sqlalchemy as sa

from indexcalc.closing.history import shut_days_warning
from indexcalc.desk import partial_rows
from indexcalc.desk.close import CloseResult, FamilyCloser
from indexcalc.desk.date_warnings import warn_of_action_dates, warn_of_old_days
from indexcalc.desk.desk import Desk
from indexcalc.desk.load import has_own_prices, store_inputs
from indexcalc.desk.price_date_checks import check_dates
from indexcalc.desk.queue import (
    TooLateError,
    admit_command,
    cancel_command,
    change_actions,
    correct_advice,
    earliest_date,
    find,
    replacement,
    warn_of_doubles,
    with_twins,
)
from indexcalc.desk.recompute import RecomputeResult, recompute
from indexcalc.desk.transaction import LedgerTransaction, family_named
from indexcalc.ledger import closes, prices_and_rates
from indexcalc.ledger.inputs import ActionRecord, put_actions
from indexcalc.model.action import Action
from indexcalc.model.input_errors import Fault, InputError, refuse
from indexcalc.model.inputs import Daily, Inputs
from indexcalc.model.precision import ZERO, plain
from indexcalc.model.reference_data import distinct
from indexcalc.model.suggested_commands import command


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
    files: Mapping[str, object] = field(default_factory=dict, compare=False)
    """The options that named the files of `prices` and `fx`, for the commands that messages suggest."""


def amend(desk: Desk, key: str, action: Action | None, why: str) -> RecomputeResult:
    """With None, cancels. One that has been applied needs a restatement instead."""
    with desk.transaction(f"amend {key} to the {action}" if action else f"cancel {key}", why) as txn:
        old = find(txn, key)
        if old.state == "cancelled":
            raise InputError(Fault(f"action {key}", "it has been cancelled"))
        taken = txn.stored.actions.get(action.id) if action and action.id and action.id != key else None
        if taken and taken.state != "cancelled":
            raise InputError(
                Fault(f"action {key}", f"the id {taken.action.id} is that of the {taken.action}")
            )
        warn_of_action_dates(txn, [action] if action and action.date != old.action.date else [])
        try:
            return change_actions(txn, replacement(old, action))
        except TooLateError as error:
            state = "has been applied" if old.state == "queued" else "would still be late"
            advice = correct_advice() if action else f"run: {cancel_command(key, applied=True)}"
            if action and not old.action.id:  # A row with no id would count beside it.
                restate = command(
                    "restate", cancel=key, actions="corrected.csv", reason="The action was wrong"
                )
                advice = f"put the right row in corrected.csv, and run: {restate}"
            cause = f"it {state}, for {', '.join(error.families)}. To correct the past, {advice}"
            raise InputError(Fault(f"action {key}", cause)) from None


def apply_now(desk: Desk, keys: Sequence[str], why: str) -> RecomputeResult:
    """Rebuilds today's book with late actions. The service takes it while the market is open."""
    with desk.transaction(f"apply {', '.join(keys)} during the day", why) as txn:
        records = [find(txn, key) for key in keys]
        refuse(
            Fault(f"action {record.action.key}", f"it is {record.state}, not late")
            for record in records
            if record.state not in ("late", "missed")
        )
        try:
            return change_actions(txn, _admitted(records), during_the_day=True)
        except TooLateError as error:
            faults = (
                Fault(f"action {key}", f"{error}. To restate it, run: {admit_command(key)}") for key in keys
            )
            raise InputError(*faults) from None


def restate(
    desk: Desk, correction: Correction, why: str, *, from_today: bool, dry_run: bool, force: bool = False
) -> RecomputeResult:
    """`from_today` gives the next book that a restatement would, and leaves published closes as they are."""
    if not why.strip():
        raise InputError(Fault("--reason", "a correction needs one"))
    what = "correct from today" if from_today else "restate"
    with desk.transaction(what, why) as txn:
        since, folder = dt.date.max, correction.folder
        if folder:
            folder = partial_rows.complete_rows(txn, folder, restating=True)
            taken = store_inputs(txn, folder, None, restating=True)
            since = taken.since
            for line in taken.changes:
                txn.note(f"{what}: {line}", why)
        records = [ActionRecord(action, "queued", "operator") for action in correction.actions]
        records += _admitted([find(txn, key) for key in correction.admit])
        records += [record for key in correction.cancel for record in replacement(find(txn, key), None)]
        refuse(fault for record in records for fault in record.action.faults())
        since = min(since, earliest_date(txn, records))
        put_actions(txn.connection, txn.entry, with_twins(txn, records))
        txn.refresh()
        warn_of_doubles(txn, correction.actions)
        warn_of_action_dates(txn, correction.actions)
        given = {day: {s: p for s, p in own.items() if p} for day, own in correction.prices.items()}
        checked = check_dates(
            txn, {day: own for day, own in given.items() if own}, correction.fx, trusted=dt.date.max
        )
        if checked.early:
            day = min(checked.early)
            cause = f"the session of {day} has not ended, so there is nothing to correct"
            raise InputError(Fault(f"the correction of {checked.early[day][0]}", cause))
        _warn_of_open_days(txn, correction)
        since = min(since, _store_values(txn, correction.prices, correction.fx))
        if folder:
            _warn_of_overrides(txn, folder)
        revision = recompute(txn, since, "leave" if from_today else "restate", force=force, checked=True)
        if revision.needs_force and not force:
            advice = "if the correction is right, it needs --force"
            if not dry_run:
                raise InputError(*(Fault(what, cause) for cause in (*revision.concerns, advice)))
            txn.warn(advice)
        for concern in revision.concerns:
            txn.warn(f"after this correction, {concern}")
            txn.note(f"{what}: {'forced, though ' * revision.needs_force}{concern}", why)
        if dry_run:
            txn.connection.rollback()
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
    left_out: Callable[[dt.date], None] = lambda day: None,
) -> list[CloseResult]:
    """Each family's days in order, up to `until` or else as far as it has prices. `force` is for `until`.

    Each day is a transaction of its own, so one family's trouble holds up no other. `left_out` is told of
    each day whose prices were not taken.
    """
    reference = desk.reference()
    names = [family_named(reference, family).name] if family else list(reference.families)

    def close_all(writing: Callable[[], AbstractContextManager[sa.Connection]]) -> list[CloseResult]:
        with writing() as connection:
            _store_closing_prices(desk, connection, correction, until, why, left_out)
        results = []
        for name in names:
            while True:
                with writing() as connection:
                    result = _close_next(desk, connection, name, until, force, why)
                results += [result] if result else []
                if result is None or result.state != "closed":
                    break
        return results

    if not dry_run:
        return close_all(desk.ledger.writing)
    with desk.ledger.writing() as connection:
        results = close_all(lambda: nullcontext(connection))
        connection.rollback()
    return results


def _close_next(
    desk: Desk, connection: sa.Connection, name: str, until: dt.date | None, force: bool, why: str
) -> CloseResult | None:
    """None if there is no day to close."""
    txn = desk.read_only(connection)
    family, last = txn.reference.families[name], closes.edition(connection, name)
    try:
        closer = FamilyCloser(txn, family, announces=True)
        dates = [day for day in closer.chain.prices if not last or day > last.date]
        until = until or next((day for day in reversed(dates) if has_own_prices(closer, day)), None)
        if until is None or (last and until <= last.date):
            return None
        day = family.calendar.after(last.date) if last else closer.chain.start
    except InputError as error:
        day = until or txn.reference.first_day
        return CloseResult(name, day, "waiting", tuple(map(str, error.faults)), faults=error.faults)
    return (
        desk.close_within(connection, name, day, force=force and day == until, why=why)
        if day <= until
        else None
    )


def _store_closing_prices(
    desk: Desk,
    connection: sa.Connection,
    correction: Correction,
    until: dt.date | None,
    why: str,
    left_out: Callable[[dt.date], None],
) -> None:
    if not correction.prices and not correction.fx:
        return
    with connection.begin_nested() as savepoint:
        txn = desk.begin(connection, "take closing prices", why)
        checked = check_dates(
            txn, correction.prices, correction.fx, trusted=until if until in correction.prices else None
        )
        if checked.early:
            txn.warn(checked.early_message())
        for day in sorted(checked.mistyped):
            again = command("close", date=day, **correction.files)
            txn.warn(f"{checked.mistyped_message(day)}. If it is right, run: {again}")
        for day in (*checked.early, *checked.mistyped):
            left_out(day)
        since = _store_values(txn, checked.prices, checked.fx)
        if differences := recompute(txn, since).differences:
            restate = command("restate", **correction.files, reason="The prices were corrected")
            cause = f"they would move the published close of {differences[0]}. To correct it, run: {restate}"
            raise InputError(Fault("the prices", cause))
        if since == dt.date.max:
            savepoint.rollback()


def _store_values(txn: LedgerTransaction, prices: Daily, fx: Daily) -> dt.date:
    """Returns the earliest date with a change."""
    dates = [dt.date.max]
    for kind, days in prices_and_rates.by_kind(prices, fx):
        stored = prices_and_rates.StoredDailyValues(txn.connection, kind, "", txn.reference.listings)
        for day, values in days.items():
            given = prices_and_rates.of_source(txn.connection, kind, "operator", day) or {}
            current = stored[day]
            changed = {n: v for n, v in values.items() if given.get(n) != v or current.get(n, 0) != v}
            if kind == "close" and values:
                _check_closes(txn, day, values)
            if changed:
                prices_and_rates.put(txn.connection, txn.entry, kind, "operator", day, changed)
                dates.append(day)
    warn_of_old_days(txn, dates)
    return min(dates)


def _warn_of_open_days(txn: LedgerTransaction, correction: Correction) -> None:
    """Warns of a corrected price or rate for a day that has no close yet, as its date may be mistyped."""
    last = txn.last_closed_day()
    if later := [day for day in (*correction.prices, *correction.fx) if day > last]:
        txn.warn(f"{min(later)} has not closed, so its prices and rates are only kept for that close")


def _check_closes(txn: LedgerTransaction, day: dt.date, values: Mapping[str, Decimal]) -> None:
    unknown = sorted(values.keys() - txn.reference.listings.on(day).keys())
    if len(unknown) == len(values):
        raise InputError(Fault("the prices", f"no security has the symbol {unknown[0]} on {day}"))
    if unknown:
        more = f" or {len(unknown) - 1} more" if unknown[1:] else ""
        txn.warn(f"no security has the symbol {unknown[0]}{more} on {day}: such prices are ignored")
    if warning := shut_days_warning(txn.reference, {day: values}):
        txn.warn(warning)


def _warn_of_overrides(txn: LedgerTransaction, folder: Inputs) -> None:
    """An operator's correction outlasts a folder that still has the row that was corrected."""
    for kind, days in prices_and_rates.by_kind(folder.prices, folder.fx):
        stored = prices_and_rates.StoredDailyValues(txn.connection, kind, "", txn.reference.listings)
        for day in sorted(prices_and_rates.days_of(txn.connection, kind, "operator") & days.keys()):
            current = stored[day]
            if name := min((n for n, value in days[day].items() if current.get(n) != value), default=None):
                given = f"{plain(current.get(name, ZERO))} for {name} on {day}"
                txn.warn(f"an operator's {given} stands, not the folder's {plain(days[day][name])}")
    for action in distinct(folder.actions):
        record = txn.stored.actions[action.key]
        if record.state != "queued" or record.action.fingerprint != action.fingerprint:
            txn.warn(
                str(action.fault(f"the {action} does not count: it has since been amended or cancelled"))
            )


def _admitted(records: Sequence[ActionRecord]) -> list[ActionRecord]:
    return [replace(record, state="queued", source="operator", families=()) for record in records]
