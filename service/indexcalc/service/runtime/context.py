"""What the service's tasks share."""

import asyncio
import threading
from collections.abc import Sequence
from dataclasses import dataclass, field

import orjson

from indexcalc.brokers.interfaces import KafkaBroker, MqttBroker, Partition, Reader, Topics
from indexcalc.desk import Desk, OutboxMessage
from indexcalc.live.rejects import Rejects
from indexcalc.live.rules import LiveRules
from indexcalc.live.ticks import Symbols
from indexcalc.model.book import Book
from indexcalc.service.runtime.clocks import Clock
from indexcalc.service.runtime.job_queue import JobQueue
from indexcalc.service.runtime.tasks import Health
from indexcalc.settings import Settings
from indexcalc.web.service_state import ServiceState
from indexcalc.wire.levels import LevelMessage

MAX_NOTICES = 1_000


class Observer:
    """Told on the event loop, so it must be quick. Override what you need."""

    def on_book(self, book: Book) -> None:
        """A family's calculator has taken this book: a new day's, or a rebuilt one."""

    def on_levels(self, levels: Sequence[LevelMessage]) -> None:
        """Kafka has acknowledged them."""

    def on_close(self, close: OutboxMessage) -> None:
        """Kafka has acknowledged it. Only the instance with the first seat hears of closes."""


class LedgerChanged:
    """Wakes every task that waits for the ledger to change."""

    def __init__(self) -> None:
        self.count = 0
        self._listeners: set[asyncio.Event] = set()

    def notify(self) -> None:
        self.count += 1
        for event in self._listeners:
            event.set()

    async def wait(self, seen: int, timeout_s: float, event: asyncio.Event | None = None) -> None:
        """Until it has rung more than `seen` times, `event` is set, or the time is up."""
        event = event or asyncio.Event()
        if self.count == seen:
            self._listeners.add(event)
            timer = asyncio.get_running_loop().call_later(timeout_s, event.set)
            try:
                await event.wait()
            finally:
                timer.cancel()
                self._listeners.discard(event)
        event.clear()


@dataclass
class ServiceContext:
    settings: Settings
    topics: Topics
    desk: Desk
    kafka: KafkaBroker
    mqtt: MqttBroker | None
    offset_reader: Reader
    """Asks for offsets, on a connection that no fetch holds up."""
    state: ServiceState
    health: Health
    clock: Clock
    rules: LiveRules
    rejects: Rejects
    """The families' own. The decoder has others."""
    observers: Sequence[Observer]
    spans: dict[Partition, range]
    """Of the tick topics, at most a second or so old."""
    notices: list[bytes] = field(default_factory=list)
    """Messages for the rejects topic that are not about one tick."""
    symbols: Symbols = field(default_factory=Symbols)
    symbols_lock: threading.Lock = field(default_factory=threading.Lock)
    """Held while a calculator is made, which adds to `symbols` from another thread."""
    job_queue: JobQueue = field(default_factory=JobQueue)
    ledger_changed: LedgerChanged = field(default_factory=LedgerChanged)

    def notify(self, reason: str, partition: Partition, offset: int, detail: str) -> bool:
        """Adds to `notices`, unless there is a flood of them."""
        if len(self.notices) >= MAX_NOTICES:
            return False
        place = {"topic": partition.topic, "partition": partition.number, "offset": offset}
        self.notices.append(orjson.dumps({"reason": reason, **place, "detail": detail}))
        return True
