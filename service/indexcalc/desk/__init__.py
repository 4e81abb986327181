"""The index desk: everything that is done to the ledger, each act in one transaction."""

from indexcalc.desk.close import CloseResult
from indexcalc.desk.desk import Desk
from indexcalc.desk.queue import Receipt
from indexcalc.ledger.outbox import OutboxMessage

__all__ = ["CloseResult", "Desk", "OutboxMessage", "Receipt"]
