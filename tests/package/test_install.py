"""The package as users get it: in a clean venv, away from the checkout. The two ways run side by side."""

import os
import shutil
import subprocess
import sys
import zipfile
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.demo.test_demo import check_story
from tests.package.manual import ROOT

ENVIRONMENT = {k: v for k, v in os.environ.items() if not k.startswith(("INDEXCALC_", "PYTHON", "GIT_"))}


def run(*command, cwd):
    done = subprocess.run(command, cwd=cwd, env=ENVIRONMENT, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done


def commit_of_the_working_tree(folder):
    shutil.copytree(ROOT, folder, ignore=shutil.ignore_patterns(".git", ".venv", ".*_cache", "__pycache__"))
    run("git", "init", "-q", cwd=folder)
    run("git", "add", "-A", cwd=folder)
    who = ("-c", "user.name=test", "-c", "user.email=test@localhost", "-c", "commit.gpgsign=false")
    run("git", *who, "commit", "-qm", "The working tree", cwd=folder)
    return folder


def demo_from(source, folder):
    folder.mkdir()
    run(sys.executable, "-m", "venv", "--without-pip", "venv", cwd=folder)
    pip = (sys.executable, "-m", "pip", "--python", folder / "venv/bin/python")
    run(*pip, "install", "--no-compile", "--constraint", ROOT / "constraints.txt", source, cwd=folder)
    done = run(folder / "venv/bin/indexcalc", "demo", "--http", "127.0.0.1:0", cwd=folder)
    assert [path.name for path in folder.iterdir()] == ["venv"]
    assert done.stderr == ""
    return done.stdout


@pytest.mark.timeout(900)
def test_a_wheel_and_a_git_url_each_run_the_demo(tmp_path):
    repository = commit_of_the_working_tree(tmp_path / "repository")
    with ThreadPoolExecutor() as thread:
        from_git = thread.submit(demo_from, f"git+{repository.as_uri()}", tmp_path / "git")
        run(sys.executable, "-m", "pip", "wheel", "--no-deps", repository, cwd=tmp_path)
        (wheel,) = tmp_path.glob("*.whl")
        check_story(demo_from(wheel, tmp_path / "wheel"))
        check_story(from_git.result())
    sources = (path for path in (repository / "service").rglob("*") if path.is_file())
    with zipfile.ZipFile(wheel) as packed:
        assert {str(path.relative_to(repository / "service")) for path in sources} <= set(packed.namelist())
    shutil.rmtree(tmp_path)  # pytest would keep a gigabyte for each of its last runs.
