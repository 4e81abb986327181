"""Reads the date columns of a table, deciding the order of day and month from all the cells of each."""

import datetime as dt
import re
from collections.abc import Sequence

from indexcalc.files.tables.date_formats import ANY_ORDER, possible_dates
from indexcalc.files.tables.distinct_cells import DistinctCells
from indexcalc.files.tables.raw_cells import quoted, trimmed
from indexcalc.files.tables.reading_settings import Dialect

_ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_WITH_DOTS = re.compile(r"\d+\. ?\d+\. ?\d{4}")


def read_date_columns(columns: Sequence[DistinctCells], dialect: Dialect) -> None:
    parsers = [_DateColumn(cells) for cells in columns]
    in_file = [order for order in _ORDERS if all(order in parser.orders for parser in parsers)]
    for parser in parsers:
        if parser.ambiguous and (order := parser.decide(dialect, in_file)):
            parser.read(order)


class _DateColumn:
    """Reads one date column: the plain dates at once, and the ambiguous ones when their order is decided."""

    def __init__(self, cells: DistinctCells) -> None:
        self.cells = cells
        self.ambiguous: dict[int, dict[str, dt.date]] = {}
        """Cells such as 01/02/2024, and the dates that each may be."""
        cells.read(cells.given(), self._classify)
        self.orders = [order for order in _ORDERS if all(order in days for days in self.ambiguous.values())]
        if "ymd" in self.orders and self._year_first_is_unlikely():
            self.orders.remove("ymd")  # 26/02/24 and 01/04/24 are of one year, not of 2026 and 2001.

    def _classify(self, code: int) -> dt.date | None:
        days = possible_dates(self.cells.texts[code])
        if ANY_ORDER not in days:
            self.ambiguous[code] = days
        return days.get(ANY_ORDER)

    def _year_first_is_unlikely(self) -> bool:
        dates = [days["ymd"] for days in self.ambiguous.values()]
        if all(day.day == 1 or (day + dt.timedelta(3)).month != day.month for day in dates):
            return False  # 23/06/30 and 24/06/30 may well be the ends of two half-years.
        return any(self._years(order) < self._years("ymd") for order in self.orders)

    def _years(self, order: str) -> int:
        return len({days[order].year for days in self.ambiguous.values()})

    def decide(self, dialect: Dialect, in_file: list[str]) -> str | None:
        """Returns the order of day, month and year, or records a column fault and returns None."""
        cells, ambiguous = self.cells, self.ambiguous
        if dialect.date_order:
            return dialect.date_order
        if not self.orders:
            cells.column_fault = self._conflict()
            return None
        orders = [order for order in self.orders if order in in_file] or self.orders
        differing = (code for code, days in ambiguous.items() if len({days[order] for order in orders}) > 1)
        code = next(differing, None)
        if code is None:
            return orders[0]
        text = quoted(cells.texts[code])
        if "dmy" in orders and all(_WITH_DOTS.match(trimmed(cells.texts[c])) for c in ambiguous):
            warning = f"{text} is read as {ambiguous[code]['dmy']}: dates with dots put the day first"
            cells.warn_once("dots", code, warning)
            return "dmy"
        choices = " or ".join(str(ambiguous[code][order]) for order in orders)
        cause = f"{text} is ambiguous: it could be {choices}, and no date in the column settles day and month"
        cells.column_fault = code, f"{cause}; {dialect.hint('date_order', *orders)}"
        return None

    def _conflict(self) -> tuple[int, str]:
        usual = max(_ORDERS, key=lambda order: sum(order in days for days in self.ambiguous.values()))
        odd = next(code for code, days in self.ambiguous.items() if usual not in days)
        order = next(iter(self.ambiguous[odd]))
        other = next(code for code, days in self.ambiguous.items() if order not in days)
        cause = f"has the {_ORDERS[order]}, but {self.cells.cite(other)} does not: the column mixes orders"
        return odd, f"{quoted(self.cells.texts[odd])} {cause}"

    def read(self, order: str) -> None:
        cells = self.cells
        plain = {code: day for code, day in enumerate(cells.values) if day}
        for code, days in self.ambiguous.items():
            if order in days:
                cells.values[code] = days[order]
            else:
                cells.errors[code] = f'{quoted(cells.texts[code])} is no date under date_order = "{order}"'
        swappable = [code for code, day in plain.items() if day.day != day.month]
        left_as_text = all(len(set(days) - {"ymd"}) == 1 for days in self.ambiguous.values())
        if swappable and left_as_text and all(day.day <= 12 for day in plain.values()):
            cause = (
                f"{quoted(cells.texts[swappable[0]])} may have day and month swapped: Excel made dates of "
                f"the cells that fit its own order, and left {cells.cite(next(iter(self.ambiguous)))} "
                "as text. Write them all one way"
            )
            cells.column_fault = swappable[0], cause
