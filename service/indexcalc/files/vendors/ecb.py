"""Converts the European Central Bank's reference rates from per euro to per dollar, for fx.csv."""

import re
from collections.abc import Sequence
from decimal import Decimal

from indexcalc.files.tables import CellType, Column, Table
from indexcalc.files.vendors.vendor_format import Download, Vendor
from indexcalc.model.currency import USD
from indexcalc.model.input_errors import Fault, InputError, Warn
from indexcalc.model.precision import ONE, plain, rounded

_DECIMALS = 14


def _convert(table: Table, warn: Warn) -> Download:
    if "EUR" in table:
        raise InputError(
            Fault(table.name, "has a column EUR, so its rates are not the ECB's, which are per euro")
        )
    currencies = [name for name in table.cells if name not in ("date", USD)]
    rates = []
    for row in sorted(table.rows(), key=lambda row: row["date"]):
        per_euro = {name: row[name] for name in (USD, *currencies) if row[name] is not None}
        if wrong := [name for name, rate in per_euro.items() if rate <= 0]:
            raise InputError(*(row.fault(name, "a rate must be above zero") for name in wrong))
        if (dollars := per_euro.pop(USD, None)) is None:
            warn(f"{row.place}: left out {row['date']}, which has no USD rate")
            continue
        for currency, rate in {"EUR": ONE, **per_euro}.items():
            per_usd = Decimal(plain(rounded(rate / dollars, _DECIMALS)))
            rates.append({"date": row["date"], "currency": currency, "per_usd": per_usd})
    return Download("ECB reference rates, turned from per euro into per dollar", {"fx": rates})


def _currencies(header: Sequence[str]) -> tuple[Column, ...]:
    codes = dict.fromkeys(name.upper() for name in header if re.fullmatch("[A-Za-z]{3}", name))
    return tuple(Column(code, CellType.NUMBER) for code in codes if code not in (USD, "JPY"))


ECB = Vendor(
    "ECB rates",
    (
        Column("date", CellType.DATE, True),
        *(Column(code, CellType.NUMBER, True, may_be_blank=True) for code in (USD, "JPY")),
    ),
    _convert,
    further_columns=_currencies,
)
