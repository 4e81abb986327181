"""Ends the sessions on the wall clock, and checks that each close is right or waits."""

import contextlib
import csv
import io
import time
from collections.abc import Iterator, Mapping
from pathlib import Path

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
from loadtest.faults.scene import PATIENCE_S, Scene
from loadtest.rig import until

DEADLINE_MS = 600_000
"""After the end of a session. Levels go on until then."""
CLOSING_RATE = 1.28


class Closes:
    def __init__(self, scene: Scene) -> None:
        self.session_end_ms: dict[str, int] = {}
        """By index."""
        self.outcomes: list[str] = []
        self._scene = scene
        self._right: dict[str, float] = {}
        """Each index's true close, once its session has ended."""

    def end_early_session(self) -> None:
        """Ends the session of SOUND and SILENT, after one of SILENT's two sources has stopped."""
        scene = self._scene
        with scene.episode("source lost before the close"):
            scene.feed.producers["lost"].stopped = True
            scene.demand("source_silent", ["SILENT"], STALE_MS + 1_000, ticks_come=False)
            self._end_session(EARLY_CALENDAR, EARLY, ("early", "lost"))
        self._right |= {name: level_at(scene.market, name, self._last_trades()) for name in EARLY}

    def finish_early_session(self) -> None:
        """Past the deadline SOUND must have closed on its last trades, and SILENT must wait for prices."""
        scene, rig = self._scene, self._scene.rig
        time.sleep(max(self.session_end_ms["SOUND"] + DEADLINE_MS - now_ms(), 0) / 1000)
        with self._step("SOUND closed by itself, on its last trades"):
            until(lambda: self._closed("SOUND"), "the close", PATIENCE_S)
        with self._step("SILENT waited, and gave source_silent as the reason"):
            until(lambda: "source_silent" in self._why_waiting("silent"), "the close to wait", PATIENCE_S)
        trades = self._last_trades()
        prices = {security.symbol: trades[security.symbol] for security in scene.market.of("lost")}
        with self._step("SILENT still waited after a load of one price"):
            rig.run("load", self._prices("one", dict([next(iter(prices.items()))])).parent, code=1)
        with self._step("SILENT closed once the lost source's prices were given"):
            rig.run("close", "--family", "silent", "--prices", self._prices("lost", prices))

    def finish_main_session(self) -> None:
        """Ends the session, and closes it by command, on official prices that differ from the last trades."""
        scene, rig = self._scene, self._scene.rig
        self._end_session(MAIN_CALENDAR, MAIN, (*MAIN["ALL"].sources, "fx"))
        trades, members = self._last_trades(), scene.market.of(*MAIN["ALL"].sources)
        prices = {s.symbol: round(trades.get(s.symbol, s.close / s.ratio) * 1.001, 4) for s in members}
        self._right |= {name: level_at(scene.market, name, prices | {RATE: CLOSING_RATE}) for name in MAIN}
        folder = self._prices("official", prices).parent
        rates = [(scene.market.today, "EUR", 1 / CLOSING_RATE)]
        write_table(folder / "fx.csv", "date,currency,per_usd", rates)
        if scene.unentered_splits:
            with self._step("the main family waited with no prices, and then for a missing split"):
                rig.run("close", "--family", "main", "--date", scene.market.today, code=1)
                rig.run("load", folder, code=1)
            while scene.unentered_splits:
                enter_split(scene, scene.unentered_splits.pop())
        with self._step("the main family closed on its official prices"):
            rig.run("close", "--family", "main", "--prices", folder / "prices.csv", "--fx", folder / "fx.csv")

    def check(self) -> Iterator[str]:
        """Yields what is wrong with the closes on Kafka, on MQTT and in the ledger."""
        scene, today = self._scene, str(self._scene.market.today)
        with contextlib.suppress(TimeoutError):
            until(lambda: {c["index"] for c in scene.screen.closes if c["date"] == today} >= set(self._right))
        history = csv.DictReader(io.StringIO(scene.rig.run("history", "--decimals", 10).stdout))
        for place, closes, tolerance in (
            ("on Kafka", scene.rig.read("index-closes"), 0.005001),
            ("on MQTT", scene.screen.closes, 0.005001),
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
            if missing := scene.market.indices.keys() - {close["index"] for close in closes}:
                yield f"there is no close {place} of {', '.join(sorted(missing))}"

    def _end_session(self, calendar: str, indices: Mapping[str, object], sources: tuple[str, ...]) -> None:
        scene = self._scene
        end_ms = scene.stop_trading(sources)
        self.session_end_ms |= dict.fromkeys(indices, end_ms)
        rows = [(calendar, scene.market.today, clock(end_ms)[:8])]
        file = write_table(scene.rig.folder / "early-close" / "holidays.csv", "calendar,date,close", rows)
        scene.rig.run("load", file.parent)

    @contextlib.contextmanager
    def _step(self, outcome: str) -> Iterator[None]:
        with self._scene.noting(f"it is not so that {outcome}"):
            yield
            self.outcomes.append(outcome)

    def _last_trades(self) -> dict[str, float]:
        producers = self._scene.feed.producers.values()
        return {symbol: price for own in producers for symbol, price in own.last_trades.copy().items()}

    def _prices(self, folder: str, prices: Mapping[str, float]) -> Path:
        rows = ((self._scene.market.today, symbol, price) for symbol, price in prices.items())
        return write_table(self._scene.rig.folder / folder / "prices.csv", "date,symbol,close", rows)

    def _closed(self, index: str) -> bool:
        return bool(self._scene.rig.read("index-closes", index=index, date=str(self._scene.market.today)))

    def _why_waiting(self, family: str) -> str:
        states = (calculator.state["families"].get(family, {}) for calculator in self._scene.calculators)
        return " ".join(str(state) for state in states if state.get("phase") == "waiting")
