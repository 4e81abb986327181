"""What the web side needs of the service, which lies above it and so cannot be imported."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Protocol, TypeVar

from indexcalc.desk import Desk, OperatorCommand
from indexcalc.live.operator_instructions import InstructionKind

T = TypeVar("T")


@dataclass(frozen=True, slots=True)
class WebSettings:
    files: Path
    api_token: str | None = field(default=None, repr=False)
    read_token: str | None = field(default=None, repr=False)
    metrics_indices: tuple[str, ...] = ()
    metrics_max_series: int = 250
    stale_s: float = 90
    feed_delay_s: float = 0
    """How far the service's clock runs behind the wall clock."""
    generated: bool = False
    """Whether the page must say that its data is made up."""


class ServiceInterface(Protocol):
    async def run_on_desk(self, work: Callable[[Desk], T]) -> T:
        """Runs it off the event loop. Raises `OSError` if the ledger does not answer."""

    async def instruct(
        self, kind: InstructionKind, target: str, argument: str, why: str
    ) -> list[OperatorCommand]: ...

    async def follow_levels(self) -> None:
        """Someone is reading: fetch from Kafka the levels that this process has not published itself."""
