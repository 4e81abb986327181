"""Defines the tables of the service's working state. Unlike the rest of the ledger, these rows change."""

import sqlalchemy as sa

from indexcalc.ledger.tables import metadata

_ID = sa.BigInteger().with_variant(sa.Integer(), "sqlite")

calculators = sa.Table(
    "calculators",
    metadata,
    sa.Column("family", sa.Text, primary_key=True),
    sa.Column("epoch", sa.BigInteger, nullable=False),
    sa.Column("instance", sa.Text, nullable=False),
    sa.Column("progress", sa.Text),
    sa.Column("snapshot", sa.LargeBinary),
)
positions = sa.Table(
    "positions",
    metadata,
    sa.Column("source", sa.Text, primary_key=True),
    sa.Column("next_offset", sa.BigInteger, nullable=False),
)
service_values = sa.Table(
    "service_values",
    metadata,
    sa.Column("name", sa.Text, primary_key=True),
    sa.Column("value", sa.Text, nullable=False),
)
instructions = sa.Table(
    "instructions",
    metadata,
    sa.Column("id", _ID, primary_key=True),
    sa.Column("entry", _ID, sa.ForeignKey("journal.id"), nullable=False),
    sa.Column("date", sa.Date, nullable=False),
    *(sa.Column(name, sa.Text, nullable=False) for name in ("family", "kind", "target", "argument")),
    sa.Column("at_ns", sa.BigInteger),
    sa.Column("refusal", sa.Text),
)
