"""Actions as the rows of an actions.csv."""

from collections.abc import Sequence
from dataclasses import fields

from indexcalc.model.action import Action

_ALWAYS = ("date", "symbol", "type")


def action_table(actions: Sequence[Action]) -> tuple[list[str], list[list[str]]]:
    """A header, of the columns that are used, and the rows."""
    rows = [action.texts() for action in actions]
    used = set(_ALWAYS).union(*rows)
    header = [item.name for item in fields(Action) if item.name in used]
    return header, [[row.get(name, "") for name in header] for row in rows]
