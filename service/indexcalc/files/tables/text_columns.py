"""Parses the cells of the columns that stay text: free text, symbols and currency codes."""

import re
import unicodedata

from indexcalc.files.safe_csv import FORMULA
from indexcalc.files.tables.raw_cells import TYPED, quoted, trimmed
from indexcalc.model.currency import currency_code
from indexcalc.model.security import MAX_SYMBOL_LENGTH

MAX_TEXT_LENGTH = 2_000


def unescaped(cell: str) -> str:
    """Removes the apostrophe or ="..." that was added to keep a spreadsheet from changing a cell."""
    text = trimmed(cell)
    if not text.isascii():  # macOS stores accents apart, and web pages have no-break spaces.
        text = unicodedata.normalize("NFC", text).replace("\xa0", " ")
    if text.startswith("'") and FORMULA.match(text):
        return text[1:]
    return text[2:-1] if re.fullmatch(r'="[^"]+"', text) else text


def half_width(text: str) -> str:
    """Converts full-width Latin letters and digits, from a Chinese or Japanese keyboard, to ASCII."""
    return plain if (plain := unicodedata.normalize("NFKC", text)).isascii() else text


def parse_text(cell: str) -> str:
    if len(cell) > MAX_TEXT_LENGTH:
        raise ValueError(f"{quoted(cell)} is over the limit of {MAX_TEXT_LENGTH:,} characters")
    return unescaped(cell)


def parse_symbol(cell: str) -> str:
    text = half_width(unescaped(cell))
    if cell.startswith(TYPED) and re.match(r"\d+(:|-\d\d-)", text):
        cause = f"{quoted(cell)} is a date or time, which Excel makes of a symbol such as MAR1"
        raise ValueError(f"{cause}: format the column as Text and type it again")
    if len(text) > MAX_SYMBOL_LENGTH or not text.isprintable():
        raise ValueError(f"{quoted(cell)} must be at most {MAX_SYMBOL_LENGTH} printable characters")
    return text[1:] if re.fullmatch(r"'\d[^']*", text) else text


def parse_currency(cell: str) -> str:
    return currency_code(half_width(unescaped(cell)[:20]))
