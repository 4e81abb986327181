"""Limits the size of a table. Each limit is checked before the memory for it is taken."""

from indexcalc.model.input_errors import Fault, InputError

MIB = 1 << 20
MAX_FILE_BYTES = 1024 * MIB
MAX_UNPACKED_BYTES = 1024 * MIB
MAX_WORKBOOK_BYTES = 512 * MIB
MAX_WORKBOOK_CELLS = 10_000_000
MAX_ROWS = 30_000_000
MAX_CELLS = 200_000_000
MAX_COLUMNS = 1_000
MAX_LINE_BYTES = MIB
MAX_TITLE_ROWS = 100
MAX_FAULTS_PER_CAUSE = 100


def check_bytes(place: str, size: int, limit: int, what: str) -> None:
    if size > limit:
        raise InputError(Fault(place, f"{what} is over the limit of {limit // MIB:,} MiB"))


def check_cells(place: str, cells: int, limit: int) -> None:
    if cells > limit:
        raise InputError(Fault(place, f"has {cells:,} cells, over the limit of {limit:,}"))


def check_shape(place: str, rows: int, columns: int, max_cells: int = MAX_CELLS) -> None:
    for count, limit, what in ((columns, MAX_COLUMNS, "columns"), (rows, MAX_ROWS, "rows")):
        if count > limit:
            raise InputError(Fault(place, f"has {count:,} {what}, over the limit of {limit:,}"))
    check_cells(place, rows * columns, max_cells)
