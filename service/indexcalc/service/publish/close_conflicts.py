"""Reports closes that consumers will ignore although they differ, as can happen after a restore.

Consumers keep the highest revision of a day. A ledger that has lost a load or a correction closes that day
again with another level, under a revision that they already have.
"""

import asyncio
import contextlib
import logging
from typing import Any

import orjson

from indexcalc.brokers.interfaces import Offsets, Partition, Reader, fetch_one
from indexcalc.service.kafka_and_topics import KafkaAccess
from indexcalc.service.publish.rejects import Notices
from indexcalc.service.runtime.tasks import closing

CHECK_EVERY_S = 2
MAX_RECORDS = 100_000
"""How many closes are read from the end of each partition, and how many are remembered."""
MAX_LOGGED = 20

log = logging.getLogger("indexcalc")


class CloseConflicts:
    """Reads the closes topic as a consumer would, and reports each close that it would wrongly ignore."""

    def __init__(self, kafka: KafkaAccess, notices: Notices) -> None:
        self._kafka, self._notices = kafka, notices
        self._positions: Offsets = {}
        self._kept: dict[tuple[str, ...], tuple[int, Any]] = {}
        """By series and date, the revision and level that a consumer has."""
        self._new: dict[tuple[str, ...], tuple[Partition, int, str]] = {}

    async def run(self) -> None:
        """Follows the closes topic until cancelled. Other tasks report Kafka's outages."""
        while True:
            with contextlib.suppress(OSError):
                async with closing(self._kafka.broker.reader()) as reader:
                    while True:
                        await self._read(reader)
                        self._report()
                        await asyncio.sleep(CHECK_EVERY_S)
            await asyncio.sleep(CHECK_EVERY_S)

    async def _read(self, reader: Reader) -> None:
        for partition, span in (await reader.spans([self._kafka.topics.closes])).items():
            known = self._positions.get(partition, 0)
            offset = max(known if known <= span.stop else 0, span.start, span.stop - MAX_RECORDS)
            while (
                offset < span.stop
                and not (fetched := await fetch_one(reader, partition, offset)).out_of_range
            ):
                for count, (at, value) in enumerate(zip(fetched.offsets, fetched.values, strict=True)):
                    with contextlib.suppress(ValueError, TypeError, KeyError):  # Not a close.
                        self._note(partition, at, orjson.loads(value))
                    if count % 200 == 0:
                        await asyncio.sleep(0)
                self._positions[partition] = offset = fetched.next_offset
        for key in list(self._kept)[:-MAX_RECORDS]:
            del self._kept[key]

    def _note(self, partition: Partition, offset: int, close: dict[str, Any]) -> None:
        key = tuple(str(close[name]) for name in ("index", "return", "currency", "date"))
        revision, level = int(close["revision"]), close.get("level")
        if key not in self._kept or revision > self._kept[key][0]:
            self._kept[key] = revision, level
        kept_revision, kept_level = self._kept[key]
        self._new.pop(key, None)
        if level != kept_level:
            detail = (
                f"the close of {' '.join(key)} went out as {level} in revision {revision}, but consumers "
                f"keep {kept_level} from revision {kept_revision}. If a backup was restored, repeat the "
                "loads and corrections made since, with indexcalc restate"
            )
            self._new[key] = partition, offset, detail

    def _report(self) -> None:
        conflicts, self._new = list(self._new.values()), {}
        for partition, offset, detail in conflicts:
            self._notices.add("close_conflict", partition, offset, detail)
        for *_, detail in conflicts[:MAX_LOGGED]:
            log.error("%s", detail)
        if len(conflicts) > MAX_LOGGED:
            log.error("%s more closes differ from those that consumers keep", len(conflicts) - MAX_LOGGED)
