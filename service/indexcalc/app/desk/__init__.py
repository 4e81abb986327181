"""The index desk: everything that is done to the ledger, each act in one transaction."""

from indexcalc.app.desk.closing import Outcome
from indexcalc.app.desk.desk import Desk
from indexcalc.app.desk.queueing import Receipt
from indexcalc.ledger.outbox import Announcement

__all__ = ["Announcement", "Desk", "Outcome", "Receipt"]
