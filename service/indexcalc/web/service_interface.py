"""Declares what the web side needs of the service, which is a higher layer and so cannot be imported."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Protocol, TypeVar

from indexcalc.desk import Desk, OperatorCommand
from indexcalc.live.operator_instructions import InstructionKind

T = TypeVar("T")


@dataclass(frozen=True, slots=True)
class WebSettings:
    """Holds the settings that the web side uses."""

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
    """Lets handlers reach the ledger and Kafka through the running service."""

    async def run_on_desk(self, work: Callable[[Desk], T]) -> T:
        """Runs `work` off the event loop. Raises `OSError` if the ledger does not answer."""

    async def instruct(
        self, kind: InstructionKind, target: str, argument: str, why: str
    ) -> list[OperatorCommand]: ...

    async def follow_levels(self) -> None:
        """Starts or keeps fetching from Kafka the levels that this process has not published itself."""
