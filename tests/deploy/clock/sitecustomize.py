"""On PYTHONPATH, moves a process's wall clock by the nanoseconds in a file that the test may change."""

import mmap
import os
import time
from pathlib import Path

with Path(os.environ["CLOCK_SHIFT_FILE"]).open("rb") as _file:
    _shift_ns = memoryview(mmap.mmap(_file.fileno(), 8, access=mmap.ACCESS_READ)).cast("q")
_real_ns = time.time_ns
time.time_ns = lambda: _real_ns() + _shift_ns[0]
time.time = lambda: (_real_ns() + _shift_ns[0]) / 1e9
