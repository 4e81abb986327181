"""Creates the tables of the journal, inputs, books, closes and outbox."""

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None

ID = sa.BigInteger().with_variant(sa.Integer(), "sqlite")


def upgrade() -> None:
    if op.get_bind().dialect.name == "postgresql":
        op.execute(
            "CREATE FUNCTION refuse_change() RETURNS trigger LANGUAGE plpgsql AS "
            "$$ BEGIN RAISE EXCEPTION 'the ledger is append-only'; END $$"
        )
    op.create_table("journal", sa.Column("id", ID, primary_key=True), *_texts("at who what why"))
    _append_only("journal")
    _create("facts", *_texts("kind key body"))
    _create("quotes", _date(), *_texts("kind source family body"), sa.Index("quotes_by_date", "kind", "date"))
    _create("actions", *_texts("key state source place families body"))
    _create(
        "books",
        _date(),
        sa.Column("parent", ID, sa.ForeignKey("books.id")),
        *_texts("family phase digest"),
        sa.Column("changes", sa.Text),
        *_texts("body"),
        sa.Index("books_by_family", "family", "id"),
    )
    _create(
        "editions",
        _date(),
        sa.Column("number", sa.Integer, nullable=False),
        sa.Column("close", ID, sa.ForeignKey("books.id"), nullable=False),
        sa.Column("next", ID, sa.ForeignKey("books.id")),
        sa.Column("announced", sa.Boolean, nullable=False),
        *_texts("family"),
        sa.UniqueConstraint("family", "date", "number", name="one_edition"),
    )
    _create(
        "levels",
        _date(),
        sa.Column("revision", sa.Integer, nullable=False),
        *_texts("index_id kind currency level divisor"),
        sa.UniqueConstraint("index_id", "date", "kind", "currency", "revision", name="one_level"),
        sa.Index("levels_by_date", "date"),
    )
    _create(
        "marks", _date(), *_texts("family kind detail"), sa.Index("marks_by_day", "family", "kind", "date")
    )
    _create(
        "outbox", sa.Column("latest", sa.Boolean, nullable=False), *_texts("index_id kind currency payload")
    )
    op.create_table(
        "cursors", sa.Column("channel", sa.Text, primary_key=True), sa.Column("position", ID, nullable=False)
    )


def _date() -> sa.schema.SchemaItem:
    return sa.Column("date", sa.Date, nullable=False)


def _texts(names: str) -> list[sa.Column[str]]:
    return [sa.Column(name, sa.Text, nullable=False) for name in names.split()]


def _create(name: str, *items: sa.schema.SchemaItem) -> None:
    entry = sa.Column("entry", ID, sa.ForeignKey("journal.id"), nullable=False)
    op.create_table(name, sa.Column("id", ID, primary_key=True), entry, *items)
    _append_only(name)


def _append_only(table: str) -> None:
    if op.get_bind().dialect.name == "postgresql":
        op.execute(
            f"CREATE TRIGGER append_only BEFORE UPDATE OR DELETE OR TRUNCATE ON {table} "
            "EXECUTE FUNCTION refuse_change()"
        )
        return
    for verb in ("update", "delete"):
        op.execute(
            f"CREATE TRIGGER {table}_no_{verb} BEFORE {verb} ON {table} "
            "BEGIN SELECT RAISE(ABORT, 'the ledger is append-only'); END"
        )
