"""No package but the desk gets hold of the ledger. import-linter checks imports, and this the attributes."""

import ast
from pathlib import Path

import indexcalc

PACKAGE = Path(indexcalc.__file__).parent
LEDGER_ACCESS = {"ledger", "_ledger", "transaction", "read_only", "stored_inputs", "close_within"}
"""The attributes of the desk that are the database, or that give or take one of its connections."""


def uses(path):
    nodes = ast.walk(ast.parse(path.read_text()))
    found = (node for node in nodes if isinstance(node, ast.Attribute) and node.attr in LEDGER_ACCESS)
    return [f"{path.relative_to(PACKAGE)}:{node.lineno}: {node.attr}" for node in found]


def test_only_the_desk_touches_the_ledger():
    assert uses(PACKAGE / "desk" / "queries.py"), "the check would no longer see a use"
    outside = [p for p in PACKAGE.rglob("*.py") if p.relative_to(PACKAGE).parts[0] not in ("desk", "ledger")]
    assert [use for path in outside for use in uses(path)] == []
