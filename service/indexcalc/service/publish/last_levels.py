"""Remembers each series' last level across restarts, so that MQTT can be given it again.

A broker that crashes comes back with older retained levels, and a series that is suspended, stale or
past its session sends no new one. Kafka has every level, but a quiet series' last can lie far back in a
busy partition. So the ledger keeps a copy, with the offsets from which Kafka must be read for later ones.
"""

import asyncio
import base64
import contextlib
import functools
import math
import zlib
from collections.abc import Collection, Iterable

import orjson

from indexcalc.brokers.interfaces import Offsets
from indexcalc.brokers.mqtt.level_queue import FUTURE_S, MqttLevelQueue, order_of
from indexcalc.desk import Desk
from indexcalc.desk.service_family import read_last_levels, store_last_levels
from indexcalc.model.calendar import NS
from indexcalc.service.ingest.start_offsets import level_offsets
from indexcalc.service.runtime.clocks import Clock
from indexcalc.service.runtime.context import ServiceContext
from indexcalc.service.runtime.tasks import off_loop
from indexcalc.service.trading_day import named, parsed
from indexcalc.web.service_state import SeriesKey

SAVE_EVERY_S = 60
MAX_RECORDS = 100_000
"""Read from the end of each partition."""
_AFTER_SERIES = b',"ts":'
"""A level message begins with its series, so the bytes before this identify it without parsing."""


async def keep_last_levels(context: ServiceContext, family: str, mqtt_queue: MqttLevelQueue | None) -> None:
    """Gives `mqtt_queue` the family's last levels from before this run, then keeps saving them."""
    component = f"mqtt {family} last levels"
    # From when this instance last had the family, so perhaps long outdated.
    before = dict(context.state.levels)
    try:
        if mqtt_queue is not None:
            await context.health.retry(
                component, functools.partial(_keep, context, family, mqtt_queue, component, before)
            )
        await asyncio.Future()
    finally:
        context.health.forget(component)


async def _keep(
    context: ServiceContext,
    family: str,
    mqtt_queue: MqttLevelQueue,
    component: str,
    before: dict[SeriesKey, bytes],
) -> None:
    since, stored = await off_loop(_load, context.desk, family)
    offsets, tail = await _read_tail(context, since)
    saved, levels = (
        stored,
        await off_loop(_of_family, context.desk, family, [*stored, *tail], context.clock),
    )
    mqtt_queue.seed_last_levels(
        {context.topics.series(*series): payload for series, payload in levels.items()}
    )
    context.health.clear(component)
    while True:
        # The offsets that are saved are a round old, so every level before them has been acknowledged.
        next_offsets = await level_offsets(context)
        if (payloads := list(levels.values())) != saved:
            await off_loop(_save, context.desk, family, offsets, saved := payloads)
        await asyncio.sleep(SAVE_EVERY_S)
        indices = (await off_loop(context.desk.reference)).families[family].indices
        new = context.state.levels.items() - before.items()
        levels |= {series: payload for series, payload in new if series[0] in indices}
        offsets = next_offsets


async def _read_tail(context: ServiceContext, since: Offsets) -> tuple[Offsets, Collection[bytes]]:
    """Returns the ends of the levels topic, and each series' last record after `since`."""
    reader, last = await context.kafka.reader(), dict[bytes, bytes]()
    try:
        spans = await reader.spans([context.topics.levels])
        ends = {partition: span.stop for partition, span in spans.items()}
        positions = {
            p: max(span.start, span.stop - MAX_RECORDS, since[p] if since.get(p, -1) in span else 0)
            for p, span in spans.items()
            if since.get(p) != span.stop
        }
        while wanted := {p: offset for p, offset in positions.items() if offset < ends[p]}:
            for fetched in await reader.fetch(wanted, 0):
                partition, moved = fetched.partition, fetched.next_offset > fetched.offset
                finished = fetched.out_of_range or (not moved and fetched.next_offset >= fetched.end_offset)
                positions[partition] = ends[partition] if finished else fetched.next_offset
                last.update((value.partition(_AFTER_SERIES)[0], value) for value in fetched.values)
            await asyncio.sleep(0.005)  # The day's levels go first.
    finally:
        await reader.close()
    return ends, last.values()


def _of_family(desk: Desk, name: str, payloads: Iterable[bytes], clock: Clock) -> dict[SeriesKey, bytes]:
    """Returns the last of each series, but none from the future or from a day that has been reopened."""
    family, book = desk.reference().families[name], desk.book(name)
    until_s = family.deadline_ns(book.date) / NS if book else math.inf
    until_s = min(until_s, clock.future_from_ns(round(FUTURE_S * NS)) / NS)
    levels: dict[SeriesKey, bytes] = {}
    for payload in payloads:
        with contextlib.suppress(ValueError, TypeError, KeyError):
            level, place = orjson.loads(payload), order_of(payload)
            index = family.indices[level["index"]]
            ours = level["return"] in index.returns and level["currency"] in index.currencies
            if ours and place and place[0].timestamp() <= until_s:
                levels[index.id, level["return"], level["currency"]] = payload
    return levels


def _load(desk: Desk, family: str) -> tuple[Offsets, list[bytes]]:
    text = read_last_levels(desk, family)
    try:
        offsets, *payloads = zlib.decompress(base64.b64decode(text or "")).split(b"\n")
        return parsed(orjson.loads(offsets)), payloads
    except (ValueError, zlib.error):  # None yet, or of another version: Kafka alone is read.
        return {}, []


def _save(desk: Desk, family: str, offsets: Offsets, payloads: list[bytes]) -> None:
    lines = b"\n".join([orjson.dumps(named(offsets)), *payloads])
    store_last_levels(desk, family, base64.b64encode(zlib.compress(lines, 1)).decode())
