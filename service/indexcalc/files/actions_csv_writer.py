"""Writes actions as rows of an actions.csv."""

import csv
import io
import shutil
import tempfile
from collections.abc import Sequence
from pathlib import Path

from indexcalc.files.folder import DEFINITIONS, read_actions
from indexcalc.files.folder_columns import LAYOUTS
from indexcalc.files.safe_csv import row_texts
from indexcalc.files.tables import find_table
from indexcalc.files.tables.header import Headings
from indexcalc.model.action import FIELD_NAMES, Action
from indexcalc.model.input_errors import Fault, InputError, ignore

_ALWAYS = ("date", "symbol", "type")


def action_table(actions: Sequence[Action]) -> tuple[list[str], list[list[str]]]:
    """Returns a header and a row for each action. Optional columns that no action uses are left out."""
    rows = [action.texts() for action in actions]
    used = set(_ALWAYS).union(*rows)
    header = [name for name in FIELD_NAMES if name in used]
    return header, [[row.get(name, "") for name in header] for row in rows]


def append_actions(folder: Path, actions: Sequence[Action]) -> Path:
    """Appends the new actions, and any columns that they need, to the folder's actions.csv."""
    path = find_table(folder, "actions") or folder / "actions.csv"
    before = read_actions(path, ignore) if path.exists() else ()
    fresh = tuple(action for action in actions if action not in before)
    try:
        content = _extended(path.read_bytes().decode("utf-8-sig") if path.exists() else "", fresh)
        with tempfile.TemporaryDirectory(dir=folder) as scratch:
            draft = Path(scratch, path.name)
            draft.write_bytes(content.encode("utf-8-sig"))
            if (folder / DEFINITIONS).exists():  # It may say how dates and numbers are written.
                shutil.copy(folder / DEFINITIONS, scratch)
            if path.suffix.lower() == ".csv" and read_actions(draft, ignore) == (*before, *fresh):
                return draft.replace(path)
    except (UnicodeDecodeError, csv.Error, InputError):
        pass
    cause = (
        "only a UTF-8 file with commas and ISO dates can be added to: copy in proposed-actions.csv yourself"
    )
    raise InputError(Fault(path.name, cause))


def _extended(text: str, actions: Sequence[Action]) -> str:
    header, *rows = list(csv.reader(io.StringIO(text, newline=""))) or [[]]
    names = Headings(LAYOUTS["actions"]).names(header)
    more = [name for name in action_table(actions)[0] if name not in names]
    rows = [row + [""] * len(more) if row else row for row in rows]
    names += more
    rows += row_texts(names, ([action.texts().get(name, "") for name in names] for action in actions))
    result = io.StringIO()
    csv.writer(result, lineterminator="\r\n" if "\r\n" in text else "\n").writerows([header + more, *rows])
    return result.getvalue()
