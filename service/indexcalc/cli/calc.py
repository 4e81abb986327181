"""`indexcalc calc`."""

from indexcalc.cli.options import Decimals, Folder, warn


def calc(folder: Folder, decimals: Decimals = 2) -> None:
    """Print every close from the base date to the last price, as CSV. Stores nothing.

    Example: indexcalc calc my-index > levels.csv
    """
    from indexcalc.closing.history import calculate
    from indexcalc.files.folder import read_folder
    from indexcalc.files.levels import print_levels

    print_levels(calculate(read_folder(folder, warn), warn), decimals)
