"""Reads a table from CSV, Excel or Parquet, whatever its encoding and its style of dates and numbers.

    COLUMNS = (
        Column("symbol", CellType.SYMBOL, required=True, synonyms=SYMBOL_NAMES),
        Column("held", CellType.FRACTION),
    )
    for row in read_table(path, COLUMNS, warn).rows():
        row["symbol"], row["held"], row.place, row.extras

`read_table` raises `InputError` with every fault. `scan_table` raises only if no table can be made out, and
leaves the faults of cells in `Table.faults`. `find_table` gives the file of a folder that holds a table.
For large tables use `Table.values` or `Table.coded`, which work a column at a time.
"""

from indexcalc.files.tables.column_spec import DATE_NAMES, SYMBOL_NAMES, CellType, Column
from indexcalc.files.tables.reader import find_table, read_table, scan_table
from indexcalc.files.tables.reading_settings import dialect_for
from indexcalc.files.tables.table import Row, Table

__all__ = [
    "DATE_NAMES",
    "SYMBOL_NAMES",
    "CellType",
    "Column",
    "Row",
    "Table",
    "dialect_for",
    "find_table",
    "read_table",
    "scan_table",
]
