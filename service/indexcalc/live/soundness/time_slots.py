"""Cuts ticks into slots of time."""

import numpy as np

from indexcalc.live.ticks import Ints


def cut_into_slots(times_ns: Ints, slot_ns: int) -> tuple[Ints, Ints]:
    """Returns the end of each slot that holds any of these sorted times, and the row at which it starts.

    A slot ends at a multiple of `slot_ns`, and includes its end.
    """
    first, last = (-(-times_ns.item(row) // slot_ns) for row in (0, -1))
    if last - first < len(times_ns):
        ends_ns = np.arange(first, last + 1) * slot_ns
    else:
        ends_ns = np.unique(-(-times_ns // slot_ns)) * slot_ns
    stops = times_ns.searchsorted(ends_ns, "right")
    starts = np.concatenate(([0], stops[:-1]))
    filled = starts < stops
    return ends_ns[filled], starts[filled]
