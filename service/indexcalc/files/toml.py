"""Reads a TOML file, and checks and combines its tables."""

import difflib
import tomllib
from collections.abc import Iterable, Iterator, Mapping
from decimal import Decimal
from pathlib import Path
from typing import Any

from indexcalc.model.input_errors import Fault, InputError, Warn

MAX_BYTES = 64 * 1024 * 1024
TomlTable = dict[str, Any]


def read_toml(path: Path) -> TomlTable:
    """Reads a TOML file, with numbers that have a point as exact decimals."""
    try:
        if path.stat().st_size > MAX_BYTES:
            raise InputError(Fault(path.name, f"is larger than the limit of {MAX_BYTES >> 20} MiB"))
        return tomllib.loads(toml_text(path.read_bytes()), parse_float=Decimal)
    except OSError as error:
        raise InputError(Fault(str(path), error.strerror or "cannot be read")) from None
    except UnicodeDecodeError:
        raise InputError(Fault(path.name, "is not UTF-8 text: save it as UTF-8")) from None
    except (ValueError, RecursionError) as error:
        raise InputError(Fault(path.name, f"is not valid TOML: {error}")) from None


def toml_text(raw: bytes, errors: str = "strict") -> str:
    """Decodes a TOML file: as UTF-16 if it starts with that byte-order mark, and otherwise as UTF-8."""
    return raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig", errors)


def merged(base: Mapping[str, Any], changes: Mapping[str, Any]) -> TomlTable:
    """Merges tables key by key, at any depth. Any other value, a list too, replaces the old one."""
    result = dict(base)
    for key, value in changes.items():
        both_tables = isinstance(value, dict) and isinstance(base.get(key), dict)
        result[key] = merged(base[key], value) if both_tables else value
    return result


def named_tables(document: TomlTable, key: str, file: str) -> dict[str, TomlTable]:
    tables = document.get(key, {})
    if not isinstance(tables, dict) or not all(isinstance(table, dict) for table in tables.values()):
        raise InputError(Fault(f"{file}, key {key}", f"write each as a table headed [{key}.NAME]"))
    return tables


def unknown_keys(place: str, table: Iterable[str], known: Iterable[str], warn: Warn) -> Iterator[Fault]:
    """Warns of unknown keys, but yields a fault for a near miss, which would leave a default in force."""
    for key in table:
        if key in known:
            continue
        if close := difflib.get_close_matches(key.lower(), known, n=1, cutoff=0.7):
            yield Fault(f"{place}, key {key}", f"unknown key; did you mean {close[0]}?")
        else:
            warn(f"{place}, key {key}: unknown key, ignored")
