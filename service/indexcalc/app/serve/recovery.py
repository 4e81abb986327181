"""Where a family's day begins: at its checkpoint, where the day before ended, or at the first tick."""

import dataclasses
import logging
import zlib

from indexcalc.app.serve.day import Day, named, parsed
from indexcalc.app.serve.parts import Parts
from indexcalc.ledger.checkpoints import Checkpoint
from indexcalc.live.calculator import Calculator
from indexcalc.live.rejects import Rejects
from indexcalc.live.snapshot import SnapshotError
from indexcalc.model.book import Book
from indexcalc.model.calendar import NS
from indexcalc.model.reference import Reference
from indexcalc.streams.ticks import TickReader
from indexcalc.streams.ticks_columns import times_ns
from indexcalc.streams.transport import Offsets, Partition, Reader

CLOCK_ERROR_NS = 3_600 * NS
"""How far a producer's clock may be behind its ticks."""

log = logging.getLogger("indexcalc")


async def starting_point(parts: Parts, book: Book, open_ns: int, last: Checkpoint | None) -> Checkpoint:
    if last and last.date == book.date:
        return last
    spans = await parts.lookout.spans(parts.topics.ticks)
    offsets = {partition: span.start for partition, span in spans.items()}
    if last and last.date < book.date:
        offsets |= {p: offset for p, offset in parsed(last.next_day_offsets).items() if p in spans}
    if parts.state.clock == "wall":  # Nothing written well before the open is of this day.
        found = await parts.lookout.offsets_at(spans, open_ns - CLOCK_ERROR_NS)
        for partition, span in spans.items():
            if span.start <= offsets[partition] <= span.stop:
                offsets[partition] = max(offsets[partition], found.get(partition, span.stop))
    start = Checkpoint(book.date, named(offsets), named(offsets), named(await level_offsets(parts)))
    if last and last.date < book.date:
        return dataclasses.replace(start, last_records=last.last_records, packed_ns=last.packed_ns)
    return start


async def level_offsets(parts: Parts) -> Offsets:
    return {p: span.stop for p, span in (await parts.lookout.spans([parts.topics.levels])).items()}


def restored(
    parts: Parts, book: Book, reference: Reference, start: Checkpoint
) -> tuple[Calculator, Checkpoint]:
    """Blocks. If the snapshot cannot be used, the day is read again from its first tick."""
    arguments = book, reference, parts.symbols, parts.rules, parts.rejects
    with parts.naming:
        try:
            return Calculator(*arguments, restore=start.snapshot), start
        except SnapshotError as error:
            log.warning("%s: %s, so %s is read again from its first tick", book.family, error, book.date)
            return Calculator(*arguments), dataclasses.replace(start, snapshot=None)


async def made_anew(reader: Reader, start: Checkpoint, spans: dict[Partition, range]) -> list[Partition]:
    """The partitions that hold another record where the last one read was. Offsets alone cannot tell."""
    found = []
    for name, (offset, checksum) in start.last_records.items():
        if offset in spans.get(partition := Partition.parse(name), ()):
            for fetched in await reader.fetch({partition: offset}, 0):
                if offset in fetched.offsets[:1] and zlib.crc32(fetched.values[0]) != checksum:
                    found.append(partition)
    return found


async def shorn(parts: Parts, reader: Reader, day: Day, spans: dict[Partition, range]) -> list[Partition]:
    """The partitions, never read before, whose oldest records are gone and may have been of this day."""
    start, found = day.start, []
    for partition, offset in parsed(start.day_offsets).items():
        span = spans.get(partition)
        if start.snapshot or str(partition) in start.last_records or not span or not 0 < offset == span.start:
            continue
        for fetched in await reader.fetch({partition: offset}, 0):
            ticks = TickReader(parts.rules, Rejects(0))
            table, _ = ticks.table(fetched.values[:100], fetched.offsets[:100], partition)
            if len(table) and times_ns(table["ts"])[0] >= day.calculator.hours.first_print_ns:
                found.append(partition)
    return found
