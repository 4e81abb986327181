"""Writes the folder of `indexcalc init`: two small indices on generated companies, up to yesterday."""

import datetime as dt
import random
from collections.abc import Iterator
from pathlib import Path

from indexcalc.files.safe_csv import write_csv
from indexcalc.model.calendar import Calendar, Exchange, calendar_code
from indexcalc.model.input_errors import Fault, InputError

ALWAYS_OPEN = "24/7"
HISTORY_DAYS = 60
# Symbol, name, shares, IWF and the first close. The last one joins later.
COMPANIES = (
    ("ALDR", "Generated Alder Systems", 900_000_000, "0.95", 184.0),
    ("BRCH", "Generated Birch Energy", 1_400_000_000, "0.80", 61.5),
    ("CEDR", "Generated Cedar Bank", 2_100_000_000, "1", 38.2),
    ("ELMM", "Generated Elm Medical", 450_000_000, "0.90", 142.0),
    ("FIRR", "Generated Fir Foods", 700_000_000, "0.65", 54.8),
    ("HAZL", "Generated Hazel Rail", 300_000_000, "1", 27.4),
    ("LRCH", "Generated Larch Software", 520_000_000, "0.85", 76.3),
)
DEFINITIONS = """\
# A starter folder. Its companies, prices and actions are generated: put your own in their place.

[[index]]
id = "MINE"
name = "My first index"
calendar = "{calendar}"  # An exchange's MIC, such as XNYS. "24/7" never shuts, for a trial at any hour.
base_date = {base}  # The level is base_value at this day's close.
base_value = 1000
weighting = "float_cap"  # Or "price", "equal" or "fixed".
returns = ["price", "total"]  # "net" also needs withholding.csv.
interval = "continuous"  # Or "15s", "1m" or "none".

[[index]]
id = "MINE-EW"
name = "My first index, equally weighted"
calendar = "{calendar}"
base_date = {base}
base_value = 1000
weighting = "equal"
interval = "15s"
"""


def write_starter(folder: Path, mic: str, now_ns: int) -> None:
    """Fills a new or empty folder. Its history ends with the last session that has closed."""
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(Fault(str(folder), "is there already, and not an empty folder: name a new one"))
    if not (code := calendar_code(mic)):
        raise InputError(Fault("--calendar", f"no calendar is known for {mic!r}: give a MIC, such as XNYS"))
    calendar = Calendar([Exchange(code)])
    tomorrow = dt.datetime.fromtimestamp(now_ns / 1e9, dt.UTC).date() + dt.timedelta(days=1)
    last = calendar.on_or_before(min(tomorrow, calendar.last_day))
    while calendar.sessions(last)[0].close_ns > now_ns:
        last = calendar.before(last)
    days = list(calendar.days(calendar.before(last, HISTORY_DAYS), last))
    split, dividend, change = days[20], days[35], days[45]
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "indices.toml").write_text(DEFINITIONS.format(calendar=code, base=days[0]), "utf-8")
    securities = ((*company[:4], "yes") for company in COMPANIES)
    write_csv(folder / "securities.csv", ("symbol", "name", "shares", "iwf", "generated"), securities)
    members = [("MINE", company[0]) for company in COMPANIES[:6]]
    members += [("MINE-EW", company[0]) for company in COMPANIES[:5]]
    write_csv(folder / "members.csv", ("index", "symbol"), members)
    write_csv(folder / "prices.csv", ("date", "symbol", "close"), _closes(days, split))
    actions = (
        (split, "ALDR", "split", None, "2", None),
        (dividend, "CEDR", "dividend", None, None, "0.45"),
        (change, "HAZL", "delete", "MINE", None, None),
        (change, "LRCH", "add", "MINE", None, None),
    )
    write_csv(folder / "actions.csv", ("date", "symbol", "type", "index", "ratio", "amount"), actions)


def _closes(days: list[dt.date], split: dt.date) -> Iterator[tuple[dt.date, str, str]]:
    rng, prices = random.Random(11), {company[0]: company[4] for company in COMPANIES}
    for day in days:
        market = rng.gauss(0.0005, 0.006)
        for symbol in prices:
            prices[symbol] *= (1 + market + rng.gauss(0, 0.01)) / (
                2 if (symbol, day) == ("ALDR", split) else 1
            )
            yield day, symbol, f"{prices[symbol]:.2f}"
