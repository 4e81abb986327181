"""Work that belongs to no family: actions in, and closes, daily files and rejects out."""

import asyncio
import contextlib
import functools
import logging
import time
from collections import Counter
from collections.abc import Awaitable, Callable

from indexcalc.brokers.interfaces import Connection, FencedError
from indexcalc.brokers.kafka.writer import RecordTooLargeError
from indexcalc.desk import OutboxMessage
from indexcalc.live.rejects import Reject
from indexcalc.service.ingest.action_consumer import ActionConsumer
from indexcalc.service.ingest.tick_consumer import TickConsumer
from indexcalc.service.publish import close_messages
from indexcalc.service.publish.mqtt_closes import CloseSender
from indexcalc.service.publish.mqtt_presence import mark_departed_offline, stay_connected
from indexcalc.service.runtime.context import ServiceContext
from indexcalc.service.runtime.tasks import off_loop, together
from indexcalc.wire.levels import encode_reject

ACTIONS_POLL_S = 0.25
REJECTS_EVERY_S = 1.0
FILES_AFTER_S = 0.5
"""The close messages and the next book go first."""
LEADER_NAME = ".desk"
"""Its name in fences and client ids, which no family can have."""
LOG_EVERY_S = 600
ROUTINE_REASONS = {"condition", "repeat", "after_official_close"}

log = logging.getLogger("indexcalc")


async def run(context: ServiceContext, action_consumer: ActionConsumer) -> None:
    """For the instance with the first seat."""
    retry = context.health.retry
    try:
        await together(
            retry("actions", lambda: _take_actions(context, action_consumer)),
            retry("closes", lambda: _closes_to_kafka(context)),
            _closes_to_mqtt(context),
            retry("files", lambda: _on_each_change(context, "files", lambda: _write_files(context))),
        )
    finally:
        for component in ("actions", "closes", "files"):
            context.health.forget(component)


async def send_rejects(context: ServiceContext, tick_consumer: TickConsumer) -> None:
    """At most `rejects_per_s` of each reason. All are counted."""
    writer = await context.kafka.writer()
    logged: dict[str, tuple[float, list[str]]] = {}
    try:
        while True:
            context.health.clear("rejects")
            await asyncio.sleep(REJECTS_EVERY_S)
            before, context.state.rejects = context.state.rejects, Counter(tick_consumer.rejects.counts)
            context.state.rejects.update(context.rejects.counts)
            # Every instance decodes every tick, and one is enough to report those that cannot be read.
            unreadable = tick_consumer.rejects.take()
            rejects = [*(unreadable if 0 in context.state.seats else ()), *context.rejects.take()]
            _log_left_out(context, context.state.rejects - before, rejects, logged)
            notices = list(context.notices)  # They stay there until they are written.
            if values := [*notices, *map(encode_reject, rejects)]:
                try:
                    await writer.write(context.topics.rejects, [(None, value) for value in values])
                except RecordTooLargeError:
                    del context.notices[: len(notices)]  # It would block all later ones.
                    raise
                del context.notices[: len(notices)]
    finally:
        await writer.close()


def _log_left_out(
    context: ServiceContext,
    counts: Counter[str],
    rejects: list[Reject],
    logged: dict[str, tuple[float, list[str]]],
) -> None:
    """Now and then for each reason, so that a feed in the wrong form, or of the wrong day, is noticed."""
    days = [f"{name} {family.date}" for name, family in context.state.families.items() if family.date]
    for reason in sorted(counts.keys() - ROUTINE_REASONS):
        then, days_then = logged.get(reason, (0, None))
        if days == days_then and time.monotonic() - then < LOG_EVERY_S:
            continue
        logged[reason] = time.monotonic(), days
        first = next((reject for reject in rejects if reject.reason == reason), None)
        detail = encode_reject(first).decode() if first else f"calculating {', '.join(days)}"
        log.info("ticks left out as %s: %s just now; %s", reason, counts[reason], detail)


async def _take_actions(context: ServiceContext, action_consumer: ActionConsumer) -> None:
    while True:
        await action_consumer.drain()
        context.health.clear("actions")
        await asyncio.sleep(ACTIONS_POLL_S)


async def _write_files(context: ServiceContext) -> None:
    await asyncio.sleep(FILES_AFTER_S)
    await off_loop(context.job_queue.run_yielding, context.desk.publish_files)


async def _closes_to_kafka(context: ServiceContext) -> None:
    def on_sent(close: OutboxMessage) -> None:
        for observer in context.observers:
            observer.on_close(close)

    while True:
        writer = await context.kafka.writer(context.topics.fence(LEADER_NAME))
        try:
            with contextlib.suppress(FencedError):
                await writer.write(context.topics.closes, [])  # Shuts the former sender out.
                await _on_each_change(
                    context,
                    "closes",
                    functools.partial(close_messages.to_kafka, context.desk, context.topics, writer, on_sent),
                )
        finally:
            await writer.close()
        await asyncio.sleep(context.settings.session_s)


async def _closes_to_mqtt(context: ServiceContext) -> None:
    component = "mqtt closes"

    async def send(connection: Connection) -> None:
        await together(CloseSender(context, connection).run(), mark_departed_offline(context, connection))

    async def skip() -> None:
        await _on_each_change(
            context, component, lambda: close_messages.to_mqtt(context.desk, context.topics, None)
        )

    if context.mqtt:
        await stay_connected(
            context, context.mqtt, component, context.topics.presence("desk", "closes"), send
        )
    else:
        await context.health.retry(component, skip)


async def _on_each_change(
    context: ServiceContext, component: str, work: Callable[[], Awaitable[object]]
) -> None:
    while True:
        seen = context.ledger_changed.count
        await work()
        context.health.clear(component)
        await context.ledger_changed.wait(seen, 30)
