"""Describes bad input as faults, each with a place and a cause."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Literal

Warn = Callable[[str], None]
"""Takes a remark about input that is legal but suspect."""
FaultCode = Literal["missing_weights", "unknown_index", "no_members", "past_calendar"]


@dataclass(frozen=True, slots=True)
class Fault:
    """Describes one error. `place` is where a user would look: "actions.csv, line 2, column amount"."""

    place: str
    cause: str
    code: FaultCode | None = field(default=None, compare=False)
    """Marks a fault that code must recognise. Nothing may test the words of `cause`."""
    action_place: str | None = field(default=None, compare=False)
    """The place of the action that it is about, without a column."""

    def __str__(self) -> str:
        return f"{self.place}: {self.cause}" if self.place else self.cause


class InputError(Exception):
    """Reports input that cannot be right, with every fault found."""

    def __init__(self, *faults: Fault) -> None:
        super().__init__(*faults)
        self.faults = tuple(dict.fromkeys(faults))

    def __str__(self) -> str:
        return "\n".join(map(str, self.faults))


def refuse(faults: Iterable[Fault]) -> None:
    """Raises `InputError` if there are any faults."""
    if found := tuple(faults):
        raise InputError(*found)


def ignore(warning: str) -> None:
    """Discards a warning. It is the `Warn` for work whose warnings have been given already."""
