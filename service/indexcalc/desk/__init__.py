"""The only way in to the ledger: loads, closes, queues, restates and reads, each in one transaction.

Other packages import the ledger's value types from here, and never hold one of its connections.
"""

from indexcalc.desk.action_queue import Receipt
from indexcalc.desk.close import CloseResult
from indexcalc.desk.desk import Desk
from indexcalc.ledger.closes import Edition
from indexcalc.ledger.operator_commands import OperatorCommand
from indexcalc.ledger.outbox import OutboxMessage

__all__ = ["CloseResult", "Desk", "Edition", "OperatorCommand", "OutboxMessage", "Receipt"]
