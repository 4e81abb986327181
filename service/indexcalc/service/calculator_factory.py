"""Makes the families' calculators, which share one table of symbols."""

import dataclasses
import logging
import threading

from indexcalc.desk.service_family import Checkpoint
from indexcalc.live.calculator import Calculator
from indexcalc.live.rejects import Rejects
from indexcalc.live.rules import LiveRules
from indexcalc.live.snapshot import SnapshotError
from indexcalc.live.ticks import Symbols
from indexcalc.model.book import Book
from indexcalc.model.reference_data import ReferenceData

log = logging.getLogger("indexcalc")


class CalculatorFactory:
    """Makes one calculator at a time, as each adds to `symbols` from another thread. Its methods block."""

    def __init__(self, symbols: Symbols, rules: LiveRules, rejects: Rejects) -> None:
        self.rules, self._symbols, self._rejects = rules, symbols, rejects
        self._lock = threading.Lock()

    def restore(
        self, book: Book, reference: ReferenceData, start: Checkpoint
    ) -> tuple[Calculator, Checkpoint]:
        """Returns a calculator and where it starts: the day's first tick, if the snapshot cannot be used."""
        arguments = book, reference, self._symbols, self.rules, self._rejects
        with self._lock:
            if start.snapshot:
                try:
                    return Calculator(*arguments, restore=start.snapshot), start
                except Exception as error:  # One that unpacks can still be incomplete, or of another shape.
                    cause = (
                        error if isinstance(error, SnapshotError) else f"the snapshot is unusable ({error!r})"
                    )
                    log.warning(
                        "%s: %s, so %s is read again from its first tick", book.family, cause, book.date
                    )
                    start = without_snapshot(start)
            return Calculator(*arguments), start

    def with_book(self, calculator: Calculator, book: Book, reference: ReferenceData) -> Calculator:
        with self._lock:
            return calculator.with_book(book, reference)


def without_snapshot(start: Checkpoint) -> Checkpoint:
    return dataclasses.replace(start, snapshot=None, level_offsets={})
