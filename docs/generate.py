"""Writes the reference of settings and commands from the code. `make docs` runs it.

On each page, the text above `MARKER` is written by hand, and the rest is replaced.
"""

import ast
import inspect
import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

import typer
from pydantic import SecretStr

from indexcalc.cli.main import app
from indexcalc.settings import Settings

DOCS = Path(__file__).parent
MARKER = "<!-- `make docs` writes the rest of this page from the code. Do not edit it here. -->\n"
SHARED_BY = 10
"""An option that so many commands describe alike is listed once, above the commands."""


def pages() -> dict[Path, str]:
    """Returns the text that each generated page should have."""
    generated = {DOCS / "settings.md": _settings(), DOCS / "commands.md": _commands()}
    return {
        path: "\n".join([path.read_text("utf-8").partition(MARKER)[0] + MARKER, *(f"{b}\n" for b in blocks)])
        for path, blocks in generated.items()
    }


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = ["| " + " | ".join(cell.replace("|", r"\|") for cell in row) + " |" for row in (header, *rows)]
    return "\n".join([lines[0], "|---" * len(header) + "|", *lines[1:]])


def _settings() -> Iterator[str]:
    """Yields a heading and a table for each group of settings.

    An `mqtt_` setting with no docstring shares the row of the `kafka_` setting of the same name.
    """
    for heading, docstrings in _setting_groups().items():
        twins = {name.replace("mqtt_", "kafka_"): name for name, text in docstrings.items() if not text}
        described = {name: text for name, text in docstrings.items() if text}
        if missing := sorted(twins[name] for name in twins.keys() - described.keys()):
            raise ValueError(f"settings.py has no docstring for {', '.join(missing)}")
        rows = [[f"`{name}`", _default(name), _description(name, text)] for name, text in described.items()]
        if twins:
            for name, row in zip(described, rows, strict=True):
                row.insert(1, f"`{twins[name]}`" if name in twins else "")
        yield f"## {heading}"
        yield _table([*(["Kafka", "MQTT"] if twins else ["Setting"]), "Default", "Meaning"], rows)


def _setting_groups() -> dict[str, dict[str, str]]:
    """Returns each setting's docstring, under the comment that heads its group in the class."""
    source = inspect.getsource(Settings)
    lines, definition = source.splitlines(), ast.parse(source).body[0]
    assert isinstance(definition, ast.ClassDef)
    groups: dict[str, dict[str, str]] = {}
    heading = ""
    for node, following in itertools.pairwise(definition.body):
        if isinstance(node, ast.AnnAssign):
            if comment := re.fullmatch(r" +# (.*)", lines[node.lineno - 2]):
                heading = comment[1]
            text = ast.literal_eval(following.value) if isinstance(following, ast.Expr) else ""
            groups.setdefault(heading, {})[ast.unparse(node.target)] = " ".join(text.split())
    return groups


def _default(name: str) -> str:
    value = getattr(Settings(), name)
    if isinstance(value, SecretStr):
        value = value.get_secret_value()
    elif isinstance(value, bool):
        value = str(value).lower()
    elif isinstance(value, tuple):
        value = ",".join(value)
    return "none" if value in (None, "", {}) else f"`{value}`"


def _description(name: str, docstring: str) -> str:
    annotation = Settings.model_fields[name].annotation
    if get_origin(annotation) is Literal:
        return f"{docstring} One of {', '.join(f'`{choice}`' for choice in get_args(annotation))}."
    return f"{docstring} A secret." if SecretStr in (annotation, *get_args(annotation)) else docstring


def _commands() -> Iterator[str]:
    """Yields a list of the commands, the options that many share, and a section for each command."""
    root: Any = typer.main.get_command(app)
    yield _table(
        ["Command", "Purpose"], ([f"[`{name}`](#{name})", c.short_help] for name, c in root.commands.items())
    )
    commands = dict(_descendants(root))
    uses = Counter(_parameter(p) for c in commands.values() for p in c.params if _is_option(p))
    shared = [row for row, count in uses.items() if count >= SHARED_BY]
    yield "## Shared options"
    yield _table(["Option", "Meaning"], shared)
    for name, command in commands.items():
        yield f"{'#' * (len(name.split()) + 1)} {name}"
        yield from _help_paragraphs(f"{command.help or ''}\n\n{command.epilog or ''}")
        rows = [_parameter(parameter) for parameter in command.params]
        if own := [row for row in rows if row not in shared]:
            yield _table(["Argument or option", "Meaning"], own)
        if others := [row[0] for row in rows if row in shared]:
            yield f"[Shared options](#shared-options): {', '.join(others)}."


def _descendants(group: Any) -> Iterator[tuple[str, Any]]:
    for name, command in getattr(group, "commands", {}).items():
        yield name, command
        yield from ((f"{name} {inner}", child) for inner, child in _descendants(command))


def _help_paragraphs(text: str) -> Iterator[str]:
    """Yields a command's help as Markdown. Examples, and what click would not wrap, become code."""
    for paragraph in filter(None, map(str.strip, text.split("\n\n"))):
        if paragraph.startswith(("\b", "Example")):
            code = re.sub(r"^\x08?\s*(Examples?:\s*)?", "", paragraph)
            yield "\n".join(["```text", *map(str.strip, code.splitlines()), "```"])
        else:
            yield paragraph


def _is_option(parameter: Any) -> bool:
    return bool(parameter.param_type_name == "option")


def _parameter(parameter: Any) -> tuple[str, str]:
    """Returns how an argument or option is written, and what it means."""
    if not _is_option(parameter):
        name = (parameter.metavar or parameter.name).upper()
    elif parameter.is_flag:
        name = " / ".join([*parameter.opts, *parameter.secondary_opts])
    else:
        name = f"{', '.join(parameter.opts)} {parameter.metavar or 'VALUE'}"
    notes = [re.sub(r"\s*\[default: (.*)\]", r" Default: \1.", parameter.help or "")]
    if parameter.required:
        notes.append("Required.")
    elif parameter.default not in (None, "", ()) and parameter.default is not False:
        notes.append(f"Default: `{parameter.default}`.")
    if parameter.multiple or parameter.nargs == -1:
        notes.append("May be repeated.")
    return f"`{name}`", " ".join(notes).strip()


if __name__ == "__main__":
    for page, content in pages().items():
        page.write_text(content, "utf-8")
