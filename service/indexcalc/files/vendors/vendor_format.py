"""Defines a vendor's file format, and the download that such a file is converted to."""

import datetime as dt
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any

from indexcalc.files.tables import Column, Table
from indexcalc.model.input_errors import Warn

FolderRow = dict[str, Any]
"""A row of a folder's table, by column."""


@dataclass(slots=True)
class DownloadedIndex:
    """Describes the index in a file. `members` has each one's weight, where the file gives it."""

    members: Mapping[str, Decimal | None]
    id: str | None = None
    name: str = ""
    date: dt.date | None = None
    weighting: str = "fixed"
    calendars: tuple[str, ...] = ("XNYS",)
    currency: str = "USD"
    returns: tuple[str, ...] = ("price",)
    on_request: bool = False
    """For a file of prices, which makes an index only if the user names one."""


@dataclass(slots=True)
class Download:
    """Holds a vendor's file as rows of a data folder's tables. `kind` describes it to the user."""

    kind: str
    tables: dict[str, list[FolderRow]]
    basket: DownloadedIndex | None = None
    files: dict[str, bytes] = field(default_factory=dict)
    """Other files for the folder, by name."""


@dataclass(frozen=True, slots=True)
class Vendor:
    """Describes a kind of file, which is recognised by a header with all its required `columns`."""

    name: str
    columns: tuple[Column, ...]
    convert: Callable[[Table, Warn], Download]
    marker: str = ""
    """A cell that its header must have as well, where the columns alone are common ones."""
    further_columns: Callable[[Sequence[str]], tuple[Column, ...]] = lambda header: ()
