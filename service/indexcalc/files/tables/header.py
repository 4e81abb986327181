"""Finds a table's header row, and matches its cells to the wanted columns."""

import difflib
import re
import unicodedata
from collections.abc import Iterator, Sequence

from indexcalc.files.tables.column_spec import CellType, Column
from indexcalc.files.tables.raw_cells import NumberedRow, non_blank, quoted, trimmed
from indexcalc.model.input_errors import Fault, Warn, refuse

_PERCENT = re.compile(r"\(?\s*(in\s*)?(%|\bpercent\b|(?<![a-z])pct\b)\s*\)?", re.IGNORECASE)
_UNIT = re.compile(
    r"\s*(?:[(\[](?:in )?([A-Z]{3}|GBp|ZAc|[A-Z]{0,2}\$|[€£¥元]|p|pence)[)\]]"
    r"|(?:in )?([€£¥]|(?:US)?\$)|[ _](?:in )?(USD|EUR|GBP|GBp|GBX|JPY|CNY|HKD|CHF|CAD|AUD|pence))$"
)
_NOT_CURRENCIES = ("ADJ", "MLN", "MIL", "BLN", "THS")
_VAGUE = (
    *("code", "constituent", "ric", "company", "corporateaction", "float", "dividend"),
    *("price", "last", "lastprice", "day", "asof", "asofdate"),
)
"""Synonyms that yield to any other: if a file has both Ticker and Code, Ticker is the symbol."""
_PREFERRED = ("exdate", "exdividenddate")
"""Synonyms that beat the column's own name: if a file has Ex-Date, its Date is some other date."""
_DEFAULTED = (CellType.FRACTION, CellType.CURRENCY)
"""Kinds of column whose absence changes levels, and is no error."""
_MAX_NAME_LENGTH = 200


def name_key(name: str) -> str:
    """Returns one spelling for "Ex-Date", "ex_date" and "EX DATE"."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKC", name[:_MAX_NAME_LENGTH]).casefold()))


def in_percent(name: str) -> bool:
    return bool(_PERCENT.search(name[:_MAX_NAME_LENGTH]))


def currency_in(name: str) -> str | None:
    """Returns the currency that a header states, such as the USD of "Close (USD)"."""
    match = _UNIT.search(_normal(name))
    unit = match[match.lastindex or 0].replace("pence", "p") if match else None
    return None if unit in _NOT_CURRENCIES else unit


def _normal(name: str) -> str:
    return unicodedata.normalize("NFKC", trimmed(name)[:_MAX_NAME_LENGTH])


class Headings:
    """Matches header cells to the wanted columns, by their names and synonyms."""

    def __init__(self, columns: Sequence[Column]) -> None:
        self.columns = columns
        self._by_key = {name_key(name): column for column in columns for name in column.synonyms}
        self._by_key |= {name_key(column.name): column for column in columns}

    def column(self, cell: str) -> Column | None:
        name = _normal(cell)
        if column := self._by_key.get(name_key(name)) or self._by_key.get(name_key(_PERCENT.sub("", name))):
            may_be_percent = column.kind in (CellType.WEIGHT, CellType.FRACTION)  # "Price %" is no price.
            return column if may_be_percent or in_percent(name) == in_percent(column.name) else None
        column = self._by_key.get(name_key(_UNIT.sub("", name))) if currency_in(name) else None
        return column if column and column.kind is CellType.NUMBER else None

    def names(self, cells: Sequence[str]) -> list[str]:
        """Returns the name of the column that each header cell stands for, or "" where there is none."""
        return [column.name if (column := self.column(cell)) else "" for cell in cells]

    def score(self, cells: Sequence[str]) -> tuple[int, int]:
        """Rates a row as a header: the number of required columns that it names, then of all columns."""
        found = {column for cell in set(cells) if cell and (column := self.column(cell))}
        return sum(column.required for column in found), len(found)

    def complete(self, cells: Sequence[str]) -> bool:
        return self.score(cells)[0] == sum(column.required for column in self.columns)

    def best(self, lines: Sequence[NumberedRow]) -> int:
        """Returns the position of the header among a file's first lines: the first with the best score."""
        return max(
            range(len(lines)), key=lambda at: (self.score(lines[at][1]), bool(non_blank(lines[at][1])))
        )

    def locate(self, place: str, cells: Sequence[str], warn: Warn) -> dict[str, int]:
        """Returns each column's position. Raises `InputError` if one is missing or ambiguous."""
        matches: dict[Column, list[int]] = {}
        for position, cell in enumerate(cells):
            if column := self.column(cell):
                matches.setdefault(column, []).append(position)
        positions, faults = {}, list(self._missing(place, cells, matches))
        for column, found in matches.items():
            chosen = [at for at in found if name_key(cells[at]) in _PREFERRED]
            chosen = chosen or [at for at in found if name_key(cells[at]) == name_key(column.name)]
            chosen = chosen or [at for at in found if name_key(cells[at]) not in _VAGUE] or found
            names = " and ".join(quoted(cells[at]) for at in found[:5])
            if len(chosen) > 1:
                faults.append(Fault(place, f"{names} could each be the column {column.name}: rename one"))
            elif len(found) > 1 and column.required:
                warn(f"{place}: of {names}, the column {column.name} is read from {quoted(cells[chosen[0]])}")
            positions[column.name] = chosen[0]
        refuse(faults)
        for column in self.columns:
            if column not in matches and (near := self._near(column, cells)):
                warn(f"{place}: the column {quoted(near)} is not known: did you mean {column.name}?")
        return positions

    def _missing(self, place: str, cells: Sequence[str], found: dict[Column, list[int]]) -> Iterator[Fault]:
        for column in self.columns:
            if not column.required or column in found:
                continue
            names = ", ".join(map(quoted, non_blank(cells)[:12]))
            hint = f"the header has {names}"
            if len(non_blank(cells)) == 1 and self.complete(re.split(r"[,;\t]", non_blank(cells)[0])):
                hint = "the whole header is in one cell. In Excel, split it with Data > Text to Columns"
            elif not found:
                hint = f"no row names the columns; the first has {names}"
            elif column.name == "close" and any(name_key(cell).startswith("adj") for cell in cells):
                hint += ". Closes must be as traded, never adjusted"
            elif near := self._near(column, cells):
                hint = f"if {quoted(near)} is meant, rename it"
            yield Fault(place, f"the column {column.name} is missing: {hint}")

    def _near(self, column: Column, cells: Sequence[str]) -> str | None:
        """Returns a header that looks like the column's name with a typo or a unit, as in "Shares (m)"."""
        unknown = {name_key(cell): cell for cell in cells if not self.column(cell)}
        for cell in unknown.values():
            if self._by_key.get(name_key(re.split(r"[(\[]", cell)[0])) == column:
                return cell
        if column.kind in _DEFAULTED:
            names = [name_key(name) for name in (column.name, *column.synonyms)]
            for other, cell in unknown.items():
                if any(name in other for name in names) or difflib.get_close_matches(other, names, 1, 0.85):
                    return cell
        name = name_key(column.name)
        near = difflib.get_close_matches(name, unknown, 1, 0.75)
        near = near or [
            other for other in unknown if len(other) == len(name) and sorted(other) == sorted(name)
        ]
        return unknown[near[0]] if near else None
