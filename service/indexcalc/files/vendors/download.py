"""What a vendor's file holds, in the terms of a data folder."""

import datetime as dt
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any

from indexcalc.files.tables import Column, Table
from indexcalc.model.input_errors import Warn

FolderRow = dict[str, Any]
"""A row of a folder's table, by column."""


@dataclass(slots=True)
class DownloadedIndex:
    """The index that a file describes. `members` has each one's weight, where the file gives it."""

    members: dict[str, Decimal | None]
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
    kind: str
    tables: dict[str, list[FolderRow]]
    basket: DownloadedIndex | None = None
    files: dict[str, bytes] = field(default_factory=dict)
    """Other files for the folder, by name."""


@dataclass(frozen=True, slots=True)
class Vendor:
    """A kind of file. It is recognised by a header with all its required `columns`."""

    name: str
    columns: tuple[Column, ...]
    convert: Callable[[Table, Warn], Download]
    marker: str = ""
    """A cell that its header must have as well, where the columns alone are common ones."""
    further_columns: Callable[[Sequence[str]], tuple[Column, ...]] = lambda header: ()
