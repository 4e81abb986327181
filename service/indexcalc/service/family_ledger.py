"""Writes one family's day to the ledger from the event loop, and waits out the ledger's outages."""

import asyncio
import datetime as dt
import logging
import time
from collections import Counter
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from typing import Any, TypeVar

from indexcalc.desk import CloseResult
from indexcalc.desk.service_family import Checkpoint, FamilyClaim, require_owned
from indexcalc.service.ingest import command_delivery
from indexcalc.service.kafka_and_topics import KafkaAccess
from indexcalc.service.publish.level_publisher import LevelPublisher
from indexcalc.service.runtime.job_queue import JobQueue
from indexcalc.service.runtime.tasks import Health, off_loop
from indexcalc.service.trading_day import TradingDay
from indexcalc.web.service_state import FamilyState

T = TypeVar("T")

log = logging.getLogger("indexcalc")


@dataclass
class FamilyLedger:
    """Stores checkpoints, commands' results, gaps and the close. A lost claim raises `FencedError`."""

    family: FamilyState
    claim: FamilyClaim
    last: Checkpoint | None
    """The checkpoint from which the next day starts."""
    kafka: KafkaAccess
    job_queue: JobQueue
    health: Health
    counts: Counter[str]

    def __post_init__(self) -> None:
        self._saving = asyncio.Lock()

    async def retry(self, work: Callable[[], Awaitable[T]]) -> T:
        return await self.health.retry(f"books {self.family.name}", work)

    async def call(self, work: Callable[..., T], *arguments: Any) -> T:
        """Runs blocking work on a thread, again and again until it succeeds."""
        return await self.retry(lambda: off_loop(work, *arguments))

    async def checkpoint(self, day: TradingDay, publisher: LevelPublisher) -> None:
        """Takes a checkpoint, and stores it once Kafka has every level up to it."""
        async with self._saving:
            checkpoint = day.checkpoint(await self.retry(self.kafka.level_ends))
            await publisher.flush()
            await self.save(checkpoint)

    async def save(self, checkpoint: Checkpoint) -> None:
        require_owned(await self.call(self.claim.save, checkpoint))
        self.last, self.family.checkpoint_time = checkpoint, time.time()
        self.counts["checkpoints"] += 1

    async def apply_commands(self, day: TradingDay) -> None:
        """Gives the calculator the day's operator commands, and stores what became of the new ones."""
        commands, suspended = await self.call(self.claim.commands, day.calculator.book.date)
        command_delivery.reapply(day.calculator, commands, suspended)
        for command in commands:
            if command.open:
                async with self._saving:  # No checkpoint may hold what the ledger still has as open.
                    outcome = command_delivery.apply(day.calculator, command)
                    require_owned(await self.call(self.claim.settle, command, *outcome))

    async def report_gaps(self, day: TradingDay, reported: int) -> int:
        """Logs and journals the day's gaps after the first `reported`, and returns the new count."""
        for gap in day.gaps[reported:]:
            what = f"{self.family.name} {day.calculator.book.date}: {gap}"
            log.error("%s; the day's levels and last trades may be wrong", what)
            self.counts["gaps"] += 1
            await self.call(self.claim.add_to_journal, what)
            reported += 1
        return reported

    async def close(self, date: dt.date) -> CloseResult:
        result: CloseResult = await self.call(
            self.job_queue.run, self.claim.desk.close, self.family.name, date
        )
        self.counts["closes"] += result.state == "closed"
        return result
