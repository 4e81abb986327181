"""An upgrade of aiokafka must need a review of one module only."""

import re
from pathlib import Path

import indexcalc

INTERNAL = re.compile(r"(from|import) aiokafka\.(?!admin|errors|structs)|(producer|consumer)\.(_|client\b)")


def test_one_module_uses_what_is_not_in_the_public_api_of_aiokafka():
    sources = Path(indexcalc.__file__).parent.rglob("*.py")
    users = [path.name for path in sources if INTERNAL.search(path.read_text())]
    assert users == ["aiokafka_private.py"]
