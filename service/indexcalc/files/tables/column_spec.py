"""Describes the columns that a caller wants from a table."""

import enum
from dataclasses import dataclass

SYMBOL_NAMES = (
    *("ticker", "ticker symbol", "sym", "code", "stock code", "security code", "stock symbol", "ts code"),
    *("constituent code", "constituent", "ric", "代码", "股票代码", "证券代码", "成份券代码", "成分券代码"),
)
DATE_NAMES = (
    *("day", "trade date", "trading date", "trading day", "as of", "as of date"),
    *("datum", "日期", "交易日期"),
)


class CellType(enum.Enum):
    """Says how a column's cells are read, and into what Python type. A blank cell is always None."""

    TEXT = enum.auto()
    """str."""
    SYMBOL = enum.auto()
    """str: printable, and no longer than a symbol may be."""
    CURRENCY = enum.auto()
    """str, as `currency_code` gives it."""
    NUMBER = enum.auto()
    """Decimal. A currency sign is allowed."""
    COUNT = enum.auto()
    """Decimal, such as a number of shares."""
    WEIGHT = enum.auto()
    """Decimal of any size. 30% is 0.30."""
    FRACTION = enum.auto()
    """Decimal from 0 to 1. 30% is 0.30."""
    RATIO = enum.auto()
    """Fraction, from "2", "1.05" or "3:2"."""
    DATE = enum.auto()
    """datetime.date."""
    TIME = enum.auto()
    """datetime.time."""
    INSTANT = enum.auto()
    """str: ISO 8601 with an offset, or an epoch number."""


@dataclass(frozen=True, slots=True)
class Column:
    """Describes a wanted column. A header matches its name or a synonym, ignoring case and punctuation.

    A `required` column must be there, and have a value in each row unless it `may_be_blank`.
    """

    name: str
    kind: CellType = CellType.TEXT
    required: bool = False
    synonyms: tuple[str, ...] = ()
    may_be_blank: bool = False
