import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
README = ROOT / "README.md"
PAGES = sorted(ROOT.glob("docs/**/*.md"))


def prose(page):
    return re.sub(r"```.*?```", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)


def links(page):
    targets = (link.partition("#") for link in re.findall(r"\]\((?!https?:)([^)\s]+)\)", prose(page)))
    return {((page.parent / path).resolve() if path else page, anchor) for path, _, anchor in targets}


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", [README, *PAGES], ids=lambda page: page.name)
def test_every_link_leads_somewhere(page):
    assert [(p, a) for p, a in links(page) if not p.exists() or (a and a not in anchors(p))] == []


def test_the_readme_lists_every_page():
    assert set(PAGES) - {path for path, _ in links(README)} == set()


def test_the_readmes_index_prints_what_it_says(tmp_path):
    section = README.read_text(encoding="utf-8").split("## An index of your own")[1]
    script, printed = re.findall(r"```\w+\n(.*?)```", section, re.DOTALL)[:2]
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        ["sh", "-ec", script], cwd=tmp_path, env=os.environ | {"PATH": path}, capture_output=True, text=True
    )
    assert (done.stdout, done.stderr) == (printed, "")
