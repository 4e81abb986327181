"""Runs `indexcalc close` in a process that kills itself at a chosen step."""

import datetime as dt
import gc
import os
import signal
import sys

import psycopg  # noqa: F401
import sqlalchemy as sa
import sqlalchemy.dialects.postgresql
import sqlalchemy.dialects.sqlite

from indexcalc.cli.main import main
from indexcalc.model.calendar import Exchange

Exchange("XNYS").session(dt.date(2024, 1, 2))  # With the imports above, done once for all the forks.
gc.freeze()  # Or else a collection in each fork copies every page.


def close(variables, day, fatal_step=None, barrier=None):
    """A step is a write to the database, a commit, or the creation or renaming of a file."""
    steps = 0

    def step(*_):
        nonlocal steps
        steps += 1
        if steps == fatal_step:
            os.kill(os.getpid(), signal.SIGKILL)

    def statement(_connection, _cursor, text, *_):
        if text.startswith(("INSERT", "UPDATE")):
            step()

    def audit(event, arguments):
        writes = event == "open" and "w" in (arguments[1] or "")
        if (writes or event in ("os.rename", "os.mkdir")) and variables["INDEXCALC_FILES"] in str(
            arguments[0]
        ):
            step()

    sa.event.listen(sa.Engine, "after_cursor_execute", statement)
    sa.event.listen(sa.Engine, "commit", step)
    sys.addaudithook(audit)
    os.environ.update(variables)
    sys.argv = ["indexcalc", "close", "--date", str(day)]
    if barrier:
        barrier.wait()
    main()
