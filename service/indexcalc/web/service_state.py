"""Holds the running service's state. The service writes it on the event loop, and the web side reads it."""

import datetime as dt
import time
from collections import Counter
from dataclasses import dataclass, field
from typing import Literal

from prometheus_client import Histogram

from indexcalc.live.calculator import Calculator

BUCKETS_S = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.3, 0.35, 0.5, 1, 2.5, 5, 10)

SeriesKey = tuple[str, str, str]
"""Index, return and currency."""

Phase = Literal["starting", "no book", "live", "closing", "waiting"]


@dataclass(slots=True)
class FamilyState:
    """Holds the state of a family that this instance calculates."""

    name: str
    phase: Phase = "starting"
    """"live" lasts from the previous close to the deadline. "waiting": the close needs an operator."""
    date: dt.date | None = None
    epoch: int = 0
    """Grows at each start of a calculator for this family."""
    reasons: tuple[str, ...] = ()
    """Why its close waits."""
    level_reasons: dict[str, str] = field(default_factory=dict)
    """Why levels are not `live` now: each reason that any index has, with a sentence."""
    suspected_splits: dict[str, float] = field(default_factory=dict)
    """Members held for a split that is not in the book, with its ratio: 10 for 10:1, 0.1 for 1:10."""
    large_moves: dict[str, float] = field(default_factory=dict)
    """Members whose accepted price is beyond the guard's margin from their previous close: 0.4 is -60%."""
    clock_ns: int = 0
    in_session: bool = False
    """Whether its clock is within the hours of publication."""
    lag: int = 0
    """Records on the tick topics that it has not read."""
    unsent: int = 0
    """Levels that Kafka has not acknowledged."""
    mqtt_unsent: int = 0
    gaps: list[str] = field(default_factory=list)
    """Ticks of this day that Kafka dropped before they were read."""
    drift: float = 0.0
    """The largest relative error that a full recompute last found in the running sums."""
    checkpoint_time: float = 0.0
    """Epoch seconds."""
    calculator: Calculator | None = None
    """Read it only on the event loop: `book`, `hours`, `current`, `member_prices` and `held_prices`."""


def _seconds(name: str, text: str) -> Histogram:
    return Histogram(f"indexcalc_{name}_seconds", text, buckets=BUCKETS_S, registry=None)


@dataclass(slots=True)
class ServiceState:
    """Holds this instance's health, counters and latest levels."""

    instance: str = ""
    clock: str = "wall"
    started: float = field(default_factory=time.time)
    errors: dict[str, str] = field(default_factory=dict)
    """What keeps it from being ready, by component: "kafka", "mqtt", "ledger", "group", "ticks", "actions",
    "closes", "files", "rejects", "pack", and before a family's name "family", "books", "levels", "mqtt"."""
    stuck: str | None = None
    """Why a restart would help. A broker that is down is no such reason."""
    seats: frozenset[int] = frozenset()
    families: dict[str, FamilyState] = field(default_factory=dict)
    """Empty on a standby."""
    levels: dict[SeriesKey, bytes] = field(default_factory=dict)
    """The latest level message that Kafka has acknowledged."""
    counts: Counter[str] = field(default_factory=Counter)
    """Since the start: "records", "ticks", "levels", "late_levels", "closes", "mqtt_sent",
    "mqtt_conflated", "gaps", "takeovers", "checkpoints"."""
    rejects: Counter[str] = field(default_factory=Counter)
    """The number of rejected ticks, by reason. The reasons are a short, fixed list."""
    actions: Counter[str] = field(default_factory=Counter)
    """The number of actions from Kafka, by what became of them."""
    processing: Histogram = field(
        default_factory=lambda: _seconds("processing", "From the fetch of a tick until Kafka has its level.")
    )
    latency: Histogram = field(
        default_factory=lambda: _seconds("latency", "From a tick's own time until Kafka has its level.")
    )
    lateness: Histogram = field(
        default_factory=lambda: _seconds("lateness", "From a boundary until Kafka has its interval level.")
    )
    """This and `latency` are for the wall clock alone, and leave out levels marked late."""

    @property
    def ready(self) -> bool:
        return not self.errors
