"""Runs the reviews through history, each on the night on which it takes effect."""

from collections import deque
from dataclasses import replace

from indexcalc.closing.history import Chain, missing_start_faults
from indexcalc.model.book import Book, Close
from indexcalc.model.calendar import DAY
from indexcalc.model.family import Family
from indexcalc.model.index_definition import IndexDefinition
from indexcalc.model.index_dependencies import in_order
from indexcalc.model.input_errors import Warn, ignore, refuse
from indexcalc.model.inputs import Inputs
from indexcalc.model.reference_data import ReferenceData
from indexcalc.model.universe import Universe
from indexcalc.review.dates import ReviewDates, scheduled_dates, unscheduled_dates
from indexcalc.review.latest_shares import review_id
from indexcalc.review.proposal import propose
from indexcalc.review.review_inputs import ReviewInputs
from indexcalc.review.selection import Overrides


class ReviewingChain(Chain):
    """Closes day after day, adopting each review's proposal. With `committees`, also a committee's."""

    def __init__(self, inputs: ReviewInputs, family: Family, *, committees: bool) -> None:
        super().__init__(inputs.reference, family, inputs.folder.prices, inputs.folder.fx, ignore)
        self.inputs = inputs
        self.reviewed = [
            index
            for index in _in_review_order(family)
            if index.review and not index.derived and (committees or index.review.decided_by == "rules")
        ]

    def open(self, close: Close) -> Book:
        for index in self.reviewed:
            dates = self._due(index, close) if index.id in close.baskets else None
            if dates and (actions := propose(self.inputs, index, close, dates, Overrides({}, {})).actions):
                self.inputs.adopt(actions)
        self.reference = self.inputs.reference
        return super().open(close)

    def _due(self, index: IndexDefinition, close: Close) -> ReviewDates | None:
        review, calendar = index.review, self.family.calendar
        assert review
        effective = calendar.after(close.date)
        own = review_id(effective, index.id)
        events = self.inputs.records.reference.dated(close.date, effective)
        given = (event.action for event in events if event.action.index == index.id)
        if any(action.kind.reweights or (action.id or "").startswith(own) for action in given):
            return None  # The folder has this review's outcome already.
        if review.schedule and any(review.schedule.dates(close.date, effective - DAY, calendar)):
            dates = scheduled_dates(review, calendar, effective)
        elif review.interim or not review.schedule:
            dates = unscheduled_dates(review, calendar, effective)
        else:
            return None
        if dates.reference >= self.inputs.trading.dates[0]:
            return dates
        if dates.kind == "scheduled":
            self.inputs.warn(
                f"{index.id} is not reviewed on {close.date}: prices begin after {dates.reference}"
            )
        return None


def _in_review_order(family: Family) -> list[IndexDefinition]:
    """Sorts a family's indices so that each comes after those that it follows or stays outside."""
    graph = {
        name: (*index.parents, *(index.review.outside if index.review else ()))
        for name, index in family.indices.items()
    }
    return [family.indices[name] for name in in_order(graph) if name in family.indices]


def with_reviews(inputs: Inputs, universe: Universe, warn: Warn, *, committees: bool = False) -> Inputs:
    """Returns the inputs with the actions of every review up to the last prices appended."""
    reference = ReferenceData(inputs)
    refuse(missing_start_faults(inputs, reference))
    review_inputs = ReviewInputs(inputs, universe, reference, warn)
    reviews = {name: index.review for name, index in reference.indices.items() if index.review}
    if not reviews:
        warn("no index has review rules")
    left = sorted(name for name, review in reviews.items() if review.decided_by != "rules")
    if left and not committees:
        warn(f"not reviewed, as a committee decides their members: {', '.join(left)}")
    for family in reference.families.values():
        chain = ReviewingChain(review_inputs, family, committees=committees)
        if chain.reviewed:
            deque(chain.days(chain.first_book(), max(inputs.prices)), maxlen=0)
    adopted = sorted(review_inputs.adopted.values(), key=lambda action: (action.date, action.order))
    return replace(inputs, actions=(*inputs.actions, *adopted))
