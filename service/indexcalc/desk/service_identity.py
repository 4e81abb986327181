"""Identifies the ledger to a service, and a service to the ledger's database. Every call may block."""

import hashlib
import secrets

import orjson

from indexcalc.desk.desk import Desk
from indexcalc.ledger import checkpoints, service_values, tables

_ID_NAME = "deployment"


def ledger_id(desk: Desk) -> str:
    """Returns the ledger's id, and stores it on first use.

    It is derived from the first journal entry, so a backup from before that use has the same id.
    """
    with desk.ledger.reading() as connection:
        if known := service_values.get(connection, _ID_NAME):
            return known
    with desk.ledger.writing() as connection:
        if not (known := service_values.get(connection, _ID_NAME)):
            first = connection.execute(tables.journal.select().order_by("id").limit(1)).first()
            seed = orjson.dumps(tuple(first)) if first else secrets.token_bytes()
            service_values.put(connection, _ID_NAME, known := hashlib.sha256(seed).hexdigest()[:16])
        return known


def ledger_name(desk: Desk) -> str:
    """Returns the ledger's URL without its password."""
    return desk.ledger.name


def owner_names(desk: Desk) -> set[str]:
    """Returns the instances that last claimed a family."""
    with desk.ledger.reading() as connection:
        return checkpoints.owner_names(connection)


def name_sessions(desk: Desk, instance: str) -> None:
    """Gives the desk's database sessions the instance's name, so that a successor can end them."""
    checkpoints.name_sessions(desk.ledger, instance)
