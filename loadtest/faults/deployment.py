"""The running deployment that mishaps act on, and the record of what was done to it."""

import contextlib
import logging
import math
import random
import time
from collections.abc import Collection, Iterator

from loadtest.faults.consumers import LevelSubscriber
from loadtest.faults.feed import Feed
from loadtest.faults.level_checks import AllowedReason, Episode, RequiredReason
from loadtest.faults.market import GRACE_MS, INTERVAL_MS, MAIN, SETTINGS, Market, now_ms
from loadtest.faults.servers import Servers
from loadtest.rig import Process, Rig, until

TIMEOUT_S = 180
REASON_TIMEOUT_S = 20
SETTLE_MS = 3_000
"""How long a reason may outlast its cause."""

log = logging.getLogger(__name__)


class Calculator(Process):
    """`indexcalc serve`, with the usual limit of 1,024 descriptors."""

    program = (
        "-c",
        "import resource, runpy; resource.setrlimit(resource.RLIMIT_NOFILE, (1024, 1024));"
        "runpy.run_module('indexcalc', run_name='__main__')",
    )

    def __init__(self, rig: Rig, name: str, **settings: object) -> None:
        self.name = name
        super().__init__(rig, ["serve"], {"instance": name} | settings)
        rig.processes.append(self)


class Deployment:
    """Runs two calculators and a feed, and records each mishap with the reasons that it allows."""

    def __init__(self, rig: Rig, servers: Servers, market: Market, seed: int) -> None:
        self.rig, self.servers, self.market, self.rng = rig, servers, market, random.Random(seed)
        self.feed, self.subscriber = Feed(rig, market, seed), LevelSubscriber(rig)
        self.calculators: list[Calculator] = []
        self.unentered_splits = [security for security in market.securities if security.ratio > 1]
        self.episodes: list[Episode] = []
        self.problems: list[str] = []
        self.watched_from_ms = 0
        """From then on the feed runs, and there is a level for each boundary."""

    def start(self) -> None:
        """Starts two calculators, one with each reader, and the feed.

        The session opened at midnight. Its levels until now are filled in at a long interval, as that is
        quicker, and the short one is loaded afterwards.
        """
        rig, folder = self.rig, self.rig.folder / "data"
        rig.settings |= SETTINGS
        rig.run("load", self.market.write_folder(folder, 300))
        self.calculators = [Calculator(rig, "fast"), Calculator(rig, "plain", kafka_fast_path=False)]
        intervals = [name for name, index in self.market.indices.items() if not index.continuous]
        until(lambda: self.subscriber.latest.keys() >= set(intervals), "the first levels", TIMEOUT_S)
        self.feed.start()
        rig.run("load", self.market.write_folder(folder, INTERVAL_MS // 1000))
        self.until_live(self.market.indices)
        self.watched_from_ms = now_ms()
        self.until_recovered()

    def close(self) -> None:
        self.feed.stop()
        self.subscriber.close()

    @contextlib.contextmanager
    def episode(self, name: str) -> Iterator[None]:
        """Records a mishap. If the service does not respond as it should, that is noted as a problem."""
        log.info("%s", name)
        self.episodes.append(episode := Episode(name, now_ms()))
        with self.recording_problems(name):
            yield
        episode.ended_ms = now_ms()

    @contextlib.contextmanager
    def recording_problems(self, name: str) -> Iterator[None]:
        """Turns a vain wait, or a command's wrong exit code, into a problem, so that the run goes on."""
        try:
            yield
        except (TimeoutError, RuntimeError) as error:
            self.problems.append(f"{name}: {error}")
            log.error("%s", self.problems[-1])

    @contextlib.contextmanager
    def allowing(
        self, reason: str, indices: Collection[str] = (), settle_ms: float = SETTLE_MS
    ) -> Iterator[None]:
        """Lets the indices, or else all, give a reason during the block and just after it."""
        self.episodes[-1].allowed_reasons.append(
            allowed := AllowedReason(reason, indices or self.market.indices, now_ms())
        )
        try:
            yield
        finally:
            allowed.until_ms = now_ms() + settle_ms

    def require_reason(
        self, reason: str, indices: Collection[str], after_ms: int, *, ticks_come: bool
    ) -> None:
        """Lets a mishap last until the indices have named it, and for two boundaries at which they must."""
        from_ms = now_ms() + after_ms
        time.sleep((after_ms + 2 * INTERVAL_MS + GRACE_MS) / 1000)
        with contextlib.suppress(TimeoutError):  # The rule reports it.
            latest = self.subscriber.latest
            until(lambda: all(reason in latest[name].reasons for name in indices), "", REASON_TIMEOUT_S)
        self.episodes[-1].required_reasons.append(
            RequiredReason(reason, indices, from_ms, now_ms(), ticks_come)
        )

    def owner(self) -> Calculator:
        """Returns the calculator of the main family."""
        return until(
            lambda: next((c for c in self.calculators if "main" in c.state["families"]), None), "an owner"
        )

    @contextlib.contextmanager
    def service_down(self) -> Iterator[None]:
        for calculator in self.calculators:
            calculator.kill()
        try:
            yield
        finally:
            for calculator in self.calculators:
                calculator.start()

    def until_live(self, indices: Collection[str] = MAIN) -> None:
        """Waits until each index has a `live` level on MQTT for a time after now."""
        since_ms, latest = now_ms(), self.subscriber.latest
        until(
            lambda: all(n in latest and latest[n].live and latest[n].ts_ms > since_ms for n in indices),
            "live levels",
            TIMEOUT_S,
        )

    def until_recovered(self) -> None:
        """Waits until both calculators are ready, each family has one of them, and levels are `live`."""
        families = sorted({index.family for index in self.market.indices.values()})

        def settled() -> bool:
            for calculator in self.calculators:
                if (code := calculator.process.poll()) is not None:
                    self.problems.append(f"{calculator.name} ended with {code}: {calculator.log[-500:]}")
                    calculator.start()
            states = [calculator.state for calculator in self.calculators]
            owned = sorted(name for state in states for name in state["families"])
            return owned == families and all(state["ready"] for state in states)

        try:
            until(settled, timeout_s=TIMEOUT_S)
        except TimeoutError:
            raise TimeoutError(f"it does not recover: {[c.state for c in self.calculators]}") from None
        self.until_live()

    def stop_trading(self, sources: Collection[str]) -> int:
        """Ends the sources' ticks at the next whole second but one, and returns that time."""
        end_ms = (math.ceil(now_ms() / 1000) + 1) * 1000
        producers = [self.feed.producers[source] for source in sources]
        for producer in producers:
            producer.end_ms = end_ms
        until(lambda: now_ms() > end_ms and all(p.finished for p in producers), "the last ticks")
        return end_ms
