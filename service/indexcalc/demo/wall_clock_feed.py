"""Sends generated ticks to a real service, by the wall clock."""

import asyncio
import logging
import tempfile
import time
from pathlib import Path

import orjson

from indexcalc.desk import Desk
from indexcalc.files.folder import read_folder
from indexcalc.live.rules import FIELDS
from indexcalc.model.book import Book
from indexcalc.model.calendar import NS
from indexcalc.model.input_errors import Fault, InputError
from indexcalc.model.inputs import Inputs
from indexcalc.model.reference_data import ReferenceData
from indexcalc.sample.starter_folder import ALWAYS_OPEN, write_starter
from indexcalc.sample.ticks import TickGenerator
from indexcalc.service.broker_clients import kafka_of, topics_of
from indexcalc.service.runtime.tasks import Health, closing, off_loop, on_signals, together
from indexcalc.settings import Settings

STEP_NS = NS // 4
STEPS_PER_TRADE = 2
STEPS_PER_BOOK_CHECK = 8
MISSED_AFTER_NS = 60 * NS
"""How long after its deadline a running service would have closed the day itself."""

log = logging.getLogger("indexcalc")


class DemoFeed:
    """Sends ticks for the ledger's current books, but only for securities that are marked `generated`."""

    def __init__(self, settings: Settings, load_starter: bool) -> None:
        self._settings, self._desk = settings, Desk(settings, log.warning, create=load_starter)
        self._generators: dict[str, tuple[Book, TickGenerator]] = {}
        if load_starter and not self._desk.reference().indices:
            with tempfile.TemporaryDirectory() as folder:
                write_starter(Path(folder), ALWAYS_OPEN, time.time_ns())
                self._desk.load(read_folder(Path(folder), log.warning), what="load the starter folder")
        if not _generated(self._desk.reference()):
            cause = "no security has yes in the column generated, and real ones get no made-up ticks"
            raise InputError(
                Fault("the ledger", f"{cause}. For a folder to load, run: indexcalc init my-index")
            )

    async def run(self) -> None:
        """Sends ticks until SIGTERM or SIGINT."""
        stop, health = asyncio.Event(), Health({})
        on_signals(stop.set)
        await together(stop.wait(), health.retry("feed", self._send, final=InputError))

    async def _send(self) -> None:
        kafka, topic = kafka_of(self._settings), topics_of(self._settings).ticks[0]
        names = dict(zip(FIELDS, self._settings.live_rules.field_names, strict=True))
        await kafka.create_topics({topic: self._settings.tick_partitions})
        async with closing(kafka.writer()) as writer:
            log.info("sending generated ticks to %s", topic)
            while True:
                await off_loop(self._follow_the_books)
                for _ in range(STEPS_PER_BOOK_CHECK):
                    now_ns = time.time_ns() // 1_000_000 * 1_000_000
                    ticks = (
                        t
                        for _, generator in self._generators.values()
                        for t in generator.step(now_ns, STEP_NS, STEPS_PER_TRADE)
                    )
                    # Where two families hold a security, only one generator's tick is sent.
                    records = {
                        str(tick["symbol"]).encode(): orjson.dumps({names[k]: v for k, v in tick.items()})
                        for tick in ticks
                    }
                    await writer.write(topic, list(records.items()))
                    await asyncio.sleep(STEP_NS / NS)

    def _follow_the_books(self) -> None:
        reference = self._desk.reference()
        for name in reference.families:
            book = self._desk.book(name)
            while book and self._close_if_missed(reference, book):
                book = self._desk.book(name)
            if book and (name not in self._generators or self._generators[name][0] != book):
                self._generators[name] = (
                    book,
                    TickGenerator(reference, [book], book.date, 1, among=_generated(reference)),
                )

    def _close_if_missed(self, reference: ReferenceData, book: Book) -> bool:
        """Closes a day on which nothing ran at unchanged prices, as it would otherwise wait for ever."""
        members = {security for basket in book.baskets.values() for security in basket.shares}
        missed = time.time_ns() > reference.families[book.family].deadline_ns(book.date) + MISSED_AFTER_NS
        if not (missed and members and reference.securities.keys() <= _generated(reference)):
            return False
        opened = self._desk.has_opened(book.family, book.date)
        if opened and not self._desk.status().families[book.family].waiting:
            return False  # It may have ticks, and a service that is still starting will close it on them.
        closes = {reference.symbol(s, book.date): book.prices[s] for s in members if book.prices.get(s)}
        loaded = self._desk.load(
            Inputs(prices={book.date: closes}), what="load a missed day's generated closes"
        )
        log.info("%s: nothing closed %s, so it closes unchanged", book.family, book.date)
        return bool(loaded.days.get(book.family))


def _generated(reference: ReferenceData) -> set[str]:
    return {key for key, security in reference.securities.items() if security.generated}
