import re
from pathlib import Path

from indexcalc.model.action_types import ACTION_TYPES

METHOD = (Path(__file__).parents[2] / "docs" / "method.md").read_text(encoding="utf-8")


def test_the_worked_example_prints_what_the_manual_says(indexcalc, tmp_path):
    *files, (command, printed) = re.findall(
        r"`([^`\n]+)`(?: prints)?:\n\n```\w+\n(.*?)```", METHOD, re.DOTALL
    )
    for name, content in files:
        (tmp_path / name).write_text(content)
    assert indexcalc(*command.split()[1:]).stdout == printed


def test_the_table_of_actions_has_every_type():
    rows = "".join(re.findall(r"^\| (`[^|]+) \|", METHOD, re.MULTILINE))
    assert [name for name in ACTION_TYPES if f"`{name}`" not in rows] == []
