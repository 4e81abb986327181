"""Defines the tables as the last migration leaves them. All but `cursors` refuse updates and deletes.

Numbers are exact text. Where rows share a key, the one with the highest id counts. A row of `levels` whose
level is empty withdraws the close.
"""

import sqlalchemy as sa

metadata = sa.MetaData()
_ID = sa.BigInteger().with_variant(sa.Integer(), "sqlite")


def _table(name: str, *items: sa.schema.SchemaItem) -> sa.Table:
    entry = sa.Column("entry", _ID, sa.ForeignKey("journal.id"), nullable=False)
    return sa.Table(name, metadata, sa.Column("id", _ID, primary_key=True), entry, *items)


def _texts(*names: str) -> list[sa.Column[str]]:
    return [sa.Column(name, sa.Text, nullable=False) for name in names]


journal = sa.Table(
    "journal", metadata, sa.Column("id", _ID, primary_key=True), *_texts("at", "who", "what", "why")
)
facts = _table("facts", *_texts("kind", "key", "body"))
quotes = _table(
    "quotes",
    sa.Column("date", sa.Date, nullable=False),
    *_texts("kind", "source", "family", "body"),
    sa.Index("quotes_by_date", "kind", "date"),
)
actions = _table("actions", *_texts("key", "state", "source", "place", "families", "body"))
books = _table(
    "books",
    sa.Column("date", sa.Date, nullable=False),
    sa.Column("parent", _ID, sa.ForeignKey("books.id")),
    *_texts("family", "phase", "digest"),
    sa.Column("changes", sa.Text),
    *_texts("body"),
    sa.Index("books_by_family", "family", "id"),
)
editions = _table(
    "editions",
    sa.Column("date", sa.Date, nullable=False),
    sa.Column("number", sa.Integer, nullable=False),
    sa.Column("close", _ID, sa.ForeignKey("books.id"), nullable=False),
    sa.Column("next", _ID, sa.ForeignKey("books.id")),
    sa.Column("announced", sa.Boolean, nullable=False),
    *_texts("family"),
    sa.Column("withdrawn", sa.Boolean, nullable=False, server_default=sa.false()),
    sa.UniqueConstraint("family", "date", "number", name="one_edition"),
)
levels = _table(
    "levels",
    sa.Column("date", sa.Date, nullable=False),
    sa.Column("revision", sa.Integer, nullable=False),
    *_texts("index_id", "kind", "currency", "level", "divisor"),
    sa.UniqueConstraint("index_id", "date", "kind", "currency", "revision", name="one_level"),
    sa.Index("levels_by_date", "date"),
)
marks = _table(
    "marks",
    sa.Column("date", sa.Date, nullable=False),
    *_texts("family", "kind", "detail"),
    sa.Index("marks_by_day", "family", "kind", "date"),
)
outbox = _table(
    "outbox",
    sa.Column("latest", sa.Boolean, nullable=False),
    *_texts("index_id", "kind", "currency", "payload"),
)
cursors = sa.Table(
    "cursors",
    metadata,
    sa.Column("channel", sa.Text, primary_key=True),
    sa.Column("position", _ID, nullable=False),
)
