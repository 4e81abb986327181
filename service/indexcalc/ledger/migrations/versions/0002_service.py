"""Creates the tables of checkpoints, the position on the actions topic, and operators' instructions."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"

ID = sa.BigInteger().with_variant(sa.Integer(), "sqlite")


def upgrade() -> None:
    op.create_table(
        "calculators",
        sa.Column("family", sa.Text, primary_key=True),
        sa.Column("epoch", sa.BigInteger, nullable=False),
        sa.Column("instance", sa.Text, nullable=False),
        sa.Column("progress", sa.Text),
        sa.Column("snapshot", sa.LargeBinary),
    )
    op.create_table(
        "positions",
        sa.Column("source", sa.Text, primary_key=True),
        sa.Column("next_offset", sa.BigInteger, nullable=False),
    )
    op.create_table(
        "instructions",
        sa.Column("id", ID, primary_key=True),
        sa.Column("entry", ID, sa.ForeignKey("journal.id"), nullable=False),
        sa.Column("date", sa.Date, nullable=False),
        *(sa.Column(name, sa.Text, nullable=False) for name in ("family", "kind", "target", "argument")),
        sa.Column("at_ns", sa.BigInteger),
        sa.Column("refusal", sa.Text),
    )
