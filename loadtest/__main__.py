"""Runs indexcalc beside its peers on real brokers, and writes a table and a plot.

The exit code is 1 if a target is missed or a peer is not installed. Wrong levels end the run.
"""

import argparse
import contextlib
import functools
import importlib.util
import sys
from collections.abc import Callable
from pathlib import Path

from loadtest import breadth, drain, latency, report, scaling, stalls, week
from loadtest.report import Row
from loadtest.stage import Brokers, own_brokers

ON_BROKERS: dict[str, Callable[[Brokers, float], list[Row]]] = {
    "baskets": drain.baskets,
    "drain": drain.families,
    "latency": latency.rows,
    "breadth": breadth.rows,
    "stalls": stalls.rows,
    "week": week.rows,
    "scaling": lambda _, size: scaling.rows(size),
}


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m loadtest", description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(ON_BROKERS)}")
    parser.add_argument("--size", type=float, default=1, help="scales the ticks and seconds of each run")
    parser.add_argument("--into", type=Path, default=Path(__file__).parent / "results")
    options = parser.parse_args()
    if unknown := set(options.parts) - ON_BROKERS.keys():
        parser.error(f"there is no part {min(unknown)}")
    rows: list[Row] = []
    with contextlib.ExitStack() as stack:
        brokers = functools.cache(lambda: stack.enter_context(own_brokers()))
        for part in options.parts or ON_BROKERS:
            print(f"Running {part}", file=sys.stderr)
            rows += ON_BROKERS[part](brokers(), options.size)
    text = f"{report.table(rows)}\n\n{report.machine()}\n"
    print(text, end="")
    options.into.mkdir(parents=True, exist_ok=True)
    (options.into / "report.md").write_text(text, "utf-8")
    if importlib.util.find_spec("matplotlib"):
        report.plot(rows, options.into / "report.png")
    return int(not all(row.reaches(row.must) for row in rows))


if __name__ == "__main__":
    sys.exit(main())
