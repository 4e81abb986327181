"""Writes a generated market as a data folder."""

import datetime as dt
from pathlib import Path

from indexcalc.files.actions_csv_writer import action_table
from indexcalc.files.safe_csv import write_csv
from indexcalc.model.action import ratio_text
from indexcalc.sample.market import Market

NOTICE = "Everything in this folder is generated. No company, price or action in it is real.\n"


def write_folder(market: Market, path: Path, until: dt.date = dt.date.max) -> None:
    """Writes the folder. Prices and FX rates stop at `until`, but later actions and facts are included."""
    inputs, universe = market.inputs, market.universe
    path.mkdir(parents=True, exist_ok=True)
    (path / "README.txt").write_text(NOTICE, "utf-8")
    (path / "indices.toml").write_text(market.indices_toml, "utf-8")
    header = ("symbol", "name", "exchange", "currency", "country", "sector", "shares", "iwf", "adr_ratio")
    securities = (
        (
            *(row.symbol, row.name, row.exchange, row.currency, row.country, row.sector),
            *(row.figures.shares, row.figures.iwf, ratio_text(row.figures.adr_ratio), row.as_of),
        )
        for row in inputs.securities
    )
    write_csv(path / "securities.csv", (*header, "as_of"), securities)
    members = ((row.index, row.symbol, row.weight) for row in inputs.members)
    write_csv(path / "members.csv", ("index", "symbol", "weight"), members)
    prices = (
        (day, symbol, close, universe.volumes[day][symbol])
        for day, closes in inputs.prices.items()
        if day <= until
        for symbol, close in closes.items()
    )
    write_csv(path / "prices.csv", ("date", "symbol", "close", "volume"), prices)
    write_csv(path / "actions.csv", *action_table(inputs.actions))
    rates = ((day, *rate) for day, rates in inputs.fx.items() if day <= until for rate in rates.items())
    write_csv(path / "fx.csv", ("date", "currency", "per_usd"), rates)
    write_csv(
        path / "withholding.csv", ("country", "rate"), ((r.country, r.rate) for r in inputs.withholding)
    )
    columns = list(dict.fromkeys(name for row in universe.facts for name in row.values))
    facts = ((row.date, row.symbol, *map(row.values.get, columns)) for row in universe.facts)
    write_csv(path / "universe.csv", ("date", "symbol", *columns), facts)
    holders = ((row.date, row.symbol, row.holder, row.kind, row.held) for row in universe.holdings)
    write_csv(path / "holders.csv", ("date", "symbol", "holder", "kind", "held"), holders)
