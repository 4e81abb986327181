"""What the service knows of itself. It writes this on the event loop, and the web side only reads."""

import datetime as dt
import time
from collections import Counter
from dataclasses import dataclass, field
from typing import Literal

SeriesKey = tuple[str, str, str]
"""Index, return and currency."""

Phase = Literal["starting", "no book", "live", "closing", "waiting"]


@dataclass(slots=True)
class FamilyState:
    """A family that this instance calculates."""

    name: str
    phase: Phase = "starting"
    """It is "live" from the close before until its deadline; "waiting" if its close needs the operator."""
    date: dt.date | None = None
    epoch: int = 0
    """Grows at each start of a calculator for this family."""
    reasons: tuple[str, ...] = ()
    """Why its close waits."""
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


@dataclass(slots=True)
class ServiceState:
    instance: str = ""
    clock: str = "wall"
    started: float = field(default_factory=time.time)
    troubles: dict[str, str] = field(default_factory=dict)
    """What keeps it from being ready, by part: "kafka", "mqtt", "ledger", "group", "ticks", "family X"."""
    stuck: str | None = None
    """Why a restart would help. A broker that is down is no such reason."""
    seats: frozenset[int] = frozenset()
    families: dict[str, FamilyState] = field(default_factory=dict)
    """Empty on a standby."""
    levels: dict[SeriesKey, bytes] = field(default_factory=dict)
    """The latest level message that Kafka has acknowledged."""
    counts: Counter[str] = field(default_factory=Counter)
    """Since the start: "records", "ticks", "levels", "late_levels", "closes", "mqtt_sent",
    "mqtt_conflated", "rejects_unsent", "gaps", "takeovers", "checkpoints"."""
    rejects: Counter[str] = field(default_factory=Counter)
    """Ticks by reason, of which there is a fixed few."""
    actions: Counter[str] = field(default_factory=Counter)
    """Those from Kafka, by what became of them."""

    @property
    def ready(self) -> bool:
        return not self.troubles
