"""Reads indices.toml."""

import difflib
import tomllib
from collections.abc import Iterable, Iterator
from decimal import Decimal
from importlib import resources
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from indexcalc.model.definition import IndexDefinition
from indexcalc.model.faults import Fault, InputError, Warn, refuse

MAX_BYTES = 64 * 1024 * 1024
_SHIPPED = resources.files("indexcalc") / "families"
_TOP_KEYS = ("index", "maintenance", "files")


def read_definitions(path: Path, warn: Warn) -> tuple[IndexDefinition, ...]:
    """Named maintenance rules are copied into each definition, so a later release cannot change history."""
    document = _read_toml(path)
    faults = list(_unknown_keys(path.name, document, _TOP_KEYS, warn))
    tables, own_rules = document.get("index", []), document.get("maintenance", {})
    if not isinstance(tables, list) or not all(isinstance(table, dict) for table in tables):
        raise InputError(Fault(path.name, "write each index as a table headed [[index]]"))
    if not isinstance(own_rules, dict) or not all(isinstance(table, dict) for table in own_rules.values()):
        raise InputError(Fault(path.name, "write each set of rules as a table headed [maintenance.NAME]"))
    rules = shipped_maintenance() | own_rules
    definitions = []
    for number, table in enumerate(tables, 1):
        place = f"{path.name}, index {table.get('id', f'number {number}')}"
        faults += _unknown_keys(place, table, IndexDefinition.model_fields, warn)
        try:
            definitions.append(_definition(place, table, rules))
        except InputError as error:
            faults += error.faults
    refuse(faults)
    return tuple(definitions)


def shipped_maintenance() -> dict[str, Any]:
    return {
        file.name.removesuffix(".toml"): tomllib.loads(file.read_text("utf-8"), parse_float=Decimal)
        for file in (_SHIPPED / "maintenance").iterdir()
    }


def _definition(place: str, table: dict[str, Any], rules: dict[str, Any]) -> IndexDefinition:
    keys = {key: value for key, value in table.items() if key in IndexDefinition.model_fields}
    if isinstance(name := keys.get("maintenance"), str):
        if name not in rules:
            cause = f"no rules are named {name!r}; there are {', '.join(sorted(rules))}"
            raise InputError(Fault(f"{place}, key maintenance", cause))
        keys["maintenance"] = rules[name] | {"name": name}
    try:
        return IndexDefinition.model_validate(keys)
    except ValidationError as error:
        raise InputError(*_faults(place, error)) from None


def _faults(place: str, error: ValidationError) -> Iterator[Fault]:
    for item in error.errors():
        key = ".".join(str(part + 1) if isinstance(part, int) else part for part in item["loc"])
        cause = "is missing" if item["type"] == "missing" else item["msg"].removeprefix("Value error, ")
        yield Fault(f"{place}, key {key}" if key else place, cause)


def _unknown_keys(place: str, table: Iterable[str], known: Iterable[str], warn: Warn) -> Iterator[Fault]:
    """A misspelt key would silently leave a default in force, so a near miss is an error."""
    for key in table:
        if key in known:
            continue
        if close := difflib.get_close_matches(key.lower(), known, n=1, cutoff=0.7):
            yield Fault(f"{place}, key {key}", f"unknown key; did you mean {close[0]}?")
        else:
            warn(f"{place}, key {key}: unknown key, ignored")


def _read_toml(path: Path) -> dict[str, Any]:
    try:
        if path.stat().st_size > MAX_BYTES:
            raise InputError(Fault(path.name, f"is larger than the limit of {MAX_BYTES >> 20} MiB"))
        raw = path.read_bytes()
        text = raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
        return tomllib.loads(text, parse_float=Decimal)
    except OSError as error:
        raise InputError(Fault(str(path), error.strerror or "cannot be read")) from None
    except UnicodeDecodeError:
        raise InputError(Fault(path.name, "is not UTF-8 text: save it as UTF-8")) from None
    except (ValueError, RecursionError) as error:
        raise InputError(Fault(path.name, f"is not valid TOML: {error}")) from None
