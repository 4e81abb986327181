import numpy as np
import orjson
import pytest

from indexcalc.live.rejects import Reject
from indexcalc.wire.levels import LevelEncoder, encode_reject, format_time, half_up
from tests.live.bench import P0, Bench, at, index, market, tick


def test_a_level_message():
    bench = Bench(market(index('指数 "%d"', interval="15s")))
    bench.feed(tick("A", 100.841, "14:30:14.870"))
    first, second = (
        LevelEncoder().encode(levels)[0] for levels in bench.calculator.advance(at("14:30:16"), [P0])
    )
    assert (second.key, second.topic) == ('指数 "%d"'.encode(), 'index/指数 "%d"/price/USD')
    assert orjson.loads(first.payload)["as_of"] is None
    assert orjson.loads(second.payload) == {
        "index": '指数 "%d"',
        "return": "price",
        "currency": "USD",
        "ts": "2024-03-05T14:30:15Z",
        "level": 1004.21,
        "change_pct": 0.42,
        "status": "partial",
        "reasons": ["low_coverage"],
        "as_of": "2024-03-05T14:30:14.870Z",
        "coverage": 0.5,
        "open": 1000,
        "high": 1004.21,
        "low": 1000,
        "late": False,
        "seq": 1,
    }


@pytest.mark.parametrize(
    ("value", "decimals", "text"),
    [
        (1.005, 2, "1.01"),
        (1000.125, 2, "1000.13"),
        (1000.12499999, 2, "1000.12"),
        (2.5, 0, "3"),
        (-0.001, 2, "0.00"),
    ],
)
def test_rounding_is_half_up(value, decimals, text):
    assert f"{half_up(np.array([value]), decimals)[0]:.{decimals}f}" == text


@pytest.mark.parametrize(
    ("rest_ns", "text"), [(0, ""), (10**8, ".100"), (1000, ".000001"), (1, ".000000001")]
)
def test_a_time_has_the_decimals_that_it_needs(rest_ns, text):
    assert format_time(at("14:30:00") + rest_ns) == f"2024-03-05T14:30:00{text}Z"


def test_a_reject_message():
    reject = Reject("held", ("ticks", 0), 0, "", "A", 41.0, at("15:00:00"), "XNYS")
    assert orjson.loads(encode_reject(reject)) == {
        "reason": "held",
        "topic": "ticks",
        "partition": 0,
        "offset": 0,
        "symbol": "A",
        "price": 41,
        "ts": "2024-03-05T15:00:00Z",
        "family": "XNYS",
    }
