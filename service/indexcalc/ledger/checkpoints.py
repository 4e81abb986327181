"""Stores which instance calculates each family, and its last checkpoint.

Each write is one statement that commits by itself, so a calculator that freezes holds no lock.
"""

import dataclasses
import datetime as dt
import functools
import zlib
from dataclasses import dataclass, field
from typing import Annotated, Any

import orjson
import sqlalchemy as sa
from pydantic import Field, TypeAdapter, ValidationError, with_config
from sqlalchemy.dialects import postgresql, sqlite

from indexcalc.ledger.database import Ledger
from indexcalc.ledger.service_tables import calculators

_Count = Annotated[int, Field(ge=0, lt=1 << 63)]
_Partition = Annotated[str, Field(pattern=r"^.+/[0-9]{1,9}$")]
StoredOffsets = dict[_Partition, _Count]
"""Offsets by the partition's name, such as `ticks/0`."""
_ALWAYS_WRITTEN = {"clock_ns", "opened", "gaps", "last_records", "packed_ns", "held"}
"""The keys that must be stored despite a default. Add no new key, or older checkpoints become unusable."""


class CheckpointError(ValueError):
    """A stored checkpoint is damaged, or was written by a release that this one does not understand."""


@with_config({"strict": True, "extra": "forbid"})
@dataclass(frozen=True, slots=True)
class Checkpoint:
    """How far a family's day has been calculated. Kafka has acknowledged every level up to here.

    `save` names the stored keys. They are read back into the fields of the same names.
    """

    date: dt.date
    day_offsets: StoredOffsets
    """Where this day's ticks begin."""
    next_day_offsets: StoredOffsets
    level_offsets: StoredOffsets
    """Any level later than the snapshot lies past these, or anywhere in a partition that is left out."""
    clock_ns: _Count = 0
    opened: bool = False
    gaps: list[str] = field(default_factory=list)
    last_records: dict[_Partition, Annotated[list[_Count], Field(min_length=2, max_length=2)]] = field(
        default_factory=dict
    )
    """The offset and CRC-32 of the last record read, which reveal a topic that was recreated."""
    packed_ns: dict[_Partition, _Count] = field(default_factory=dict)
    """When `pack` had last read its source to the end, for the partitions that it fills."""
    held: list[Annotated[list[Any], Field(min_length=3)]] = field(default_factory=list)
    """The symbol, accepted price and held price of each held member, for the operator."""
    snapshot: bytes | None = None
    """The calculator's state, which includes the offsets that it has read up to."""


@dataclass(frozen=True, slots=True)
class Owner:
    """The instance that has claimed a family. Each claim has a higher `epoch` than the one before."""

    family: str
    epoch: int
    instance: str


def claim(ledger: Ledger, family: str, instance: str) -> Owner:
    """Raises the family's epoch, after which no former owner can write."""
    dialect = sqlite if ledger.engine.dialect.name == "sqlite" else postgresql
    statement = (
        dialect.insert(calculators)
        .values(family=family, epoch=1, instance=instance)
        .on_conflict_do_update(
            index_elements=["family"], set_={"epoch": calculators.c.epoch + 1, "instance": instance}
        )
        .returning(calculators.c.epoch)
    )
    with ledger.single_statements() as connection:
        return Owner(family, connection.execute(statement).scalar_one(), instance)


def evict(ledger: Ledger, former: str, running_s: float) -> int:
    """Ends the open transactions of a former owner, in which it may have frozen with the write lock.

    They roll back, and it tries again if it lives. If the former owner has this process's own name,
    as after a machine's restart, only sessions older than `running_s` are ended.
    """
    if ledger.engine.dialect.name == "sqlite":
        return 0
    statement = sa.text(
        """SELECT pg_terminate_backend(pid) FROM pg_stat_activity
        WHERE datname = current_database() AND usename = current_user AND application_name = :name
        AND xact_start IS NOT NULL AND pid IN (SELECT pid FROM pg_locks WHERE locktype = 'advisory')
        AND (application_name <> current_setting('application_name')
            OR backend_start < now() - make_interval(secs => :running_s))"""
    )
    with ledger.single_statements() as connection:
        return len(
            connection.execute(statement, {"name": _session_name(former), "running_s": running_s}).all()
        )


