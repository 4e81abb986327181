"""Recognises which vendor a file is from by its header, never by its name, and converts it."""

from pathlib import Path

from indexcalc.files.tables import Table, dialect_for
from indexcalc.files.tables.header import Headings
from indexcalc.files.tables.raw_cells import non_blank, quoted
from indexcalc.files.tables.reader import read_grid, table_of, within_memory
from indexcalc.files.vendors.china_securities_index import CSI
from indexcalc.files.vendors.ecb import ECB
from indexcalc.files.vendors.fund_holdings import ISHARES, SPDR
from indexcalc.files.vendors.netease import NETEASE
from indexcalc.files.vendors.quandl import QUANDL
from indexcalc.files.vendors.taq import TAQ
from indexcalc.files.vendors.vendor_format import Download
from indexcalc.model.input_errors import Fault, InputError, Warn, ignore, refuse
from indexcalc.model.precision import precise

VENDORS = (ISHARES, SPDR, CSI, NETEASE, QUANDL, ECB, TAQ)
_MIN_WEIGHTS, _MAX_WEIGHTS = 0.98, 2


@precise
def read_download(path: Path, warn: Warn) -> Download:
    dialect = dialect_for(path)
    with within_memory(path):
        grid = read_grid(path, [column for vendor in VENDORS for column in vendor.columns], dialect)
        header = non_blank(grid.header[1])
        for vendor in VENDORS:
            if Headings(vendor.columns).complete(header) and vendor.marker in ("", *header):
                columns = vendor.columns + vendor.further_columns(header)
                # A vendor's footer, gaps and other columns are its usual ones, and not worth a warning.
                table = table_of(path.name, grid, columns, ignore, dialect)
                refuse(table.faults or ([] if len(table) else [Fault(path.name, "has a header and no rows")]))
                for name, cells in table.cells.items():
                    for subject, (code, text) in cells.warnings.items():
                        if subject != "gap":
                            warn(f"{path.name}, line {cells.line(code)}, column {name}: {text}")
                _warn_if_cut_short(table, warn)
                return vendor.convert(table, warn)
    found = f"its header has {', '.join(map(quoted, header[:8]))}" if header else "it is empty"
    known = ", ".join(vendor.name for vendor in VENDORS)
    raise InputError(Fault(path.name, f"is not a download that can be imported: {found}. Known are {known}"))


def _warn_if_cut_short(table: Table, warn: Warn) -> None:
    if "weight" in table:
        total = sum(filter(None, table.values("weight")))
        share = total / 100 if total > _MAX_WEIGHTS else total  # SPDR's are percentages with no sign.
        if 0 < share < _MIN_WEIGHTS:
            warn(f"{table.name}: its weights add up to {share:.1%}: is the file cut short, or filtered?")
