"""Ends the sessions on the wall clock, and checks that each close is right or waits."""

import contextlib
import csv
import io
import time
from collections.abc import Iterator, Mapping
from pathlib import Path

from loadtest.faults.deployment import TIMEOUT_S, Deployment
from loadtest.faults.expected import level_at
from loadtest.faults.market import (
    EARLY,
    EARLY_CALENDAR,
    MAIN,
    MAIN_CALENDAR,
    RATE,
    STALE_MS,
    clock,
    now_ms,
    write_table,
)
from loadtest.faults.mishaps import enter_split
from loadtest.rig import until

DEADLINE_MS = 600_000
"""After the end of a session. Levels go on until then."""
CLOSING_RATE = 1.28


class Closes:
    """Ends each session, and keeps the true closes to check the published ones against."""

    def __init__(self, deployment: Deployment) -> None:
        self.session_end_ms: dict[str, int] = {}
        """By index."""
        self.outcomes: list[str] = []
        self._deployment = deployment
        self._right: dict[str, float] = {}
        """Each index's true close, once its session has ended."""

    def end_early_session(self) -> None:
        """Ends the session of SOUND and SILENT, after one of SILENT's two sources has stopped."""
        deployment = self._deployment
        with deployment.episode("source lost before the close"):
            deployment.feed.producers["lost"].stopped = True
            deployment.require_reason("source_silent", ["SILENT"], STALE_MS + 1_000, ticks_come=False)
            self._end_session(EARLY_CALENDAR, EARLY, ("early", "lost"))
        self._right |= {name: level_at(deployment.market, name, self._last_trades()) for name in EARLY}

    def finish_early_session(self) -> None:
        """Past the deadline SOUND must have closed on its last trades, and SILENT must wait for prices."""
        deployment, rig = self._deployment, self._deployment.rig
        time.sleep(max(self.session_end_ms["SOUND"] + DEADLINE_MS - now_ms(), 0) / 1000)
        with self._step("SOUND closed by itself, on its last trades"):
            until(lambda: self._closed("SOUND"), "the close", TIMEOUT_S)
        with self._step("SILENT waited, and gave source_silent as the reason"):
            until(lambda: "source_silent" in self._why_waiting("silent"), "the close to wait", TIMEOUT_S)
        trades = self._last_trades()
        prices = {security.symbol: trades[security.symbol] for security in deployment.market.of("lost")}
        with self._step("SILENT still waited after a load of one price"):
            rig.run("load", self._prices("one", dict([next(iter(prices.items()))])).parent, code=1)
        with self._step("SILENT closed once the lost source's prices were given"):
            rig.run("close", "--family", "silent", "--prices", self._prices("lost", prices))

    def finish_main_session(self) -> None:
        """Ends the session, and closes it by command, on official prices that differ from the last trades."""
        deployment, rig = self._deployment, self._deployment.rig
        self._end_session(MAIN_CALENDAR, MAIN, (*MAIN["ALL"].sources, "fx"))
        trades, members = self._last_trades(), deployment.market.of(*MAIN["ALL"].sources)
        prices = {s.symbol: round(trades.get(s.symbol, s.close / s.ratio) * 1.001, 4) for s in members}
        self._right |= {
            name: level_at(deployment.market, name, prices | {RATE: CLOSING_RATE}) for name in MAIN
        }
        folder = self._prices("official", prices).parent
        rates = [(deployment.market.today, "EUR", 1 / CLOSING_RATE)]
        write_table(folder / "fx.csv", "date,currency,per_usd", rates)
        if deployment.unentered_splits:
            with self._step("the main family waited with no prices, and then for a missing split"):
                rig.run("close", "--family", "main", "--date", deployment.market.today, code=1)
                rig.run("load", folder, code=1)
            while deployment.unentered_splits:
                enter_split(deployment, deployment.unentered_splits.pop())
        with self._step("the main family closed on its official prices"):
            rig.run("close", "--family", "main", "--prices", folder / "prices.csv", "--fx", folder / "fx.csv")

    def check(self) -> Iterator[str]:
        """Yields what is wrong with the closes on Kafka, on MQTT and in the ledger."""
        deployment, today = self._deployment, str(self._deployment.market.today)
        with contextlib.suppress(TimeoutError):
            until(
                lambda: (
                    {c["index"] for c in deployment.subscriber.closes if c["date"] == today}
                    >= set(self._right)
                )
            )
        history = csv.DictReader(io.StringIO(deployment.rig.run("history", "--decimals", 10).stdout))
        for place, closes, tolerance in (
            ("on Kafka", deployment.rig.read("index-closes"), 0.005001),
            ("on MQTT", deployment.subscriber.closes, 0.005001),
            ("in the ledger", list(history), 1e-8),
        ):
            closes = [close for close in closes if close["date"] >= today]
            wrong = [
                close
                for close in closes
                if close["date"] != today
                or abs(float(close["level"]) - self._right.get(close["index"], 0)) > tolerance
            ]
            if wrong:
                yield f"{len(wrong)} closes {place} are wrong. The first: {wrong[0]}; right: {self._right}"
            if missing := deployment.market.indices.keys() - {close["index"] for close in closes}:
                yield f"there is no close {place} of {', '.join(sorted(missing))}"

    def _end_session(self, calendar: str, indices: Mapping[str, object], sources: tuple[str, ...]) -> None:
        deployment = self._deployment
        end_ms = deployment.stop_trading(sources)
        self.session_end_ms |= dict.fromkeys(indices, end_ms)
        rows = [(calendar, deployment.market.today, clock(end_ms)[:8])]
        file = write_table(
            deployment.rig.folder / "early-close" / "holidays.csv", "calendar,date,close", rows
        )
        deployment.rig.run("load", file.parent)

    @contextlib.contextmanager
    def _step(self, outcome: str) -> Iterator[None]:
        with self._deployment.recording_problems(f"it is not so that {outcome}"):
            yield
            self.outcomes.append(outcome)

    def _last_trades(self) -> dict[str, float]:
        producers = self._deployment.feed.producers.values()
        return {symbol: price for own in producers for symbol, price in own.last_trades.copy().items()}

    def _prices(self, folder: str, prices: Mapping[str, float]) -> Path:
        rows = ((self._deployment.market.today, symbol, price) for symbol, price in prices.items())
        return write_table(self._deployment.rig.folder / folder / "prices.csv", "date,symbol,close", rows)

    def _closed(self, index: str) -> bool:
        return bool(
            self._deployment.rig.read("index-closes", index=index, date=str(self._deployment.market.today))
        )

    def _why_waiting(self, family: str) -> str:
        states = (calculator.state["families"].get(family, {}) for calculator in self._deployment.calculators)
        return " ".join(str(state) for state in states if state.get("phase") == "waiting")
