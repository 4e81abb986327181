"""Writes the commands that messages suggest, so that they work when pasted into a shell."""

import shlex


def command(*words: object) -> str:
    """Returns the `indexcalc` command line with these arguments, each quoted for a POSIX shell."""
    return shlex.join(["indexcalc", *map(str, words)])
