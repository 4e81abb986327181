"""What an operator does at the command line, for a ledger in the test's folder."""

import re
import shlex
import subprocess

from indexcalc.desk import Desk
from indexcalc.settings import Settings
from tests.desk.days import TABLES
from tests.folders import closes, table, write_folder


def desk_in(folder):
    return Desk(Settings(store=f"sqlite:///{folder}/indexcalc.db", files=folder / "indexcalc-files"))


def load_history(indexcalc, folder, *options, **tables):
    """Index T closed at 1000 on Monday 4 March 2024, and at 1050 on Tuesday."""
    indexcalc("load", write_folder(folder / "data", **TABLES | tables), *options)


def prices(folder, name="more", **days):
    return write_folder(folder / name, partial=True, prices=closes(**days))


def levels(indexcalc, *options):
    return [row["level"] for row in table(indexcalc("history", *options).stdout)]


def suggested(text):
    """The arguments of each command that the text suggests, as a real shell splits them."""
    found = []
    for line in re.findall(r"(?:run|Next): indexcalc (.*?)(?=; to take it in|$)", text, re.MULTILINE):
        words = subprocess.run(
            ["sh", "-c", f"printf '%s\\0' {line}"], capture_output=True, text=True, check=True
        )
        found.append(words.stdout.split("\0")[:-1])
        assert found[-1] == shlex.split(line)
    return found
