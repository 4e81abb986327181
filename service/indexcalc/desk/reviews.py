"""Joins a review to the ledger: its inputs come from there, and its approval goes to the queue."""

from dataclasses import replace

from indexcalc.desk import Desk, Receipt
from indexcalc.desk.queue import change_actions, find, replacement
from indexcalc.ledger.prices_and_rates import StoredDailyValues
from indexcalc.model.input_errors import Fault, InputError
from indexcalc.model.inputs import Inputs
from indexcalc.review.preview import ReviewPreview


def ledger_inputs(desk: Desk, index: str) -> Inputs:
    """With the actions that are queued, and the prices and rates that stand for the index's family."""
    with desk.ledger.reading() as connection:
        stored = desk.stored(connection)
        family, listings = stored.reference.family_of.get(index), stored.reference.listings
        name = family.name if family else ""
        prices = dict(StoredDailyValues(connection, "close", name, listings))
        fx = StoredDailyValues(connection, "fx", name, listings).whole()
    return replace(stored.inputs, prices=prices, fx=fx)


def refuse_preview(outcome: ReviewPreview) -> None:
    if outcome.preview:
        cause = "a preview cannot be approved: run it again once the reference date has closed"
        raise InputError(Fault(f"review of {outcome.proposal.index.id}", cause))


def approve(desk: Desk, outcome: ReviewPreview, why: str) -> list[Receipt]:
    """All of its actions, or none."""
    refuse_preview(outcome)
    _refuse_opened(desk, outcome)
    what = _title(outcome)
    return desk.queue(outcome.proposal.actions, why=f"{what}: {why}" if why else what, together=True)


def withdraw(desk: Desk, outcome: ReviewPreview, why: str) -> None:
    """Cancels all its approved additions, deletions and weights, or none. New shares and IWFs stand."""
    _refuse_opened(desk, outcome)
    if not outcome.standing:
        raise InputError(Fault(_title(outcome), "it has no approved actions. --date picks another"))
    with desk.act(f"withdraw the {_title(outcome)}", why) as work:
        records = [find(work, action.key) for action in outcome.standing]
        change_actions(work, [version for record in records for version in replacement(record, None)])


def _title(outcome: ReviewPreview) -> str:
    return f"review of {outcome.proposal.index.id}, effective {outcome.proposal.dates.effective}"


def _refuse_opened(desk: Desk, outcome: ReviewPreview) -> None:
    proposal = outcome.proposal
    book = desk.book(outcome.family.name)
    if (
        book is None
        or book.date > proposal.dates.effective
        or desk.has_opened(book.family, proposal.dates.effective)
    ):
        cause = f"{proposal.dates.effective} has opened already: give a later --date, or restate"
        raise InputError(Fault(f"review of {proposal.index.id}", cause))
