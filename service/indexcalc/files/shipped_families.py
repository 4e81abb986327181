"""Loads the index families that come with indexcalc. Each is one file, written like an indices.toml."""

import functools
import tomllib
from decimal import Decimal
from importlib import resources

from indexcalc.files.toml import TomlTable
from indexcalc.model.input_errors import Fault, InputError

_FOLDER = resources.files("indexcalc") / "families"


@functools.cache
def shipped_names() -> tuple[str, ...]:
    files = (file.name for file in _FOLDER.iterdir())
    return tuple(sorted(name.removesuffix(".toml") for name in files if name.endswith(".toml")))


def shipped_text(name: str) -> str:
    if name not in shipped_names():
        raise InputError(
            Fault("", f"no shipped family is named {name!r}; there are {', '.join(shipped_names())}")
        )
    return (_FOLDER / f"{name}.toml").read_text("utf-8")


@functools.cache
def shipped_document(name: str) -> TomlTable:
    """Returns a family's parsed TOML. It is shared between callers: do not change it."""
    return tomllib.loads(shipped_text(name), parse_float=Decimal)


def shipped_rules(kind: str) -> dict[str, TomlTable]:
    """Returns the tables headed [KIND.NAME] in every shipped family, by name."""
    documents = map(shipped_document, shipped_names())
    return {name: table for document in documents for name, table in document.get(kind, {}).items()}
