"""Bundles the service's Kafka broker with its topics' names and offsets."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from indexcalc.brokers.interfaces import KafkaBroker, OffsetRange, Offsets, Partition, Reader, Topics

OffsetRanges = Mapping[Partition, OffsetRange | None]


@dataclass(frozen=True)
class KafkaAccess:
    """Gives access to the service's topics, and knows where they end."""

    broker: KafkaBroker
    topics: Topics
    offset_reader: Reader
    """Asks for offsets, on a connection that no fetch holds up."""
    tick_spans: dict[Partition, range] = field(default_factory=dict)
    """The offsets of each tick partition, at most a second or so old. It is updated in place."""

    async def refresh_tick_spans(self) -> OffsetRanges:
        """Updates `tick_spans`, in which a partition with no leader keeps its last known offsets."""
        ranges = await self.offset_reader.offset_ranges(self.topics.ticks)
        spans = {p: known.span if known else self.tick_spans.get(p, range(0)) for p, known in ranges.items()}
        self.tick_spans.clear()
        self.tick_spans.update(spans)
        return ranges

    async def level_ends(self) -> Offsets:
        """Returns the ends of the levels topic, leaving out partitions that have no leader."""
        ranges = await self.offset_reader.offset_ranges([self.topics.levels])
        return {partition: known.stop for partition, known in ranges.items() if known}
