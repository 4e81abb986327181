import datetime as dt
from types import SimpleNamespace

from indexcalc.web.metrics import RefusedActionCounter


def test_an_action_refused_between_the_bell_and_the_close_is_still_shown_at_the_next_open():
    refusals = RefusedActionCounter()

    def scrape(last_close, market_open, total):
        status = SimpleNamespace(last_close=dt.date(2025, 3, last_close))
        return refusals.count(SimpleNamespace(status=status, market_open=market_open), total)

    assert scrape(last_close=3, market_open=True, total=2) == 2
    assert scrape(last_close=3, market_open=False, total=3) == 3
    assert scrape(last_close=4, market_open=False, total=3) == 1
    assert scrape(last_close=4, market_open=True, total=3) == 1
    assert scrape(last_close=5, market_open=False, total=3) == 0
