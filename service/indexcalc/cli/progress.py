"""Shows a progress bar on stderr, if that is a terminal, and erases it afterwards."""

import contextlib
import sys
from collections.abc import Iterator

from indexcalc.model import progress


@contextlib.contextmanager
def showing_progress(doing: str, *, streams_to_stdout: bool = False) -> Iterator[None]:
    """Shows a bar while the block runs, unless the command streams its results to the terminal."""
    if not sys.stderr.isatty() or (streams_to_stdout and sys.stdout.isatty()):
        yield
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

    columns = (
        SpinnerColumn(),
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TimeElapsedColumn(),
    )
    console = Console(stderr=True, soft_wrap=True, markup=False, emoji=False, highlight=False)
    with Progress(*columns, console=console, transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(doing, total=None)

        def show(doing: str, done: int, total: int | None) -> None:
            # One more than the total, as a finished task would stop its clock.
            bar.update(task, description=doing, completed=done, total=None if total is None else total + 1)

        token = progress.listener.set(show)
        try:
            yield
        finally:
            progress.listener.reset(token)
