"""Checks the manual's links, source paths and generated pages, and runs its examples that need no server."""

import os
import re
import subprocess
import sys
import textwrap
from pathlib import Path

import pytest

from docs import generate
from indexcalc.files.vendors import recognition
from indexcalc.files.vendors.importer import import_download
from indexcalc.model.input_errors import ignore

ROOT = Path(__file__).parents[2]
README = ROOT / "README.md"
PAGES = [ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/**/*.md"))]
CONTENTS = ROOT / "docs" / "README.md"
PACKAGE = ROOT / "service" / "indexcalc"
WRITTEN_BY_A_RUN = {"loadtest/results/"}
every_page = pytest.mark.parametrize("page", [README, *PAGES], ids=lambda page: str(page.relative_to(ROOT)))


def prose(page):
    return re.sub(r"```.*?```", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)


def links(page):
    targets = (link.partition("#") for link in re.findall(r"\]\((?!https?:)([^)\s]+)\)", prose(page)))
    return {((page.parent / path).resolve() if path else page, anchor) for path, _, anchor in targets}


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def source_paths(page):
    """Returns the paths that a page names: Python files, and whatever starts with a folder of the source."""
    folders = {"service", "tests", "deploy", "docs", "loadtest"}
    folders |= {path.name for path in PACKAGE.iterdir() if path.is_dir()}
    text = page.read_text(encoding="utf-8")
    paths = re.findall(r"(?<=[` ])[\w-]+/[\w./*-]*(?<!\.)(?=[`\s:])|(?<=`)\w+\.py(?=`)", text)
    return {path for path in paths if path.endswith(".py") or path.split("/")[0] in folders}


def code_blocks(page, language):
    found = re.findall(rf"```{language}\n(.*?) *```", page.read_text(encoding="utf-8"), re.DOTALL)
    return [textwrap.dedent(block) for block in found]


def run_script(script, folder):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    return subprocess.run(
        ["sh", "-ec", script], cwd=folder, env=os.environ | {"PATH": path}, capture_output=True, text=True
    )


def readme_example():
    """Returns the README's script for an index of your own, and what it is said to print."""
    section = README.read_text(encoding="utf-8").split("## An index of your own")[1]
    return re.findall(r"```\w+\n(.*?)```", section, re.DOTALL)[:2]


@every_page
def test_every_link_leads_somewhere(page):
    assert [(p, a) for p, a in links(page) if not p.exists() or (a and a not in anchors(p))] == []


@every_page
def test_every_source_path_exists(page):
    """A path may start at the repository or at the package."""
    found = {path for path in source_paths(page) if any(ROOT.glob(path)) or any(PACKAGE.glob(path))}
    assert source_paths(page) - found - WRITTEN_BY_A_RUN == set()


def test_the_readme_lists_every_page():
    assert set(PAGES) - {path for path, _ in links(README)} == set()


def test_the_contents_list_every_page():
    assert set(PAGES) - {path for path, _ in links(CONTENTS)} == {CONTENTS}


def test_the_generated_pages_are_up_to_date():
    for page, expected in generate.pages().items():
        assert page.read_text(encoding="utf-8") == expected, f"{page.name} is out of date: run make docs"


def test_the_readmes_index_prints_what_it_says(tmp_path):
    script, printed = readme_example()
    done = run_script(script, tmp_path)
    assert (done.stdout, done.stderr) == (printed, "")


def test_the_operators_guides_run_on_the_readmes_index(tmp_path):
    day, correction = (ROOT / "docs" / "how-to" / name for name in ("operators-day.md", "wrong-close.md"))
    steps = [readme_example()[0], "indexcalc load .", *code_blocks(day, "sh"), *code_blocks(correction, "sh")]
    done = run_script("\n".join(steps), tmp_path)
    assert done.returncode == 0, done.stderr
    assert code_blocks(correction, "csv")[0] in done.stdout


def test_the_guides_vendor_is_imported(tmp_path, monkeypatch):
    module = {}
    exec(code_blocks(ROOT / "docs" / "how-to" / "add-a-vendor-file.md", "python")[0], module)
    monkeypatch.setattr(recognition, "VENDORS", (*recognition.VENDORS, module["ACME"]))
    (tmp_path / "acme.csv").write_text("Instrument,Session,Settle\nASH,2024-03-06,56.25\n")
    list(import_download(tmp_path / "acme.csv", tmp_path / "data", None, ignore))
    assert "2024-03-06,ASH,56.25" in (tmp_path / "data" / "prices.csv").read_text()
