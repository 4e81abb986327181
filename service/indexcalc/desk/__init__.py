"""The index desk: everything that is done to the ledger, each act in one transaction."""

from indexcalc.desk.close import Outcome
from indexcalc.desk.desk import Desk
from indexcalc.desk.queue import Receipt
from indexcalc.ledger.outbox import Announcement

__all__ = ["Announcement", "Desk", "Outcome", "Receipt"]
