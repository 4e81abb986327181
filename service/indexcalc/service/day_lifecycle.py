"""Sees a family through its days: the book, the open, checkpoints, instructions and the close."""

import asyncio
import functools
import logging
import time
from collections.abc import Awaitable, Callable
from typing import Any, TypeVar

from indexcalc.desk.service_family import Checkpoint, FamilyClaim, require_owned
from indexcalc.live.calculator import Calculator
from indexcalc.model.book import Book
from indexcalc.model.reference_data import ReferenceData
from indexcalc.service.day_state import DayPhase, Reading
from indexcalc.service.ingest import command_delivery, start_offsets
from indexcalc.service.ingest.action_consumer import ActionConsumer, ActionsBlockedError
from indexcalc.service.ingest.tick_consumer import TickConsumer
from indexcalc.service.publish.level_publisher import LevelPublisher
from indexcalc.service.runtime.context import ServiceContext
from indexcalc.service.runtime.tasks import off_loop
from indexcalc.service.trading_day import TradingDay
from indexcalc.web.service_state import FamilyState

T = TypeVar("T")
RETRY_CLOSE_S = 30
IDLE_CHECKPOINT_S = 60

log = logging.getLogger("indexcalc")


class DayLifecycle:
    """While it waits for the ledger, the pump and the publisher go on with the day."""

    def __init__(
        self,
        context: ServiceContext,
        tick_consumer: TickConsumer,
        action_consumer: ActionConsumer,
        publisher: LevelPublisher,
        claim: FamilyClaim,
        state: FamilyState,
        last: Checkpoint | None,
    ) -> None:
        self.day: TradingDay | None = None
        self._context, self._tick_consumer, self._action_consumer, self._publisher = (
            context,
            tick_consumer,
            action_consumer,
            publisher,
        )
        self._claim, self._state, self._last, self._name = claim, state, last, claim.owner.family
        self._component = f"family {claim.owner.family}"
        self._saving = asyncio.Lock()
        self._inputs: object = None
        self._tried_blocked: object = None

    async def run(self) -> None:
        context, state = self._context, self._state
        while True:
            seen = context.ledger_changed.count
            book, reference = await self._call(self._read_book)
            if book is None:
                if state.phase != "no book":
                    log.warning("%s: no day to calculate: load its first close, or more calendar", self._name)
                state.phase, state.date, state.calculator = "no book", None, None
                state.level_reasons, state.suspected_splits, state.large_moves = {}, {}, {}
                context.health.clear(self._component)
                await context.ledger_changed.wait(seen, 60)
                continue
            self.day = day = await self._begin(book, reference)
            self._tick_consumer.days.append(day)
            try:
                await self._run_until_closed(day)
            finally:
                self._tick_consumer.days.remove(day)
            self._last, self.day = day.checkpoint({}), None

    async def prepare_to_stop(self) -> None:
        """Before a clean stop, so that the next start has nothing to read again."""
        if self.day:
            self.day.state.set_reading(Reading.PAUSED)
            await self._checkpoint(self.day)

    async def _begin(self, book: Book, reference: ReferenceData) -> TradingDay:
        context, state = self._context, self._state
        open_ns = reference.families[self._name].open_ns(book.date)
        start = await self._retry(lambda: start_offsets.starting_point(context, book, open_ns, self._last))
        restore = functools.partial(start_offsets.restored, context, book, reference, start)
        # A day that has begun owes levels, so it does not wait for its turn.
        calculator, start = await (
            off_loop(restore) if start.opened else off_loop(context.job_queue.run, restore)
        )
        self._inputs = await off_loop(_calculator_inputs, book, reference)
        day = TradingDay(context, state, calculator, start, self._publisher)
        context.clock.on_ticks(start.clock_ns)
        await self._retry(lambda: self._check_topics(day))
        await off_loop(start_offsets.expect_sources, day, self._last)
        await self._save(day.start if day.start is not self._last else None)
        state.phase, state.date, state.reasons, state.calculator = "live", book.date, (), calculator
        context.health.clear(self._component)
        resumed = ", from its checkpoint" if start.snapshot else ""
        log.info("%s: calculating %s%s", self._name, book.date, resumed)
        for observer in context.observers:
            observer.on_book(book)
        return day

    async def _check_topics(self, day: TradingDay) -> None:
        context = self._context
        reader = await context.kafka.reader()
        try:
            await self._publisher.read_back(reader, day.calculator, day.start)
            extents = await reader.offset_ranges(context.topics.ticks)
            spans = {partition: extent.span for partition, extent in extents.items() if extent}
            day.add_partitions(
                {partition: extent.start if extent else 0 for partition, extent in extents.items()}
            )
            for partition in await start_offsets.recreated_partitions(reader, day.start, spans):
                self._tick_consumer.restart(day, partition, spans[partition], recreated=True)
            for partition in await start_offsets.truncated_partitions(context, reader, day, spans):
                first = spans[partition].start
                gap = (
                    f"Kafka dropped offsets 0 to {first - 1} of {partition}, which may have been of this day"
                )
                context.notify("gap", partition, 0, gap)
                day.note_gap(partition, gap)
        finally:
            await reader.close()

    async def _run_until_closed(self, day: TradingDay) -> None:
        """Until the day has closed, here or by an operator's hand."""
        context, seen, saved, reported = self._context, -1, time.monotonic(), len(day.start.gaps)
        saved_progress = None
        while not day.calculator.finished or seen < 0:
            day.state.raise_if_failed()
            if opening := day.due_to_open and await self._take_actions(day):
                await self._call(context.desk.open, self._name, day.calculator.book.date)
            if opening or seen != context.ledger_changed.count:
                seen = context.ledger_changed.count
                if not await self._refresh(day):
                    return
            if opening:
                day.state.advance(DayPhase.OPEN)
                # Once it has published, a restart must know that the day had begun.
                await self._checkpoint(day)
            day.state.set_reading(Reading.RUNNING)
            reported = await self._report_gaps(day, reported)
            since_s, progress = time.monotonic() - saved, (dict(day.positions), self._publisher.taken, seen)
            if since_s >= (
                context.settings.checkpoint_s if progress != saved_progress else IDLE_CHECKPOINT_S
            ):
                await self._checkpoint(day)
                saved, saved_progress = time.monotonic(), progress
            if day.calculator.waits_for_blocked and await self._close_without_blocked(day):
                return
            await context.ledger_changed.wait(seen, min(0.5, context.settings.checkpoint_s), day.attention)
        await self._report_gaps(day, reported)
        await self._close(day)

    async def _take_actions(self, day: TradingDay) -> bool:
        """Queues the actions that are on Kafka, and returns whether that was all. If not, levels say so."""

        async def drain() -> str | None:
            try:
                await self._action_consumer.drain()
            except ActionsBlockedError as error:
                return str(error)
            return None

        day.unread_actions = await self._retry(drain)
        day.report_soundness()
        return not day.unread_actions

    async def _refresh(self, day: TradingDay) -> bool:
        """Takes a rebuilt book and new instructions. False if the ledger has moved on to another day."""
        context, date = self._context, day.calculator.book.date
        # Before the book, so that an action that is applied meanwhile is in one or the other.
        late = await self._call(self._claim.late_actions)
        book, reference = await self._call(self._read_book)
        if book is None or book.date != date:
            return False
        if await off_loop(self._differs, book, reference):
            reading = day.state.reading
            day.state.set_reading(Reading.PAUSED)
            day.calculator = self._state.calculator = await off_loop(self._rebooked, day, book, reference)
            day.state.set_reading(reading)
            log.info("%s: took the rebuilt book of %s", self._name, date)
            for observer in context.observers:
                observer.on_book(book)
        day.calculator.note_late_actions(action for action in late if action.date <= date)
        given, suspended = await self._call(self._claim.commands, date)
        command_delivery.reapply(day.calculator, given, suspended)
        for command in given:
            if command.open:
                async with self._saving:  # No checkpoint may hold what the ledger still has as open.
                    outcome = command_delivery.apply(day.calculator, command)
                    require_owned(await self._call(self._claim.settle, command, *outcome))
        return True

    def _read_book(self) -> tuple[Book | None, ReferenceData]:
        book = self._context.desk.book(self._name)
        return book, self._context.desk.reference()

    def _differs(self, book: Book, reference: ReferenceData) -> bool:
        before, self._inputs = self._inputs, _calculator_inputs(book, reference)
        return before != self._inputs

    def _rebooked(self, day: TradingDay, book: Book, reference: ReferenceData) -> Calculator:
        with self._context.symbols_lock:
            return day.calculator.with_book(book, reference)

    async def _report_gaps(self, day: TradingDay, reported: int) -> int:
        context = self._context
        for gap in day.gaps[reported:]:
            what = f"{self._name} {day.calculator.book.date}: {gap}"
            log.error("%s; the day's levels and last trades may be wrong", what)
            context.state.counts["gaps"] += 1
            await self._call(self._claim.add_to_journal, what)
            reported += 1
        return reported

    async def _close(self, day: TradingDay) -> None:
        """Closes a day that has been read to its end, however long it has to wait for the operator."""
        context = self._context
        self._state.phase = "closing"
        day.report_soundness()
        await self._checkpoint(day)
        for held in day.calculator.held_prices():
            log.warning(
                "%s: %s is still held at %s, from %s", self._name, held.symbol, held.held, held.accepted
            )
        while await self._refresh(day):
            seen = context.ledger_changed.count
            if await self._try_to_close(day):
                return
            await context.ledger_changed.wait(seen, RETRY_CLOSE_S)

    async def _close_without_blocked(self, day: TradingDay) -> bool:
        """Tries the close while a partition is blocked. It passes only if it needs no last trade."""
        tried = dict(day.positions), self._context.ledger_changed.count
        if tried == self._tried_blocked:
            return False
        self._tried_blocked = tried
        await self._checkpoint(day)
        return await self._try_to_close(day)

    async def _try_to_close(self, day: TradingDay) -> bool:
        """Stores the day's prices with what is doubtful about them, and returns whether the day is closed."""
        context, state, date = self._context, self._state, day.calculator.book.date
        prices, unsound = day.calculator.day_prices(), day.calculator.unsound_closing_prices()
        await self._call(self._claim.record_prices, date, prices, unsound)
        await self._retry(self._action_consumer.drain)
        outcome = await self._call(context.job_queue.run, context.desk.close, self._name, date)
        if outcome.state == "waiting":
            if outcome.reasons != state.reasons:
                log.warning("%s: the close of %s waits: %s", self._name, date, "; ".join(outcome.reasons))
            state.phase, state.reasons = "waiting", outcome.reasons
            return False
        log.info("%s: closed %s%s", self._name, date, "".join(f"; {r}" for r in outcome.remarks))
        context.state.counts["closes"] += outcome.state == "closed"
        context.ledger_changed.notify()
        return True

    async def _checkpoint(self, day: TradingDay) -> None:
        async with self._saving:
            level_offsets = await self._retry(lambda: start_offsets.level_offsets(self._context))
            checkpoint = day.checkpoint(level_offsets)
            await self._publisher.flush()
            await self._save(checkpoint)

    async def _save(self, checkpoint: Checkpoint | None) -> None:
        if checkpoint:
            require_owned(await self._call(self._claim.save, checkpoint))
            self._last = checkpoint
            self._state.checkpoint_time = time.time()
            self._context.state.counts["checkpoints"] += 1

    async def _call(self, work: Callable[..., T], *arguments: Any, **keywords: Any) -> T:
        return await self._retry(lambda: off_loop(work, *arguments, **keywords))

    async def _retry(self, work: Callable[[], Awaitable[T]]) -> T:
        return await self._context.health.retry(f"books {self._name}", work)


def _calculator_inputs(book: Book, reference: ReferenceData) -> object:
    """All that a calculator is made from."""
    family = reference.families[book.family]
    hours = family.calendar.sessions(book.date), family.deadline_ns(book.date)
    return book, family.indices, hours, reference.securities, reference.listings.on(book.date)
