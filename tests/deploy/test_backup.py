"""The manual's commands for SQLite. Those for PostgreSQL are in test_running.py."""

import subprocess

from deploy.stack.install import program
from indexcalc.desk import Desk
from indexcalc.files.folder import read_folder
from indexcalc.sample.starter_folder import write_starter
from indexcalc.settings import Settings
from tests.deploy import manual
from tests.deploy.composed import BARE, ROOT

MARCH_2025_NS = 1_741_000_000 * 10**9


def test_a_backup_of_a_sqlite_ledger_in_use_restores_it(tmp_path, indexcalc):
    def follow(lines):
        environment = BARE | {"PYTHONPATH": str(ROOT / "service")}
        subprocess.run(["sh", "-ec", "\n".join(lines)], cwd=tmp_path, env=environment, check=True)

    program("sqlite3")
    backup, restore = manual.commands("SQLite")
    write_starter(tmp_path / "folder", "XNYS", MARCH_2025_NS)
    desk = Desk(Settings(store=f"sqlite:///{tmp_path}/indexcalc.db"))
    desk.load(read_folder(tmp_path / "folder", print))
    assert (tmp_path / "indexcalc.db-wal").stat().st_size > (tmp_path / "indexcalc.db").stat().st_size
    follow(backup)
    desk.ledger.engine.dispose()
    (tmp_path / "indexcalc.db").write_bytes(b"damaged")
    follow(restore)
    assert indexcalc("history").stdout == indexcalc("calc", "folder").stdout
