"""Gives the event loop the larger share of the interpreter's lock.

The loop lets go of the lock some hundred times for each level. Beside a close it then waits for the switch
interval plus its thread's timer slack, which Linux lets each thread set. Python's own interval is 5 ms.
"""

import contextlib
import ctypes
import sys

_SWITCH_INTERVAL_S = 0.00002
_LOOP_SLACK_NS, _WORKER_SLACK_NS = 1_000, 200_000
_PR_SET_TIMERSLACK = 29
_LIBC = ctypes.CDLL(None)


def prioritise_this_thread() -> None:
    sys.setswitchinterval(_SWITCH_INTERVAL_S)
    libc("prctl", _PR_SET_TIMERSLACK, ctypes.c_ulong(_LOOP_SLACK_NS))


def deprioritise_this_thread() -> None:
    libc("prctl", _PR_SET_TIMERSLACK, ctypes.c_ulong(_WORKER_SLACK_NS))


def libc(function: str, *arguments: object) -> None:
    """Calls a function of the C library, if it has one of that name."""
    with contextlib.suppress(AttributeError):
        getattr(_LIBC, function)(*arguments)
