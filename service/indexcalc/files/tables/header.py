"""Which row is the header, and which of its cells is which column."""

import difflib
import re
import unicodedata
from collections.abc import Iterator, Sequence

from indexcalc.files.tables.columns import Column, Kind
from indexcalc.files.tables.grid import Line, bare, filled, shown
from indexcalc.model.faults import Fault, Warn, refuse

_PERCENT = re.compile(r"\(?\s*(in\s*)?(%|\bpercent\b|(?<![a-z])pct\b)\s*\)?", re.IGNORECASE)
_UNIT = re.compile(r"\s*[(\[]([A-Z]{3}|GBp|ZAc|[$€£¥元])[)\]]$")
_NOT_CURRENCIES = ("ADJ", "MLN", "MIL", "BLN", "THS")
_MAX_NAME_LENGTH = 200


def key(name: str) -> str:
    """One spelling for "Ex-Date", "ex_date" and "EX DATE"."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKC", name[:_MAX_NAME_LENGTH]).casefold()))


def in_percent(name: str) -> bool:
    return bool(_PERCENT.search(name[:_MAX_NAME_LENGTH]))


def currency_in(name: str) -> str | None:
    """The USD of "Close (USD)"."""
    match = _UNIT.search(bare(name)[:_MAX_NAME_LENGTH])
    return match[1] if match and match[1] not in _NOT_CURRENCIES else None


class Headings:
    """The names by which the wanted columns may go."""

    def __init__(self, columns: Sequence[Column]) -> None:
        self.columns = columns
        self._by_key = {key(name): column for column in columns for name in column.synonyms}
        self._by_key |= {key(column.name): column for column in columns}

    def column(self, cell: str) -> Column | None:
        name = bare(cell)[:_MAX_NAME_LENGTH]
        if column := self._by_key.get(key(name)) or self._by_key.get(key(_PERCENT.sub("", name))):
            if column.kind in (Kind.WEIGHT, Kind.FRACTION) or in_percent(name) == in_percent(column.name):
                return column
            return None  # "Price %" is no price.
        column = self._by_key.get(key(_UNIT.sub("", name))) if currency_in(name) else None
        return column if column and column.kind is Kind.NUMBER else None

    def score(self, cells: Sequence[str]) -> tuple[int, int]:
        """The header is the first row with the highest: required columns found, then all found."""
        found = {column for cell in set(cells) if cell and (column := self.column(cell))}
        return sum(column.required for column in found), len(found)

    def complete(self, cells: Sequence[str]) -> bool:
        return self.score(cells)[0] == sum(column.required for column in self.columns)

    def best(self, lines: Sequence[Line]) -> int:
        """The position of the header among the first lines of a file."""
        return max(range(len(lines)), key=lambda at: (self.score(lines[at][1]), bool(filled(lines[at][1]))))

    def locate(self, place: str, cells: Sequence[str], warn: Warn) -> dict[str, int]:
        """Each column's position."""
        matches: dict[Column, list[int]] = {}
        for position, cell in enumerate(cells):
            if column := self.column(cell):
                matches.setdefault(column, []).append(position)
        positions, faults = {}, list(self._missing(place, cells, matches))
        for column, found in matches.items():
            chosen = [at for at in found if key(cells[at]) == key(column.name)] or found
            names = " and ".join(shown(cells[at]) for at in found[:5])
            if len(chosen) > 1:
                faults.append(Fault(place, f"{names} could each be the column {column.name}: rename one"))
            elif len(found) > 1 and column.required:
                warn(f"{place}: of {names}, the column {column.name} is read from {shown(cells[chosen[0]])}")
            positions[column.name] = chosen[0]
        refuse(faults)
        for column in self.columns:
            if column not in matches and (near := self._near(column, cells)):
                warn(f"{place}: the column {shown(near)} is not known: did you mean {column.name}?")
        return positions

    def _missing(self, place: str, cells: Sequence[str], found: dict[Column, list[int]]) -> Iterator[Fault]:
        for column in self.columns:
            if not column.required or column in found:
                continue
            hint = "the header has " + ", ".join(map(shown, filled(cells)[:12]))
            if not found:
                hint = "no row names the columns; the first has " + ", ".join(map(shown, filled(cells)[:12]))
            elif column.name == "close" and any(key(cell).startswith("adj") for cell in cells):
                hint += ". Closes must be as traded, never adjusted"
            elif near := self._near(column, cells):
                hint = f"if {shown(near)} is meant, rename it"
            yield Fault(place, f"the column {column.name} is missing: {hint}")

    def _near(self, column: Column, cells: Sequence[str]) -> str | None:
        """A header that looks like a slip for the column, or like it with a unit: "Shares (m)"."""
        unknown = {key(cell): cell for cell in cells if not self.column(cell)}
        for cell in unknown.values():
            if self._by_key.get(key(re.split(r"[(\[]", cell)[0])) == column:
                return cell
        name = key(column.name)
        near = difflib.get_close_matches(name, unknown, 1, 0.75)
        near = near or [
            other for other in unknown if len(other) == len(name) and sorted(other) == sorted(name)
        ]
        return unknown[near[0]] if near else None
