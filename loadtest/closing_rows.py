"""The rows for the closing job and for `calc`, which need no broker."""

import importlib.util

from loadtest import closes, history
from loadtest.report import Figure, Row
from loadtest.scaling import growth


def close_rows(size: float) -> list[Row]:
    indices = round(10_000 * size)
    times = closes.measure(indices)
    figures = [
        Figure("the job with its ledger", times.job, "s"),
        Figure("in memory", times.path, "s"),
        Figure("bare loop", times.bare, "s"),
        Figure("daily files afterwards", times.files, "s"),
    ]
    work, unit = f"Closing {indices:,} indices of 200 members", "x a bare Decimal loop"
    return [Row(work, times.job / times.bare, unit, closes.MUST, closes.AIM, figures, at_most=True)]


def history_rows(size: float) -> list[Row]:
    work, unit = "calc, 500 members for five years", "x as fast as py-beacon-kit"
    if not importlib.util.find_spec("beacon"):
        return [Row(work, None, unit, 1, 3)]
    times = history.measure()
    figures = [Figure("indexcalc", times.five_years, "s"), Figure("py-beacon-kit", times.peer, "s")]
    return [
        Row(work, times.peer / times.five_years, unit, 1, 3, figures),
        growth("days of calc (from 252)", times.one_year, times.ten_years),
    ]
