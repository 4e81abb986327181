"""Lists and finds the daily files. Paths come from the ledger's rows, never from the text of a request."""

import datetime as dt
from pathlib import Path
from urllib.parse import quote

from indexcalc.desk import Desk, Edition, queries
from indexcalc.web import schemas
from indexcalc.web.auth import ApiError
from indexcalc.web.ledger_cache import LedgerCache

CLOSE_ONLY_FILES = ("constituents-close", "monthly-returns")
"""The files that say nothing of the next open, and so cannot reveal an unannounced change."""


def editions(desk: Desk, root: Path, day: dt.date | None) -> list[schemas.Edition]:
    """Returns the editions of one day, or else of each family's last close that has not been withdrawn."""
    everything = queries.editions(desk)
    latest = (queries.current_edition(desk, family) for family in {edition.family for edition in everything})
    last = {edition.family: edition.date for edition in latest if edition}
    return [
        {
            "date": edition.date,
            "family": edition.family,
            "revision": edition.number,
            "withdrawn": edition.withdrawn,
            "files": [
                "/api/v1/files/" + quote(path.relative_to(root).as_posix())
                for path in sorted(_folder(root, edition).glob("*"))
            ],
        }
        for edition in everything
        if edition.date == (day or last.get(edition.family))
    ]


def find(desk: Desk, cache: LedgerCache, root: Path, wanted: str) -> tuple[Path, bool]:
    """Returns the file at "date/family/revision/name", and whether it shows an unannounced change."""
    for edition in queries.editions(desk):
        folder = _folder(root, edition)
        if root.joinpath(wanted).parent == folder:
            for path in folder.glob("*"):
                if path.name == wanted.rpartition("/")[2]:
                    return path, path.stem not in CLOSE_ONLY_FILES and _is_secret(desk, cache, edition)
    raise ApiError(404, "there is no such file")


def _is_secret(desk: Desk, cache: LedgerCache, edition: Edition) -> bool:
    book = queries.book_after(desk, edition)
    superseded = queries.current_edition(desk, edition.family, edition.date) != edition
    return book is not None and cache.is_secret(book, superseded=superseded)


def _folder(root: Path, edition: Edition) -> Path:
    return root / str(edition.date) / edition.family / f"r{edition.number}"
