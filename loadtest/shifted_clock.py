"""Runs `indexcalc` with its wall clock in a past session: `python -P loadtest/shifted_clock.py FILE serve`.

FILE holds the nanoseconds to add to the clock. SIGUSR1 has it read again.
"""

import signal
import sys
import time
from pathlib import Path

from indexcalc.cli.main import main


def shift_clock(file: Path) -> None:
    real_ns = time.time_ns

    def read(*_: object) -> None:
        shift_ns = int(file.read_text())
        time.time_ns = lambda: real_ns() + shift_ns
        time.time = lambda: (real_ns() + shift_ns) / 1e9

    read()
    signal.signal(signal.SIGUSR1, read)


if __name__ == "__main__":
    shift_clock(Path(sys.argv.pop(1)))
    main()
