import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext

from deploy.stack.servers import free_port
from indexcalc.ledger.database import Ledger, LedgerError
from indexcalc.ledger.tables import metadata


def test_the_migrations_build_the_tables_that_the_code_uses(tmp_path, postgres_url):
    for url in (f"sqlite:///{tmp_path}/ledger.db", postgres_url):
        with Ledger(url).reading() as connection:
            options = {"include_name": lambda name, kind, _: kind != "table" or name in metadata.tables}
            assert compare_metadata(MigrationContext.configure(connection, opts=options), metadata) == []


def test_a_ledger_from_a_later_release_is_left_alone(tmp_path):
    url = f"sqlite:///{tmp_path}/ledger.db"
    with Ledger(url).writing() as connection:
        connection.exec_driver_sql("UPDATE alembic_version SET version_num = '9999'")
    with pytest.raises(LedgerError, match="later release"):
        Ledger(url)


def test_an_unreachable_database_is_named_without_its_password(indexcalc):
    done = indexcalc(
        "history", "--store", f"postgresql://desk:hunter2@127.0.0.1:{free_port()}/ledger", code=1
    )
    assert "127.0.0.1" in done.stderr
    assert "hunter2" not in done.stderr


def test_reading_commands_create_no_ledger(indexcalc, tmp_path):
    assert "run indexcalc load first" in indexcalc("history", code=2).stderr
    assert list(tmp_path.iterdir()) == []


def test_a_file_that_is_no_database_is_refused(indexcalc, tmp_path):
    (tmp_path / "indexcalc.db").write_text("date,symbol,close\n" * 100)
    assert "not a database" in indexcalc("history", code=1).stderr