def name_sessions(ledger: Ledger, instance: str) -> None:
    """Names the ledger's PostgreSQL sessions after the instance, so that `evict` can find them."""

    def name(dialect: object, record: object, arguments: object, options: dict[str, object]) -> None:
        options["application_name"] = _session_name(instance)

    if ledger.engine.dialect.name != "sqlite":
        sa.event.listen(ledger.engine, "do_connect", name)
        ledger.engine.dispose()


def _session_name(instance: str) -> str:
    """Returns a name that fits in the 63 characters that PostgreSQL keeps."""
    return f"indexcalc {instance[:40]} {zlib.crc32(instance.encode()):08x}"


def owns(connection: sa.Connection, owner: Owner) -> bool:
    return bool(connection.execute(sa.select(still_owned(owner))).scalar())


def still_owned(owner: Owner) -> sa.Exists:
    return sa.exists().where(calculators.c.family == owner.family, calculators.c.epoch == owner.epoch)


def save(ledger: Ledger, owner: Owner, checkpoint: Checkpoint) -> bool:
    """Stores the checkpoint, or returns False if the family has another owner by now."""
    progress = {
        "date": checkpoint.date,
        "day_offsets": checkpoint.day_offsets,
        "next_day_offsets": checkpoint.next_day_offsets,
        "level_offsets": checkpoint.level_offsets,
        "clock_ns": checkpoint.clock_ns,
        "opened": checkpoint.opened,
        "gaps": checkpoint.gaps,
        "last_records": checkpoint.last_records,
        "packed_ns": checkpoint.packed_ns,
        "held": checkpoint.held,
    }
    statement = (
        calculators.update()
        .filter_by(family=owner.family, epoch=owner.epoch)
        .values(progress=orjson.dumps(progress).decode(), snapshot=checkpoint.snapshot)
    )
    with ledger.single_statements() as connection:
        return connection.execute(statement).rowcount == 1


def owner_of(connection: sa.Connection, family: str) -> Owner | None:
    query = sa.select(calculators.c.epoch, calculators.c.instance).filter_by(family=family)
    row = connection.execute(query).one_or_none()
    return Owner(family, *row) if row else None


def owner_names(connection: sa.Connection) -> set[str]:
    """Returns the instances that last claimed a family."""
    return set(connection.execute(sa.select(calculators.c.instance)).scalars())


def stored(connection: sa.Connection, family: str) -> Checkpoint | None:
    """Returns the family's checkpoint, if it has one. Raises `CheckpointError` if that cannot be used."""
    columns: list[Any] = [calculators.c.progress, calculators.c.snapshot]
    if connection.dialect.name == "sqlite":  # Any column can hold any type there, and bytes always decode.
        columns = [sa.cast(column, sa.LargeBinary) for column in columns]
    row = connection.execute(sa.select(*columns).where(calculators.c.family == family)).one_or_none()
    if row is None or row[0] is None:
        return None
    try:
        checkpoint = _checkpoint_type().validate_json(row[0])
    except ValidationError as error:
        first = error.errors()[0]
        raise CheckpointError(
            f"{ascii(first['loc'][0]) if first['loc'] else 'all of it'}: {first['msg']}"
        ) from None
    if missing := _ALWAYS_WRITTEN - orjson.loads(row[0]).keys():
        raise CheckpointError(f"{min(missing)!r} is missing")
    return dataclasses.replace(checkpoint, snapshot=row[1])


def latest(connection: sa.Connection, family: str) -> tuple[Owner, Checkpoint | None] | None:
    """Returns the family's owner and checkpoint. A checkpoint that cannot be used counts as none."""
    if (owner := owner_of(connection, family)) is None:
        return None
    try:
        return owner, stored(connection, family)
    except CheckpointError:
        return owner, None


@functools.cache
def _checkpoint_type() -> TypeAdapter[Checkpoint]:
    return TypeAdapter(Checkpoint)
