"""Writes the results as a table and a plot."""

import importlib.metadata
import os
import platform
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

_VERSIONS = ("aiokafka", "confluent-kafka", "quixstreams", "py-beacon-kit", "numpy", "pyarrow")
_COLOURS = {"aim met": "#1b7837", "met": "#7fbf7b", "MISSED": "#b2182b"}


class Figure(NamedTuple):
    """One measured value."""

    name: str
    value: float
    unit: str

    def __str__(self) -> str:
        return f"{self.name} {number(self.value)} {self.unit}".strip()


@dataclass(frozen=True)
class Row:
    """One benchmark's figures, and its result beside its target."""

    work: str
    result: float | None
    """None if there is nothing to compare with."""
    unit: str
    must: float
    aim: float | None = None
    figures: Sequence[Figure] = ()
    at_most: bool = False
    why_none: str = "its peer is not installed"

    def reaches(self, target: float) -> bool:
        return self.result is not None and (self.result <= target if self.at_most else self.result >= target)

    @property
    def verdict(self) -> str:
        if self.result is None:
            return "NO RESULT"
        if self.aim is not None and self.reaches(self.aim):
            return "aim met"
        return "met" if self.reaches(self.must) else "MISSED"

    @property
    def margin(self) -> float:
        """Above 1 where the target is met."""
        result = max(self.result or 0, self.must / 100)
        return self.must / result if self.at_most else result / self.must


def number(value: float) -> str:
    if abs(value) >= 100 or value == int(value):
        return f"{value:,.0f}" if abs(value) < 10_000 else f"{float(f'{value:.3g}'):,.0f}"
    return f"{value:.3g}"


def table(rows: Sequence[Row]) -> str:
    lines = ["| Work | Result | Must | Aim | Verdict | Measured |", "|---|---|---|---|---|---|"]
    for row in rows:
        sign = "≤" if row.at_most else "≥"
        result = row.why_none if row.result is None else f"{number(row.result)} {row.unit}"
        aim = "" if row.aim is None else f"{sign} {number(row.aim)}"
        cells = (row.work, result, f"{sign} {number(row.must)}", aim, row.verdict)
        lines.append(f"| {' | '.join(cells)} | {'; '.join(map(str, row.figures))} |")
    return "\n".join(lines)


def processor_ticks() -> tuple[int, int]:
    """Those that a hypervisor gave to other machines, and all. Zeros where the system does not tell."""
    if not (stat := Path("/proc/stat")).exists():
        return 0, 0
    counts = list(map(int, stat.read_text().split()[1:9]))
    return counts[7], sum(counts)


def machine() -> str:
    info = Path("/proc/cpuinfo").read_text().splitlines() if Path("/proc/cpuinfo").exists() else []
    model = next((line.partition(": ")[2] for line in info if line.startswith("model name")), "")
    present = {package.name.lower(): package.version for package in importlib.metadata.distributions()}
    versions = ", ".join(f"{name} {present[name]}" for name in _VERSIONS if name in present)
    cores = f"{os.cpu_count()} cores of {model or platform.machine()}"
    return f"{cores}, {platform.system()}, Python {platform.python_version()}, {versions}."


def plot(rows: Sequence[Row], path: Path) -> None:
    from matplotlib.figure import Figure as Canvas

    rows = [row for row in reversed(rows) if row.result is not None]
    canvas = Canvas(figsize=(12, 1.3 + 0.38 * len(rows)), layout="constrained")
    axes = canvas.subplots()
    places = range(len(rows))
    bars = axes.barh(places, [row.margin for row in rows], color=[_COLOURS[row.verdict] for row in rows])
    axes.bar_label(bars, [f"{number(row.result or 0)} {row.unit}" for row in rows], padding=3, fontsize=8)
    axes.set_yticks(places, [row.work for row in rows], fontsize=8)
    axes.axvline(1, color="black", linewidth=1)
    axes.set(xscale="log", xlim=(0.1, 1000), xlabel="Times better than the target, which is the line")
    canvas.savefig(path, dpi=110)
