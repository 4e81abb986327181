"""What the handlers share: the service's state, the last survey, and the levels seen so far."""

import asyncio
import contextlib
import functools
import logging
import time

import orjson

from indexcalc.model.calendar import NS
from indexcalc.web.intraday_paths import IntradayPaths
from indexcalc.web.ledger_cache import LedgerCache, take_survey
from indexcalc.web.market_status import MarketStatus, day_around, standings
from indexcalc.web.service_interface import ServiceInterface, WebRules
from indexcalc.web.service_state import SeriesKey, ServiceState
from indexcalc.web.stale_levels import Freshness
from indexcalc.wire.ticks.fields import read_time

SURVEY_EVERY_S, SURVEY_PATIENCE_S = 1.0, 30

log = logging.getLogger("indexcalc")


class HandlerContext:
    def __init__(self, state: ServiceState, source: ServiceInterface, rules: WebRules) -> None:
        self.state, self.source, self.rules = state, source, rules
        self.survey: LedgerCache | None = None
        self.own_paths, self.heard_paths = IntradayPaths(self._day_around), IntradayPaths(self._day_around)
        self._heard: dict[SeriesKey, bytes] = {}
        """The latest on the levels topic, whoever published it."""
        self._days: dict[str, range] = {}
        self._surveying = asyncio.Lock()
        self.streams = 0
        self.closing = False

    async def keep_surveying(self) -> None:
        while True:
            try:
                with contextlib.suppress(OSError):  # The service itself reports a ledger that is down.
                    await self.fresh_survey()
            except Exception:
                log.exception("the ledger could not be surveyed")
                await asyncio.sleep(60)
            await asyncio.sleep(SURVEY_EVERY_S if self.survey else SURVEY_EVERY_S / 10)

    async def fresh_survey(self) -> LedgerCache:
        async with asyncio.timeout(SURVEY_PATIENCE_S), self._surveying:
            wall = self.state.clock == "wall"
            now_ns = time.time_ns() - round(self.rules.feed_delay_s * NS) if wall else None
            survey = await self.source.ask(functools.partial(take_survey, last=self.survey, now_ns=now_ns))
        if self.survey is None or survey.version != self.survey.version:
            self._days.clear()
        self.survey = survey
        return survey

    async def last_survey(self) -> LedgerCache:
        """For what must go on answering while the ledger is down."""
        return self.survey or await self.fresh_survey()

    def hear(self, payload: bytes) -> None:
        """A record of the levels topic."""
        try:
            level = orjson.loads(payload)
            series = level["index"], level["return"], level["currency"]
            index = self.survey and self.survey.reference.indices.get(series[0])
            if (
                index
                and series[1] in index.returns
                and series[2] in index.currencies
                and b"\n" not in payload
            ):
                float(level["level"])
                self.heard_paths.offer(series, read_time(level["ts"]), payload)
                # Earlier releases gave no reasons.
                self._heard[series] = payload if "reasons" in level else orjson.dumps(level | {"reasons": []})
        except (ValueError, TypeError, KeyError):
            return  # Not a level of ours.

    def standings(self) -> list[MarketStatus]:
        return standings(self.state, self.survey, self.rules.feed_delay_s)

    def freshness(self) -> dict[str, Freshness]:
        """By family."""
        return {s.family.name: Freshness(self.state, s, self.rules.stale_s) for s in self.standings()}

    def latest(self) -> dict[SeriesKey, bytes]:
        """Returns each series' latest level, marked as stale if no calculator is keeping it up to date."""
        heard = {series: payload for series, payload in self._heard.items() if not self._is_own(series)}
        return self._checked(self.state.levels | heard)

    def level_of(self, series: SeriesKey) -> bytes | None:
        own = self.state.levels.get(series)
        payload = own if self._is_own(series) else self._heard.get(series, own)
        return payload and self._checked({series: payload})[series]

    def _checked(self, levels: dict[SeriesKey, bytes]) -> dict[SeriesKey, bytes]:
        if self.survey:
            freshness, family_of = self.freshness(), self.survey.reference.family_of
            for series, payload in levels.items():
                if (family := family_of.get(series[0])) and family.name in freshness:
                    levels[series] = freshness[family.name].checked(family.indices[series[0]], payload)
        return levels

    def _is_own(self, series: SeriesKey) -> bool:
        """For a family that has gone to another instance, what this one once published is old."""
        family = self.survey and self.survey.reference.family_of.get(series[0])
        return series in self.state.levels and (not family or family.name in self.state.families)

    def _day_around(self, index: str, ts_ns: int) -> range | None:
        family = self.survey and self.survey.reference.family_of.get(index)
        if not family:
            calculators = filter(None, (own.calculator for own in self.state.families.values()))
            family = next((c.family for c in calculators if index in c.family.indices), None)
        if not family:
            return None
        if ts_ns not in self._days.get(family.name, ()):
            if (day := day_around(family, ts_ns)) is None:
                return None
            self._days[family.name] = day
        return self._days[family.name]
