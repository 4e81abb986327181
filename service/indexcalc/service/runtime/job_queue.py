"""Runs long jobs on other threads one at a time.

Threads share the interpreter's lock, so together they finish no sooner, and each busy one delays levels.
"""

import contextlib
import threading
import time
from collections import deque
from collections.abc import Callable
from typing import Any, TypeVar

from indexcalc.model import progress

T = TypeVar("T")


class JobQueue:
    """Runs jobs in order of arrival. After `longest_s` the next may start, in case a job hangs."""

    def __init__(self, longest_s: float = 5) -> None:
        self._longest_s = longest_s
        self._waiting: deque[object] = deque()
        self._began = 0.0
        self._changed = threading.Condition()

    def run(self, work: Callable[..., T], *arguments: Any) -> T:
        """Runs `work` once earlier jobs have finished or timed out. Blocks the calling thread."""
        self._enter(ticket := object())
        try:
            return work(*arguments)
        finally:
            self._leave(ticket)

    def run_yielding(self, work: Callable[[], T]) -> T:
        """Runs `work` as `run` does, but sends it to the back of the queue whenever it reports progress."""

        def yield_to_others(*_: object) -> None:
            self._leave(ticket)
            self._enter(ticket)

        self._enter(ticket := object())
        token = progress.listener.set(yield_to_others)
        try:
            return work()
        finally:
            progress.listener.reset(token)
            self._leave(ticket)

    def _enter(self, ticket: object) -> None:
        with self._changed:
            self._waiting.append(ticket)
            if len(self._waiting) == 1:
                self._began = time.monotonic()
            while ticket in self._waiting and self._waiting[0] is not ticket:
                if (left_s := self._began + self._longest_s - time.monotonic()) > 0:
                    self._changed.wait(left_s)
                else:
                    self._leave(self._waiting[0])

    def _leave(self, ticket: object) -> None:
        with self._changed, contextlib.suppress(ValueError):  # The job had timed out.
            self._waiting.remove(ticket)
            self._began = time.monotonic()
            self._changed.notify_all()
