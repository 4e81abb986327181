"""Bad input, as a place and a cause."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

Warn = Callable[[str], None]
"""Takes a remark about input that is legal but suspect."""


@dataclass(frozen=True, slots=True)
class Fault:
    """`place` is where a user would look: "actions.csv, line 2, column amount"."""

    place: str
    cause: str

    def __str__(self) -> str:
        return f"{self.place}: {self.cause}" if self.place else self.cause


class InputError(Exception):
    """Input that cannot be right. It carries every fault found, not the first alone."""

    def __init__(self, *faults: Fault) -> None:
        super().__init__(*faults)
        self.faults = tuple(dict.fromkeys(faults))

    def __str__(self) -> str:
        return "\n".join(map(str, self.faults))


def refuse(faults: Iterable[Fault]) -> None:
    """Raises if there are any."""
    if found := tuple(faults):
        raise InputError(*found)


def ignore(warning: str) -> None:
    """A `Warn` for work whose warnings have been given already."""
