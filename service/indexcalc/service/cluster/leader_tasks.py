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
from indexcalc.service.publish.mqtt_presence import clear_departed, stay_connected
from indexcalc.service.runtime.context import ServiceContext
from indexcalc.service.runtime.tasks import off_loop, together
from indexcalc.wire.levels import encode_reject

ACTIONS_POLL_S = 0.25
REJECTS_EVERY_S = 1.0
FILES_AFTER_S = 0.5
"""The close messages and the next book go first."""
DUTY = ".desk"
"""Its name in fences and client ids, which no family can have."""
LOG_EVERY_S = 600
ROUTINE = {"condition", "repeat", "after_official_close"}

log = logging.getLogger("indexcalc")


async def run(parts: ServiceContext, intake: ActionConsumer) -> None:
    """For the instance with the first seat."""
    retry = parts.troubles.retry
    try:
        await together(
            retry("actions", lambda: _take_actions(parts, intake)),
            retry("closes", lambda: _closes_to_kafka(parts)),
            _closes_to_mqtt(parts),
            retry("files", lambda: _on_each_change(parts, "files", lambda: _write_files(parts))),
        )
    finally:
        for part in ("actions", "closes", "files"):
            parts.troubles.forget(part)


async def send_rejects(parts: ServiceContext, pump: TickConsumer) -> None:
    """At most `rejects_per_s` of each reason. All are counted."""
    writer = await parts.log.writer()
    logged: dict[str, tuple[float, list[str]]] = {}
    try:
        while True:
            parts.troubles.clear("rejects")
            await asyncio.sleep(REJECTS_EVERY_S)
            before, parts.state.rejects = parts.state.rejects, Counter(pump.rejects.counts)
            parts.state.rejects.update(parts.rejects.counts)
            # Every instance decodes every tick, and one is enough to report those that cannot be read.
            unreadable = pump.rejects.take()
            rejects = [*(unreadable if 0 in parts.state.seats else ()), *parts.rejects.take()]
            _log_left_out(parts, parts.state.rejects - before, rejects, logged)
            notices = list(parts.notices)  # They stay there until they are written.
            if values := [*notices, *map(encode_reject, rejects)]:
                try:
                    await writer.write(parts.topics.rejects, [(None, value) for value in values])
                except RecordTooLargeError:
                    del parts.notices[: len(notices)]  # It would block all later ones.
                    raise
                del parts.notices[: len(notices)]
    finally:
        await writer.close()


def _log_left_out(
    parts: ServiceContext,
    counts: Counter[str],
    rejects: list[Reject],
    logged: dict[str, tuple[float, list[str]]],
) -> None:
    """Now and then for each reason, so that a feed in the wrong form, or of the wrong day, is noticed."""
    days = [f"{name} {family.date}" for name, family in parts.state.families.items() if family.date]
    for reason in sorted(counts.keys() - ROUTINE):
        then, days_then = logged.get(reason, (0, None))
        if days == days_then and time.monotonic() - then < LOG_EVERY_S:
            continue
        logged[reason] = time.monotonic(), days
        first = next((reject for reject in rejects if reject.reason == reason), None)
        detail = encode_reject(first).decode() if first else f"calculating {', '.join(days)}"
        log.info("ticks left out as %s: %s just now; %s", reason, counts[reason], detail)


async def _take_actions(parts: ServiceContext, intake: ActionConsumer) -> None:
    while True:
        await intake.drain()
        parts.troubles.clear("actions")
        await asyncio.sleep(ACTIONS_POLL_S)


async def _write_files(parts: ServiceContext) -> None:
    await asyncio.sleep(FILES_AFTER_S)
    await off_loop(parts.turns.run_giving_way, parts.desk.publish_files)


async def _closes_to_kafka(parts: ServiceContext) -> None:
    def heard(close: OutboxMessage) -> None:
        for observer in parts.observers:
            observer.on_close(close)

    while True:
        writer = await parts.log.writer(parts.topics.fence(DUTY))
        try:
            with contextlib.suppress(FencedError):
                await writer.write(parts.topics.closes, [])  # Shuts the former sender out.
                await _on_each_change(
                    parts,
                    "closes",
                    functools.partial(close_messages.to_kafka, parts.desk, parts.topics, writer, heard),
                )
        finally:
            await writer.close()
        await asyncio.sleep(parts.settings.session_s)


async def _closes_to_mqtt(parts: ServiceContext) -> None:
    part = "mqtt closes"

    async def send(connection: Connection) -> None:
        await together(CloseSender(parts, connection).run(), clear_departed(parts, connection))

    async def pass_over() -> None:
        await _on_each_change(parts, part, lambda: close_messages.to_mqtt(parts.desk, parts.topics, None))

    if parts.bulletin:
        await stay_connected(parts, parts.bulletin, part, parts.topics.presence("desk", "closes"), send)
    else:
        await parts.troubles.retry(part, pass_over)


async def _on_each_change(parts: ServiceContext, part: str, work: Callable[[], Awaitable[object]]) -> None:
    while True:
        heard = parts.bell.rings
        await work()
        parts.troubles.clear(part)
        await parts.bell.wait(heard, 30)
