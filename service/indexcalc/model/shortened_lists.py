"""Shortens a list of names for a message."""

from collections.abc import Sequence

NAMES_SHOWN = 5


def abridged(names: Sequence[str], limit: int = NAMES_SHOWN, total: int | None = None) -> str:
    """Returns the first `limit` names and the number of the others: "A, B, C, D, E and 7 more".

    A caller that passes only the start of a long list gives the length of the whole as `total`.
    """
    others = (total or len(names)) - limit
    return ", ".join(names[:limit]) + (f" and {others} more" if others > 0 else "")
