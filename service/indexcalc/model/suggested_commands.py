"""Writes the commands that messages suggest, so that they work when pasted into a shell."""

import shlex
from collections.abc import Mapping
from contextvars import ContextVar

ledger_options: ContextVar[Mapping[str, object] | None] = ContextVar("ledger_options", default=None)
"""The `--config`, `--store` and `--files` of the running command, which a suggested command needs too."""

_WITHOUT_LEDGER = ("calc", "check", "init")
_WITH_FILES = ("close", "load", "reopen", "restate")


def command(name: str, *arguments: object, **options: object) -> str:
    """Returns a command line, quoted for a POSIX shell. An option is a flag if True, and left out if None.

    `command("close", date=day, dry_run=True)` is "indexcalc close --date 2024-03-06 --dry-run".
    """
    inherited = {} if name in _WITHOUT_LEDGER else dict(ledger_options.get() or {})
    if name not in _WITH_FILES:
        inherited.pop("files", None)
    flags = [word for item in (options | inherited).items() for word in _option(*item)]
    values = list(map(str, arguments))
    words = [*flags, "--", *values] if any(value.startswith("-") for value in values) else [*values, *flags]
    return shlex.join(["indexcalc", *name.split(), *words])


def without_ledger_options(message: str) -> str:
    """Returns a message without this process's own paths and addresses, for others to read."""
    for item in (ledger_options.get() or {}).items():
        if words := _option(*item):
            message = message.replace(f" {shlex.join(words)}", "")
    return message


def _option(name: str, value: object) -> list[str]:
    flag = "--" + name.replace("_", "-")
    return [] if value is None or value is False else [flag] if value is True else [flag, str(value)]
