"""Currency signs in cells and headers, against the currency in which each security is quoted."""

from collections.abc import Iterable

import numpy as np

from indexcalc.files.tables import Table
from indexcalc.model.currency import major
from indexcalc.model.faults import Fault, Warn
from indexcalc.model.security import Security

_CURRENCIES = {
    "$": "USD AUD CAD NZD SGD HKD TWD MXN ARS CLP COP BRL",
    "US$": "USD",
    "A$": "AUD",
    "C$": "CAD",
    "S$": "SGD",
    "R$": "BRL",
    "NT$": "TWD",
    "€": "EUR",
    "£": "GBP",
    "p": "GBp GBX",
    "GBp": "GBp GBX",
    "GBX": "GBp GBX",
    "ZAc": "ZAc ZAC",
    "ZAC": "ZAc ZAC",
    "¥": "JPY CNY CNH",
    "元": "CNY CNH TWD HKD",
    "RMB": "CNY CNH",
    "円": "JPY",
    "₹": "INR",
    "₩": "KRW",
    "₪": "ILS",
    "₺": "TRY",
    "₽": "RUB",
    "฿": "THB",
    "kr": "SEK NOK DKK ISK",
    "zł": "PLN",
    "Fr": "CHF",
}


def check_signs(table: Table, column: str, securities: Iterable[Security], warn: Warn) -> None:
    """Pounds for pence is a fault, being a hundredfold. Another currency may be a cell's format alone."""
    if column not in table or not table.cells[column].currencies:
        return
    cells, quoted = table.cells[column], {security.symbol: security.currency for security in securities}
    signs = np.array([cells.currencies.get(code, "") for code in range(len(cells.texts))], object)[
        cells.codes
    ]
    rows = np.flatnonzero(signs.astype(bool) & table.sound)[::-1]
    first_rows = dict(
        zip(zip(signs[rows], table.array("symbol")[rows], strict=True), rows.tolist(), strict=True)
    )
    warned = set()
    for (sign, symbol), row in sorted(first_rows.items(), key=lambda item: item[1]):
        currency = quoted.get(symbol)
        if currency is None or _fits(sign, currency):
            continue
        cause = f"the {column} is in {sign}, but securities.csv has {symbol} in {currency}"
        if major(currency) in map(major, _CURRENCIES.get(sign, sign).split()):
            table.faults.append(Fault(table.place(row, column), f"{cause}: one is a hundredth of the other"))
        elif (sign, currency) not in warned:
            warned.add((sign, currency))
            warn(f"{table.place(row, column)}: {cause}. It is read as {currency}")


def _fits(sign: str, currency: str) -> bool:
    if currencies := _CURRENCIES.get(sign.rstrip(".")):
        return currency in currencies.split()
    return currency.startswith(sign.rstrip("$¥"))  # HK$ for HKD, or the code itself.
