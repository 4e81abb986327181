"""Checks the currency signs in cells and headers against the currency in which each security is quoted."""

from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from indexcalc.files.folder_columns import CURRENCY
from indexcalc.files.tables import Table
from indexcalc.files.tables.header import Headings
from indexcalc.model.currency import currency_code, major
from indexcalc.model.input_errors import Fault, Warn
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


def check_currency_signs(table: Table, column: str, securities: Iterable[Security], warn: Warn) -> None:
    """Reports amounts in `column` that are marked in another currency than their security's.

    Amounts are never converted. A stray sign may come from the cell's format, so it is only a warning. Pence
    for pounds, or a currency column that disagrees, is a fault.
    """
    if column not in table:
        return
    cells, quoted = table.cells[column], {security.symbol: security.currency for security in securities}
    if cells.currencies:
        signs = np.array([cells.currencies.get(code, "") for code in range(len(cells.texts))], object)
        warned = set()
        for row, sign, currency, cause in _mismatches(table, column, signs[cells.codes], quoted):
            if major(currency) in map(major, _CURRENCIES.get(sign, sign).split()):
                table.faults.append(
                    Fault(table.place(row, column), f"{cause}: one is a hundredth of the other")
                )
            elif (sign, currency) not in warned:
                warned.add((sign, currency))
                warn(f"{table.place(row, column)}: {cause}. It is read as {currency}")
    currency_columns = Headings([CURRENCY])
    for heading in filter(currency_columns.column, table.other_columns):
        stated = table.other_columns[heading]
        encoded = stated.combine_chunks().dictionary_encode()
        codes = np.array([_code(text) for text in encoded.dictionary.to_pylist()], object)
        for row, _, currency, cause in _mismatches(table, column, codes[encoded.indices.to_numpy()], quoted):
            table.faults.append(Fault(table.place(row, heading), f"{cause}: give the {column} in {currency}"))


def _code(text: str) -> str:
    try:
        return currency_code(text.strip())
    except ValueError:
        return ""


def _mismatches(
    table: Table, column: str, signs: np.ndarray, quoted: Mapping[str, str]
) -> Iterator[tuple[int, str, str, str]]:
    """Yields, for each security, the first row with each sign that is not its currency's."""
    rows = np.flatnonzero(signs.astype(bool) & table.array(column).astype(bool) & table.valid)[::-1]
    pairs = zip(signs[rows], table.array("symbol")[rows], strict=True)
    first_rows = dict(zip(pairs, rows.tolist(), strict=True))
    for (sign, symbol), row in sorted(first_rows.items(), key=lambda item: item[1]):
        if (currency := quoted.get(symbol)) and not _fits(sign, currency):
            cause = f"the {column} is in {sign}, but securities.csv has {symbol} in {currency}"
            yield row, sign, currency, cause


def _fits(sign: str, currency: str) -> bool:
    if currencies := _CURRENCIES.get(sign.rstrip(".")):
        return currency in currencies.split()
    return currency.startswith(sign.rstrip("$¥"))  # HK$ for HKD, or the code itself.
