"""Reports the progress of long work, for a progress bar or to let other work run. No result depends on it."""

from collections.abc import Callable
from contextvars import ContextVar

Listener = Callable[[str, int, int | None], None]
listener: ContextVar[Listener | None] = ContextVar("listener", default=None)


def report(doing: str, done: int = 0, total: int | None = None) -> None:
    if listen := listener.get():
        listen(doing, done, total)
