"""Marks as stale the latest levels that no calculator is keeping up to date.

A calculator that is gone or stalled cannot publish that its last level is old, so the API says it instead.
"""

import contextlib
import datetime as dt
import re

import orjson

from indexcalc.model.calendar import DAY, NS, CalendarEndError
from indexcalc.model.family import Family
from indexcalc.model.index_definition import IndexDefinition
from indexcalc.web.market_status import LONGEST_HOLIDAY_DAYS, MarketStatus
from indexcalc.web.service_state import ServiceState
from indexcalc.wire.levels import format_time

NOT_CALCULATED = "not_calculated"
"""The reason that the API adds to such a level. It is never on Kafka or MQTT."""
MARGIN_NS = 10 * NS
"""How long a level may be overdue."""
_SECOND = re.compile(rb'"ts": ?"([^"]{19})')
"""Times to the second compare as text, which is much quicker than parsing each level."""
_NONE, _ALL = b"", b"9"


class Freshness:
    """Decides which of one family's levels are stale at one moment."""

    def __init__(self, state: ServiceState, market: MarketStatus, stale_s: float) -> None:
        self._market, self._stale_s = market, stale_s
        self._oldest: dict[int | None, bytes] = {}
        self.stalled = _stalled(state, market)
        """Whether this instance knows that levels are owed now, and that it is not getting them."""

    def checked(self, index: IndexDefinition, payload: bytes) -> bytes:
        """Returns the level message as it is, or with the status `stale` and the reason `not_calculated`."""
        if (oldest := self._oldest.get(index.interval_s)) is None:
            oldest = self._oldest[index.interval_s] = self._oldest_current(index.interval_s)
        if not oldest or not (second := _SECOND.search(payload)) or second[1] >= oldest:
            return payload
        level = orjson.loads(payload)
        if level.get("status") in ("stale", "suspended"):  # A continuous index says so only once.
            return payload
        return orjson.dumps(
            level | {"status": "stale", "reasons": [NOT_CALCULATED, *level.get("reasons", ())]}
        )

    def _oldest_current(self, interval_s: int | None) -> bytes:
        """Returns the earliest `ts` that a level can have, and not be overdue for a successor."""
        market = self._market
        if self.stalled:
            return _ALL
        if not market.now_ns or (market.local and market.local.calculator and market.local.phase == "live"):
            return _NONE
        allowed_ns = round((interval_s or self._stale_s) * NS) + MARGIN_NS
        return format_time(_trading_ago(market.family, market.now_ns, allowed_ns))[:19].encode()


def _stalled(state: ServiceState, market: MarketStatus) -> bool:
    local, name = market.local, market.family.name
    if not market.market_open:
        return False
    if local is None:
        return "kafka" in state.errors
    causes = ("ticks", "pack", f"levels {name}", f"family {name}")
    if state.stuck or not local.calculator or any(component in state.errors for component in causes):
        return True
    reached_ns = max(local.calculator.now_ns, local.calculator.hours.open_ns)
    if state.clock != "wall" or market.now_ns - reached_ns <= MARGIN_NS:
        return False
    return reached_ns < _trading_ago(market.family, market.now_ns, MARGIN_NS)


def _trading_ago(family: Family, now_ns: int, span_ns: int) -> int:
    """Returns the time that lies `span_ns` of trading before now, or zero if none is known."""
    today = dt.datetime.fromtimestamp(now_ns // NS, dt.UTC).date()
    for offset in range(1, -LONGEST_HOLIDAY_DAYS, -1):
        spans: list[tuple[int, int]] = []
        with contextlib.suppress(CalendarEndError):
            for session in family.calendar.sessions(today + DAY * offset):
                edges = (session.open_ns, *(session.lunch_ns or ()), session.close_ns)
                spans += zip(edges[::2], edges[1::2], strict=True)
        for start_ns, end_ns in sorted(spans, key=lambda span: span[1], reverse=True):
            if start_ns < (end_ns := min(end_ns, now_ns)):
                if end_ns - start_ns >= span_ns:
                    return end_ns - span_ns
                span_ns, now_ns = span_ns - (end_ns - start_ns), start_ns
    return 0
