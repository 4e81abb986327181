"""Where a family's day begins: at its checkpoint, where the day before ended, or at the first tick."""

import dataclasses
import logging
import zlib

from indexcalc.brokers.interfaces import Offsets, Partition, Reader, fetch_one
from indexcalc.desk.service_family import Checkpoint
from indexcalc.live.calculator import Calculator
from indexcalc.live.rejects import Rejects
from indexcalc.live.snapshot import SnapshotError
from indexcalc.model.book import Book
from indexcalc.model.reference_data import ReferenceData
from indexcalc.service.runtime.context import ServiceContext
from indexcalc.service.trading_day import TradingDay, named, parsed
from indexcalc.wire.ticks.columns import times_ns
from indexcalc.wire.ticks.decoder import TickReader

log = logging.getLogger("indexcalc")


async def starting_point(
    context: ServiceContext, book: Book, open_ns: int, last: Checkpoint | None
) -> Checkpoint:
    """Returns where to begin the book's day. A checkpoint of a later day, as after `reopen`, is no help."""
    if last and last.date == book.date:
        return last if last.snapshot else _without_snapshot(last)
    before = last if last and last.date < book.date else None
    extents = await context.offset_reader.offset_ranges(context.topics.ticks)
    spans = {partition: extent.span for partition, extent in extents.items() if extent}
    offsets = dict.fromkeys(extents, 0) | {partition: span.start for partition, span in spans.items()}
    if before:
        offsets |= {p: offset for p, offset in parsed(before.next_day_offsets).items() if p in extents}
    if (since_ns := context.clock.written_since_ns(open_ns)) is not None:
        found = await context.offset_reader.offsets_at(spans, since_ns)
        for partition, span in spans.items():
            if span.start <= offsets[partition] <= span.stop:
                offsets[partition] = max(offsets[partition], found.get(partition, span.stop))
    start = Checkpoint(book.date, named(offsets), named(offsets), {})
    if before:
        return dataclasses.replace(start, last_records=before.last_records, packed_ns=before.packed_ns)
    return start


async def level_offsets(context: ServiceContext) -> Offsets:
    """Returns the ends of the levels topic, leaving out partitions that have no leader."""
    extents = await context.offset_reader.offset_ranges([context.topics.levels])
    return {partition: extent.stop for partition, extent in extents.items() if extent}


def restored(
    context: ServiceContext, book: Book, reference: ReferenceData, start: Checkpoint
) -> tuple[Calculator, Checkpoint]:
    """Blocks. If the snapshot cannot be used, the day is read again from its first tick."""
    arguments = book, reference, context.symbols, context.rules, context.rejects
    with context.symbols_lock:
        if start.snapshot:
            try:
                return Calculator(*arguments, restore=start.snapshot), start
            except Exception as error:  # One that unpacks can still lack a part, or have it in another shape.
                cause = error if isinstance(error, SnapshotError) else f"the snapshot is unusable ({error!r})"
                log.warning("%s: %s, so %s is read again from its first tick", book.family, cause, book.date)
                start = _without_snapshot(start)
        return Calculator(*arguments), start


def expect_sources(day: TradingDay, last: Checkpoint | None) -> None:
    """Tells a new day which sources the day before had, if its checkpoint can still be read. Blocks."""
    if last and last.snapshot and last.date < day.start.date:
        try:
            day.calculator.expect_sources(last.snapshot)
        except (ValueError, LookupError, TypeError) as error:
            log.warning(
                "%s: the sources of %s are not known: %r", day.calculator.book.family, last.date, error
            )


def _without_snapshot(start: Checkpoint) -> Checkpoint:
    return dataclasses.replace(start, snapshot=None, level_offsets={})


async def recreated_partitions(
    reader: Reader, start: Checkpoint, spans: dict[Partition, range]
) -> list[Partition]:
    """The partitions that hold another record where the last one read was. Offsets alone cannot tell."""
    found = []
    for name, (offset, checksum) in start.last_records.items():
        if offset in spans.get(partition := Partition.parse(name), ()):
            fetched = await fetch_one(reader, partition, offset)
            if offset in fetched.offsets[:1] and zlib.crc32(fetched.values[0]) != checksum:
                found.append(partition)
    return found


async def truncated_partitions(
    context: ServiceContext, reader: Reader, day: TradingDay, spans: dict[Partition, range]
) -> list[Partition]:
    """The partitions, never read before, whose oldest records are gone and may have been of this day."""
    start, found = day.start, []
    for partition, offset in parsed(start.day_offsets).items():
        span = spans.get(partition)
        if start.snapshot or str(partition) in start.last_records or not span or not 0 < offset == span.start:
            continue
        fetched, ticks = await fetch_one(reader, partition, offset), TickReader(context.rules, Rejects(0))
        table, _ = ticks.table(fetched.values[:100], fetched.offsets[:100], partition)
        if len(table) and times_ns(table["ts"])[0] >= day.calculator.hours.first_print_ns:
            found.append(partition)
    return found
