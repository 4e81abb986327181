"""Adds named values that the service keeps, such as the identity of a topic, and withdrawn editions."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    op.create_table(
        "service_values",
        sa.Column("name", sa.Text, primary_key=True),
        sa.Column("value", sa.Text, nullable=False),
    )
    op.add_column("editions", sa.Column("withdrawn", sa.Boolean, nullable=False, server_default=sa.false()))
