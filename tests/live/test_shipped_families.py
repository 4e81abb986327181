import datetime as dt

import pytest

from indexcalc.closing.history import Chain
from indexcalc.live.calculator import Calculator
from indexcalc.live.rejects import Rejects
from indexcalc.live.rules import LiveRules
from indexcalc.live.ticks import NEVER_NS, NO_VENUE, Symbols, TickBatch
from indexcalc.model.input_errors import ignore
from indexcalc.model.reference_data import ReferenceData
from indexcalc.sample.market import generate_market
from tests.live.bench import P0


def test_a_day_of_official_closes_brings_every_live_series_to_its_close():
    inputs = generate_market(last=dt.date(2025, 1, 8)).inputs
    reference, compared = ReferenceData(inputs), 0
    for family in reference.families.values():
        chain = Chain(reference, family, inputs.prices, inputs.fx, ignore)
        for close, _ in chain.days(chain.first_book(), max(inputs.prices)):
            symbols = Symbols()
            calculator = Calculator(close.book, reference, symbols, LiveRules(), Rejects())
            prices = {**inputs.prices[close.date], **{f"USD{name}": rate for name, rate in close.fx.items()}}
            ts_ns = calculator.hours.end_ns
            rows = [
                (symbols.add(name), float(price), ts_ns, True, NO_VENUE, 0) for name, price in prices.items()
            ]
            calculator.feed(P0, TickBatch.of(rows), 1)
            last = {
                levels.interval_s: levels
                for levels in calculator.advance(NEVER_NS, [P0], max_levels=NEVER_NS)
            }
            for series, level in ((one.series, one.level) for levels in last.values() for one in levels):
                assert level == pytest.approx(
                    float(close.baskets[series.id].levels[series[1:]]), rel=1e-12
                ), series
                compared += 1
    assert compared > 100
