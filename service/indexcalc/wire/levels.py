"""Encodes levels and rejects as JSON."""

import datetime as dt
import functools
from typing import NamedTuple

import numpy as np
import orjson

from indexcalc.live.levels import Levels, SeriesKey
from indexcalc.live.not_live_reasons import STATUSES, reason_names, status_of
from indexcalc.live.rejects import Reject
from indexcalc.live.ticks import Floats
from indexcalc.model.calendar import NS

_EPOCH = dt.datetime(1970, 1, 1, tzinfo=dt.UTC)


class LevelMessage(NamedTuple):
    """Holds one encoded level, with what Kafka and MQTT need to route and order it."""

    series: SeriesKey
    key: bytes
    """The Kafka key, which is the index's id."""
    topic: str
    """The MQTT topic, without the prefix."""
    ts_ns: int
    seq: int
    payload: bytes


class LevelEncoder:
    """Rounds levels to the published number of decimals, and encodes them."""

    def __init__(self, decimals: int = 2) -> None:
        self._decimals, self._change_decimals = decimals, max(decimals, 2)
        self._heads: dict[SeriesKey, tuple[bytes, str, bytes]] = {}
        level = f"%.{decimals}f"
        self._template = (
            f'%b"ts":%b,"level":{level},"change_pct":%.{self._change_decimals}f,%b,"as_of":%b,'
            f'"coverage":%a,"open":{level},"high":{level},"low":{level},"late":%b,"seq":%d}}'
        ).encode()

    def encode(self, levels: Levels) -> list[LevelMessage]:
        prices = half_up(np.array((levels.level, levels.open, levels.high, levels.low)), self._decimals)
        change = (levels.level / np.where(levels.previous_close > 0, levels.previous_close, np.inf) - 1) * 100
        columns = (levels.ts_ns, half_up(change, self._change_decimals), levels.reasons, levels.as_of_ns)
        rows = zip(
            levels.series,
            *(column.tolist() for column in (*columns, levels.coverage, levels.late)),
            *prices.tolist(),
            strict=True,
        )
        messages, template, seq = [], self._template, levels.seq
        for series, ts_ns, change_pct, reasons, as_of_ns, coverage, late, level, first, high, low in rows:
            key, topic, head = self._heads.get(series) or self._head(series)
            payload = template % (
                head, _time(ts_ns), level, change_pct, _status_fields(reasons), _time(as_of_ns),
                coverage, first, high, low, b"true" if late else b"false", seq,
            )  # fmt: skip
            messages.append(LevelMessage(series, key, topic, ts_ns, seq, payload))
        return messages

    def _head(self, series: SeriesKey) -> tuple[bytes, str, bytes]:
        head = orjson.dumps({"index": series.id, "return": series.kind, "currency": series.currency})
        self._heads[series] = series.id.encode(), "index/" + "/".join(series), head[:-1] + b","
        return self._heads[series]


@functools.cache
def _status_fields(reasons: int) -> bytes:
    status = STATUSES[status_of(np.array(reasons))]
    return orjson.dumps({"status": status, "reasons": reason_names(reasons)})[1:-1]


def half_up(values: Floats, decimals: int) -> Floats:
    """Rounds halves away from zero, even where a float falls a few last bits short of a half."""
    scale = 10.0**decimals
    scaled = np.abs(values) * scale
    whole = np.floor(scaled + (0.5 + np.minimum(scaled * 1e-14 + 1e-11, 1e-3)))
    rounded: Floats = np.copysign(whole / scale, values) + 0.0  # Adding zero turns -0.0 into 0.0.
    return rounded


def encode_reject(reject: Reject) -> bytes:
    message = {
        "reason": reject.reason,
        "topic": reject.partition[0],
        "partition": reject.partition[1],
        "offset": reject.offset,
        "detail": reject.detail or None,
        "symbol": reject.symbol,
        "price": reject.price,
        "ts": format_time(reject.ts_ns) if reject.ts_ns else None,
        "family": reject.family,
    }
    return orjson.dumps({name: value for name, value in message.items() if value is not None})


def format_time(ts_ns: int) -> str:
    """Returns a time in UTC, with as many groups of three decimals as it needs: 2024-03-01T14:30:14.870Z."""
    seconds, rest = divmod(ts_ns, NS)
    fraction = f".{rest:09d}".removesuffix("000").removesuffix("000") if rest else ""
    return f"{_second(seconds)}{fraction}Z"


@functools.lru_cache(maxsize=1024)
def _second(seconds: int) -> str:
    return f"{_EPOCH + dt.timedelta(seconds=seconds):%Y-%m-%dT%H:%M:%S}"


@functools.lru_cache(maxsize=16384)
def _time(ts_ns: int) -> bytes:
    return f'"{format_time(ts_ns)}"'.encode() if ts_ns else b"null"
