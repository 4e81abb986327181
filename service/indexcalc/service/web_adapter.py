"""Gives the web side what it needs of a running service."""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Callable, Sequence
from typing import TypeVar

from indexcalc.brokers.interfaces import KafkaBroker
from indexcalc.desk import Desk, OperatorCommand
from indexcalc.desk.live_commands import instruct
from indexcalc.live.operator_instructions import InstructionKind
from indexcalc.service.broker_clients import reveal, topics_of
from indexcalc.service.instance import Service
from indexcalc.service.publish.level_reader import LevelReader
from indexcalc.service.runtime.observer import Observer
from indexcalc.service.runtime.tasks import off_loop
from indexcalc.settings import Settings
from indexcalc.web.handler_context import HandlerContext
from indexcalc.web.listener import listening
from indexcalc.web.server import application
from indexcalc.web.service_interface import WebSettings
from indexcalc.wire.levels import LevelMessage

T = TypeVar("T")
THREADS = 4
"""The rest of the ledger's connections stay free for the close and the checkpoints."""
TIMEOUT_S = 20
INSTRUCTION_WAIT_S = 5


class WebAdapter(Observer):
    """Implements the web side's `ServiceInterface`, and serves its HTTP port."""

    def __init__(
        self, service: Service, settings: Settings, kafka: KafkaBroker, *, generated: bool = False
    ) -> None:
        web_settings = WebSettings(
            files=settings.files,
            api_token=reveal(settings.api_token),
            read_token=reveal(settings.read_token),
            metrics_indices=settings.metrics_indices,
            metrics_max_series=settings.metrics_max_series,
            stale_s=settings.stale_s,
            feed_delay_s=service.clock.delay_s,
            generated=generated,
        )
        self.context = HandlerContext(service.state, self, web_settings)
        self._service, self._threads = service, asyncio.Semaphore(THREADS)
        self._level_reader = LevelReader(kafka, topics_of(settings).levels, self.context)
        service.observers.append(self)

    @contextlib.asynccontextmanager
    async def listening(self, host: str, port: int) -> AsyncIterator[int]:
        try:
            async with listening(application(self.context), host, port) as chosen:
                yield chosen
        finally:
            await self._level_reader.stop()

    def on_levels(self, levels: Sequence[LevelMessage]) -> None:
        offer = self.context.own_paths.offer
        for message in levels:
            offer(message.series, message.ts_ns, message.payload)

    async def run_on_desk(self, work: Callable[[Desk], T]) -> T:
        """Runs `work` on one of a few threads, so that a database that hangs cannot pile threads up."""
        if (desk := self._service.desk) is None:
            raise OSError("the ledger has not answered yet")
        async with asyncio.timeout(TIMEOUT_S):
            await self._threads.acquire()
            task = asyncio.create_task(off_loop(work, desk))
            task.add_done_callback(self._release_thread)
            return await asyncio.shield(task)

    async def instruct(
        self, kind: InstructionKind, target: str, argument: str, why: str
    ) -> list[OperatorCommand]:
        return await self.run_on_desk(
            lambda desk: instruct(desk, kind, target, argument, why, INSTRUCTION_WAIT_S, who="HTTP API")
        )

    async def follow_levels(self) -> None:
        await self._level_reader.catch_up()

    def _release_thread(self, task: asyncio.Task[T]) -> None:
        self._threads.release()
        if not task.cancelled():
            task.exception()  # Its request may have gone, and asyncio would log it as never retrieved.
