"""Keeps the interpreter's own pauses off the tick path. It acts on the whole process."""

import gc

import pyarrow as pa

from indexcalc.model.book import Book
from indexcalc.service.runtime.gil_tuning import libc, prioritise_this_thread
from indexcalc.service.runtime.observer import Observer
from indexcalc.web.service_state import ServiceState

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8
_MALLOC_OPTIONS = {_M_TRIM_THRESHOLD: 32 << 20, _M_MMAP_THRESHOLD: 16 << 20, _M_ARENA_MAX: 2}
"""With these, each fetch reuses the last one's pages, and memory freed by one thread serves the next."""


class GcTuning(Observer):
    """Freezes long-lived objects whenever a book is taken, as a full garbage collection walks them all.

    They are collected only after a close that leaves no market open.
    """

    def __init__(self, state: ServiceState) -> None:
        self._state = state
        self._begun: set[str] = set()
        prioritise_this_thread()
        for option, value in _MALLOC_OPTIONS.items():
            libc("mallopt", option, value)

    def on_book(self, book: Book) -> None:
        families = self._state.families.values()
        if book.family in self._begun and not any(family.in_session for family in families):
            gc.unfreeze()
            gc.collect()
            pa.default_memory_pool().release_unused()
            libc("malloc_trim", 0)
        self._begun.add(book.family)
        gc.freeze()
