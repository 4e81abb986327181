"""Hands operators' commands from the ledger to a calculator."""

import contextlib
import logging

from indexcalc.desk.service_family import OperatorCommand
from indexcalc.live.calculator import Calculator
from indexcalc.live.operator_instructions import Instruction
from indexcalc.model.input_errors import InputError

log = logging.getLogger("indexcalc")


def reapply(calculator: Calculator, commands: list[OperatorCommand], suspended: list[str]) -> None:
    """Applies the commands that already have a time, so that a second run of the day equals the first."""
    given = [Instruction("suspend", 1, index) for index in suspended]
    given += [command.instruction(command.at_ns) for command in commands if command.at_ns is not None]
    for instruction in given:
        with contextlib.suppress(InputError):  # The book has been rebuilt without its target.
            calculator.instruct(instruction)


def apply(calculator: Calculator, command: OperatorCommand) -> tuple[int | None, str | None]:
    """Applies an open command, and returns either the time at which it takes effect or why it is refused."""
    at_ns = calculator.earliest_instruction_ns
    if command.date != calculator.book.date or calculator.finished:
        return None, f"the live calculation of {command.date} is over"
    if command.kind == "release" and command.target not in {
        price.symbol for price in calculator.held_prices()
    }:
        return None, "no price of it is held"
    try:
        calculator.instruct(command.instruction(at_ns))
    except InputError as error:
        return None, error.faults[0].cause
    log.info("%s: %s", command.family, f"{command.kind} {command.target} {command.argument}".strip())
    return at_ns, None
