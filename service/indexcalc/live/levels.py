"""Holds live levels as columns, and as rows for callers that want them one at a time."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from indexcalc.live.not_live_reasons import STATUSES, reason_names, status_of
from indexcalc.live.ticks import Bools, Floats, Ints
from indexcalc.model.index_definition import Return


class SeriesKey(NamedTuple):
    """Identifies one published series: an index in one return type and one currency."""

    id: str
    """The index's id."""
    kind: Return
    currency: str


class Level(NamedTuple):
    """Holds one row of `Levels`, unrounded."""

    series: SeriesKey
    ts_ns: int
    level: float
    previous_close: float
    status: str
    reasons: tuple[str, ...]
    as_of_ns: int
    coverage: float
    open: float
    high: float
    low: float
    late: bool
    seq: int


@dataclass(frozen=True, slots=True)
class Levels:
    """Holds levels that are published together, at most one for each series. Iterating gives `Level`s."""

    family: str
    interval_s: int | None
    """None for continuous indices."""
    all_series: Sequence[SeriesKey]
    rows: Ints
    """Which of `all_series` these are. The arrays below are as long as this one."""
    ts_ns: Ints
    level: Floats
    previous_close: Floats
    reasons: Ints
    """Why each is not `live`, as sets of `reasons.BIT`."""
    as_of_ns: Ints
    """Zero until a member trades."""
    coverage: Floats
    open: Floats
    high: Floats
    low: Floats
    late: Bools
    seq: int
    """The number of ticks and instructions applied so far. A series' (`ts_ns`, `seq`) only ever rises."""

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def series(self) -> list[SeriesKey]:
        return [self.all_series[row] for row in self.rows.tolist()]

    @property
    def status(self) -> Ints:
        """Each level's status, as a position in `STATUSES`."""
        return status_of(self.reasons)

    def __iter__(self) -> Iterator[Level]:
        before = (column.tolist() for column in (self.ts_ns, self.level, self.previous_close))
        statuses = (STATUSES[status] for status in self.status.tolist())
        after = (column.tolist() for column in (self.as_of_ns, self.coverage, self.open, self.high, self.low))
        reasons = map(reason_names, self.reasons.tolist())
        late, seq = self.late.tolist(), [self.seq] * len(self)
        rows = zip(self.series, *before, statuses, reasons, *after, late, seq, strict=True)
        return map(Level._make, rows)
