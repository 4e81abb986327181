"""Decodes actions from Kafka: a JSON object with the columns of actions.csv, or an array of them."""

import dataclasses
import json

from indexcalc.model.action import Action, parse_action
from indexcalc.model.input_errors import Fault, InputError, refuse

MAX_RECORD_BYTES = 1 << 20
_FIELDS = [field.name for field in dataclasses.fields(Action) if field.compare]


def decode_actions(value: bytes, place: str) -> list[Action]:
    """Returns all of a record's actions, or raises `InputError`: a reweighting's rows belong together."""
    if len(value) > MAX_RECORD_BYTES:
        raise InputError(Fault(place, f"is larger than {MAX_RECORD_BYTES} bytes"))
    try:
        # Numbers stay text, so that 0.1 never passes through a float.
        parsed = json.loads(value, parse_float=str, parse_int=str, parse_constant=str)
    except (ValueError, RecursionError) as error:
        cause = "is nested too deeply" if isinstance(error, RecursionError) else f"is not JSON: {error}"
        raise InputError(Fault(place, cause)) from None
    if not isinstance(parsed, list):
        return [_action(parsed, place)]
    actions = []
    faults: list[Fault] = []
    for number, item in enumerate(parsed, 1):
        try:
            actions.append(_action(item, f"{place}, item {number}"))
        except InputError as error:
            faults += error.faults
    refuse(faults)
    return actions


def _action(item: object, place: str) -> Action:
    if not isinstance(item, dict):
        raise InputError(Fault(place, "is not a JSON object"))
    odd = [name for name in _FIELDS if not isinstance(item.get(name), str | None)]
    refuse(Fault(f"{place}, field {name}", "must be text or a number") for name in odd)
    return parse_action({name: item[name] for name in _FIELDS if item.get(name)}, place)
