import time

import pytest

from indexcalc.demo.wall_clock_feed import DemoFeed
from indexcalc.desk import Desk
from indexcalc.files.folder import read_folder
from indexcalc.model.calendar import NS
from indexcalc.model.input_errors import InputError, ignore
from indexcalc.sample.starter_folder import write_starter
from indexcalc.settings import Settings
from loadtest.rig import until
from tests.live.bench import market


def test_real_securities_get_no_made_up_ticks(tmp_path):
    settings = Settings(store=f"sqlite:///{tmp_path}/real.db")
    Desk(settings).load(market())
    with pytest.raises(InputError, match="real ones get no made-up ticks"):
        DemoFeed(settings, load_starter=True)


def test_after_days_of_rest_it_closes_them_and_goes_on(rig):
    write_starter(rig.folder / "data", "24/7", time.time_ns() - 4 * 86_400 * NS)
    desk = Desk(Settings(store=f"sqlite:///{rig.folder}/indexcalc.db"))
    desk.load(read_folder(rig.folder / "data", ignore))
    before = desk.book("24_7")
    feed = rig.start("demo-feed")
    until(lambda: "sending" in feed.log and len({tick["symbol"] for tick in rig.read("ticks")}) == 6)
    after = desk.book("24_7")
    assert (after.date - before.date).days >= 3
    assert after.baskets["MINE"].levels == before.baskets["MINE"].levels
    assert feed.stop() == 0
