"""Reads and writes the named values that the service keeps between runs."""

import sqlalchemy as sa

from indexcalc.ledger.service_tables import service_values


def get(connection: sa.Connection, name: str) -> str | None:
    """Returns the value, or None if it has never been written."""
    return connection.execute(sa.select(service_values.c.value).filter_by(name=name)).scalar()


def put(connection: sa.Connection, name: str, value: str) -> None:
    """Sets the value, within the caller's write transaction."""
    connection.execute(service_values.delete().filter_by(name=name))
    connection.execute(service_values.insert(), {"name": name, "value": value})
