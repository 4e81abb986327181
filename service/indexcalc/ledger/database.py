"""Opens a ledger, brings its tables up to date, and gives out transactions."""

import contextlib
import sqlite3
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import sqlalchemy as sa
from sqlalchemy.exc import ArgumentError, DBAPIError

from indexcalc.model.input_errors import Fault, InputError

MIGRATIONS = Path(__file__).with_name("migrations")
LOCK_WAIT_S = 600
_ADVISORY_LOCK = 0x1DE8CA1C
_POSTGRES_DEFAULTS = {"connect_timeout": 10, "keepalives_idle": 10, "tcp_user_timeout": 30_000}


class LedgerError(OSError):
    """Reports that the database cannot be reached or used. The message holds no password."""


class Ledger:
    """Connects to the database. It allows one writer at a time, across processes and machines."""

    def __init__(self, url: str, *, create: bool = True) -> None:
        try:
            parsed = sa.make_url(url)
        except (ArgumentError, ValueError):
            raise InputError(Fault("store", "is not a URL such as sqlite:///indexcalc.db")) from None
        self.name = parsed.set(query={}).render_as_string(hide_password=True)
        self.engine = _engine(parsed, create)
        self._sqlite = self.engine.dialect.name == "sqlite"
        self._migrate()

    @contextlib.contextmanager
    def reading(self) -> Iterator[sa.Connection]:
        """Opens a transaction that sees one snapshot, and never waits for a writer."""
        with self._connection() as connection:
            if self._sqlite:
                connection.exec_driver_sql("BEGIN")
            else:
                connection.execution_options(isolation_level="REPEATABLE READ")
            yield connection

    @contextlib.contextmanager
    def writing(self) -> Iterator[sa.Connection]:
        """Takes the write lock, and commits at the end. An exception or a crash leaves nothing behind."""
        with self._connection() as connection:
            if self._sqlite:
                connection.exec_driver_sql("BEGIN IMMEDIATE")
            else:
                connection.execute(sa.select(sa.func.pg_advisory_xact_lock(_ADVISORY_LOCK)))
            yield connection
            connection.commit()

    @contextlib.contextmanager
    def single_statements(self) -> Iterator[sa.Connection]:
        """Gives a connection for the service's working state: each statement commits, with no write lock."""
        with self._connection() as connection:
            yield connection if self._sqlite else connection.execution_options(isolation_level="AUTOCOMMIT")

    @contextlib.contextmanager
    def _connection(self) -> Iterator[sa.Connection]:
        try:
            with self.engine.connect() as connection:
                yield connection
        except DBAPIError as error:
            raise LedgerError(f"the ledger {self.name}: {' '.join(str(error.orig).split())}") from None

    def _migrate(self) -> None:
        known = sorted(path.name[:4] for path in (MIGRATIONS / "versions").glob("[0-9]*.py"))
        with self.reading() as connection:
            current = _format_version(connection)
        if current == known[-1]:
            return
        if current is not None and current not in known:
            raise LedgerError(f"the ledger {self.name} has format {current}, from a later release: upgrade")
        from alembic import command
        from alembic.config import Config

        with self.writing() as connection:
            config = Config(attributes={"connection": connection})
            config.set_main_option("script_location", str(MIGRATIONS).replace("%", "%%"))
            command.upgrade(config, "head")


def _format_version(connection: sa.Connection) -> str | None:
    if not sa.inspect(connection).has_table("alembic_version"):
        return None
    return connection.exec_driver_sql("SELECT version_num FROM alembic_version").scalar()


def _engine(url: sa.URL, create: bool) -> sa.Engine:
    backend = url.get_backend_name()
    if backend == "sqlite":
        if url.database in (None, "", ":memory:"):
            raise InputError(Fault("store", "a SQLite ledger needs a file, as in sqlite:///indexcalc.db"))
        if not create and not Path(url.database or "").exists():
            raise InputError(
                Fault("store", f"there is no ledger at {url.database}: run indexcalc load first")
            )
        # No isolation level, as the driver would otherwise begin transactions late, or not at all.
        engine = sa.create_engine(url, connect_args={"timeout": LOCK_WAIT_S, "isolation_level": None})
        sa.event.listen(engine, "connect", _prepare_sqlite)
        return engine
    if backend not in ("postgresql", "postgres"):
        raise InputError(Fault("store", f"the ledger runs on sqlite or postgresql, not {backend}"))
    defaults = {key: value for key, value in _POSTGRES_DEFAULTS.items() if key not in url.query}
    try:
        return sa.create_engine(
            url.set(drivername="postgresql+psycopg"), connect_args=defaults, pool_pre_ping=True
        )
    except ImportError:
        raise LedgerError("PostgreSQL needs its driver: pip install 'indexcalc[postgres]'") from None


def _prepare_sqlite(connection: sqlite3.Connection, _: Any) -> None:
    deadline = time.monotonic() + LOCK_WAIT_S
    while True:
        try:
            connection.execute("PRAGMA journal_mode = WAL")
            break
        except sqlite3.OperationalError as error:  # This pragma does not wait for a lock by itself.
            if error.sqlite_errorname != "SQLITE_BUSY" or time.monotonic() > deadline:
                raise
            time.sleep(0.02)
    connection.execute("PRAGMA synchronous = FULL")
    connection.execute("PRAGMA foreign_keys = ON")
