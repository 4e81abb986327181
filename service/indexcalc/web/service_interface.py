"""What the web side needs of the service, which lies above it and so cannot be imported."""

import datetime as dt
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Protocol, TypeVar

from indexcalc.ledger.database import Ledger
from indexcalc.ledger.operator_commands import OperatorCommand
from indexcalc.live.operator_instructions import InstructionKind
from indexcalc.model.action import Action
from indexcalc.model.book import Book, Close
from indexcalc.model.close_status import DeskStatus
from indexcalc.model.reference_data import ReferenceData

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


class Receipt(Protocol):
    @property
    def action(self) -> Action: ...
    @property
    def state(self) -> str: ...
    @property
    def detail(self) -> str: ...


class DeskInterface(Protocol):
    """Every call blocks."""

    ledger: Ledger

    def version(self) -> int: ...
    def reference(self) -> ReferenceData: ...
    def status(self) -> DeskStatus: ...
    def book(self, family: str) -> Book | None: ...
    def published_close(
        self, family: str, day: dt.date | None = None
    ) -> tuple[Close, Book | None] | None: ...
    def has_opened(self, family: str, date: dt.date) -> bool: ...
    def queue(
        self, actions: Sequence[Action], *, who: str | None = None, why: str = "", together: bool = False
    ) -> Sequence[Receipt]: ...


class ServiceInterface(Protocol):
    async def run_on_desk(self, work: Callable[[DeskInterface], T]) -> T:
        """Runs it off the event loop. Raises `OSError` if the ledger does not answer."""

    async def instruct(
        self, kind: InstructionKind, target: str, argument: str, why: str
    ) -> list[OperatorCommand]: ...

    async def follow_levels(self) -> None:
        """Someone is reading: fetch from Kafka the levels that this process has not published itself."""
