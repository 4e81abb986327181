"""The keys under which a checkpoint is stored."""

import dataclasses
import datetime as dt
import json

from indexcalc.ledger import checkpoints
from indexcalc.ledger.checkpoints import Checkpoint
from indexcalc.ledger.database import Ledger


def test_every_field_of_a_checkpoint_is_stored(tmp_path):
    ledger = Ledger(f"sqlite:///{tmp_path}/ledger.db")
    checkpoints.save(ledger, checkpoints.claim(ledger, "XNYS", "one"), Checkpoint(dt.date.min, {}, {}, {}))
    with ledger.reading() as connection:
        stored = json.loads(connection.exec_driver_sql("select progress from calculators").scalar())
    assert [*stored, "snapshot"] == [field.name for field in dataclasses.fields(Checkpoint)]
