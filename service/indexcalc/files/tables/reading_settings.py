"""Reads the [files] settings of indices.toml, which say how to read a file whose content is ambiguous."""

import difflib
import tomllib
import zoneinfo
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from indexcalc.files.toml import MAX_BYTES, toml_text
from indexcalc.model.input_errors import Fault, refuse

_CHOICES = {
    "date_order": ("dmy", "mdy", "ymd"),
    "decimal": (".", ","),
    "encoding": (),
    "sheet": (),
    "timezone": (),
}


@dataclass(frozen=True, slots=True)
class Dialect:
    """Holds the settings under [files.`table`] for one file. Any that is None is decided from the file."""

    table: str = ""
    date_order: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    timezone: str | None = None

    def hint(self, key: str, *values: str) -> str:
        """Returns the words that tell a user which setting to give."""
        choices = " or ".join(f'{key} = "{value}"' for value in values)
        plain_key = self.table.isascii() and self.table.replace("_", "").replace("-", "").isalnum()
        section = f"files.{self.table}" if plain_key else "files"
        return f"set {choices} under [{section}] in indices.toml, in the file's folder"


def dialect_for(path: Path, table: str = "", folder: Path | None = None) -> Dialect:
    """Returns a file's settings: [files], then [files.prices] for prices.csv, in the indices.toml beside it.

    Where that has no such settings, they are those of the data `folder` that the file goes with.
    """
    table = table or path.name.partition(".")[0].lower()
    settings = _files_table(path.parent) or _files_table(folder or path.parent)
    refuse(_faults(settings, "files"))
    own = next((v for key, v in settings.items() if key.lower() == table and isinstance(v, dict)), {})
    return Dialect(table, **{key: value for key, value in (settings | own).items() if key in _CHOICES})


def _files_table(folder: Path) -> Any:
    path = folder / "indices.toml"
    try:
        if not path.is_file() or path.stat().st_size > MAX_BYTES:
            return {}
        text = toml_text(path.read_bytes(), "replace")
        return tomllib.loads(text).get("files", {}) if "files" in text else {}
    except (OSError, ValueError, RecursionError):
        return {}  # The reader of definitions says what is wrong with it.


def _faults(settings: object, section: str) -> Iterator[Fault]:
    place = f"indices.toml, [{section}]"
    if not isinstance(settings, Mapping):
        yield Fault(place, "must be a table of settings")
        return
    for key, value in settings.items():
        if key not in _CHOICES and isinstance(value, dict) and section == "files":
            yield from _faults(value, f"files.{key}")
        elif key not in _CHOICES:
            near = difflib.get_close_matches(key, _CHOICES, 1)
            hint = f"did you mean {near[0]}?" if near else f"the keys are {', '.join(_CHOICES)}"
            yield Fault(place, f"unknown key {key!r}: {hint}")
        elif _CHOICES[key] and value not in _CHOICES[key]:
            yield Fault(place, f"{key} must be " + " or ".join(f'"{choice}"' for choice in _CHOICES[key]))
        elif not isinstance(value, str):
            yield Fault(place, f"{key} must be text in quotes")
        elif key == "encoding" and not _is_encoding(value):
            yield Fault(place, f'no encoding is called {value!r}: try "utf-8", "gbk" or "windows-1252"')
        elif key == "timezone" and value not in zoneinfo.available_timezones():
            yield Fault(place, f'no time zone is called {value!r}: give a name such as "America/New_York"')


def _is_encoding(name: str) -> bool:
    try:
        b"text".decode(name, "replace")
    except (LookupError, ValueError):
        return False
    return True
