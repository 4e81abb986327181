"""Defines the instructions that an operator can give a calculator during the day."""

from dataclasses import dataclass
from typing import Literal

InstructionKind = Literal["release", "override", "suspend", "resume", "rename"]


@dataclass(frozen=True, slots=True)
class Instruction:
    """Describes one instruction.

    It takes effect after the ticks that arrive up to `at_ns`. A rename goes by each tick's own `ts`.
    """

    kind: InstructionKind
    at_ns: int
    target: str
    """A symbol, or for `suspend` and `resume` an index."""
    price: float | None = None
    """For `override`."""
    new_symbol: str | None = None
    """For `rename`."""
