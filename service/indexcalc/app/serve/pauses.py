"""Keeps the interpreter's own pauses off the tick path. It acts on the whole process."""

import contextlib
import ctypes
import gc
import sys

import pyarrow as pa

from indexcalc.app.serve.parts import Observer
from indexcalc.model.book import Book
from indexcalc.web.state import ServiceState

SWITCH_INTERVAL_S = 0.0001
"""The loop lets go of the interpreter some hundred times for each level, and during a close waits this
long each time to get it back. Python's default is 5 ms."""


class Pauses(Observer):
    """A full garbage collection walks every object. So what lasts all day is set aside when a book is
    taken, and is looked at again only after a close that leaves no market open.
    """

    def __init__(self, state: ServiceState) -> None:
        self._state = state
        self._begun: set[str] = set()
        sys.setswitchinterval(SWITCH_INTERVAL_S)

    def on_book(self, book: Book) -> None:
        families = self._state.families.values()
        if book.family in self._begun and not any(family.in_session for family in families):
            gc.unfreeze()
            gc.collect()
            _return_memory()
        self._begun.add(book.family)
        gc.freeze()


def _return_memory() -> None:
    """What a close has freed would stay with the allocators, in an arena for each thread."""
    pa.default_memory_pool().release_unused()
    with contextlib.suppress(AttributeError, OSError):  # Only glibc has it.
        ctypes.CDLL(None).malloc_trim(0)
