"""Stores operators' commands to the calculators, and what became of each."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass

import sqlalchemy as sa

from indexcalc.ledger.checkpoints import Owner, still_owned
from indexcalc.ledger.database import Ledger
from indexcalc.ledger.service_tables import instructions
from indexcalc.live.operator_instructions import Instruction, InstructionKind


@dataclass(frozen=True, slots=True)
class OperatorCommand:
    """An instruction for one family. It is open until its calculator gives it a time or refuses it."""

    id: int
    entry: int
    date: dt.date
    family: str
    kind: InstructionKind
    target: str
    argument: str
    """The price of an override, or the new symbol of a rename."""
    at_ns: int | None
    refusal: str | None

    @property
    def open(self) -> bool:
        return self.at_ns is None and self.refusal is None

    def instruction(self, at_ns: int) -> Instruction:
        price = float(self.argument) if self.kind == "override" else None
        return Instruction(
            self.kind, at_ns, self.target, price, self.argument if self.kind == "rename" else None
        )


def put(
    connection: sa.Connection,
    entry: int,
    days: Mapping[str, dt.date],
    kind: InstructionKind,
    target: str,
    argument: str,
) -> None:
    """Stores one command for each family in `days`, which gives the date of its book."""
    values = {"entry": entry, "kind": kind, "target": target, "argument": argument}
    connection.execute(
        instructions.insert(), [values | {"family": f, "date": day} for f, day in days.items()]
    )


def of_entry(connection: sa.Connection, entry: int) -> list[OperatorCommand]:
    return _select(connection, instructions.c.entry == entry)


def of_day(connection: sa.Connection, family: str, day: dt.date) -> list[OperatorCommand]:
    """Returns the day's commands, with any that an earlier day left open."""
    row = instructions.c
    return _select(connection, (row.family == family) & ((row.date == day) | _is_open()))


def suspended_before(connection: sa.Connection, family: str, day: dt.date) -> list[str]:
    """Returns the indices that were suspended on an earlier day, and not resumed on one."""
    row = instructions.c
    which = (row.family == family) & (row.date < day) & row.kind.in_(["suspend", "resume"])
    last = {command.target: command.kind for command in _select(connection, which & row.at_ns.is_not(None))}
    return sorted(index for index, kind in last.items() if kind == "suspend")


def settle(
    ledger: Ledger, owner: Owner, command: OperatorCommand, at_ns: int | None, refusal: str | None
) -> bool:
    """Stores a command's time or refusal, or returns False if the family has another owner by now."""
    statement = instructions.update().where(instructions.c.id == command.id, still_owned(owner))
    with ledger.single_statements() as connection:
        return connection.execute(statement.values(at_ns=at_ns, refusal=refusal)).rowcount == 1


def _is_open() -> sa.ColumnElement[bool]:
    return instructions.c.at_ns.is_(None) & instructions.c.refusal.is_(None)


def _select(connection: sa.Connection, which: sa.ColumnElement[bool]) -> list[OperatorCommand]:
    rows = connection.execute(instructions.select().where(which).order_by(instructions.c.id))
    return [OperatorCommand(**row) for row in rows.mappings()]
