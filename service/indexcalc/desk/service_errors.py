"""Describes the database's errors for the service's log and health checks."""

from sqlalchemy.exc import DBAPIError, SQLAlchemyError


def describe_database_error(error: Exception) -> str | None:
    """Returns one line, or None for any other error. Its own text would quote the statement's values."""
    if not isinstance(error, SQLAlchemyError):
        return None
    cause = error.orig if isinstance(error, DBAPIError) else error
    return f"the ledger cannot be used: {next(iter(str(cause).splitlines()), type(cause).__name__)}"
