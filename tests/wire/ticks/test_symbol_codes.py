import random

import pyarrow as pa
import pytest

from indexcalc.live.ticks import UNKNOWN, Symbols
from indexcalc.wire.ticks.symbol_codes import SymbolCodes


@pytest.mark.parametrize("count", [0, 10, 20_000])
@pytest.mark.parametrize("rows", [5, 300, 30_000])
def test_a_column_gets_the_codes_that_a_dictionary_gives(count, rows):
    """Texts that differ only in length, in a trailing NUL, or past the bytes that fit in a word."""
    chance = random.Random(count)
    names = ["".join(chance.choices("AB\0é", k=chance.randint(1, 10))) for _ in range(count + 50)]
    symbols = Symbols(names[: count // 2])
    codes = SymbolCodes(symbols)
    for known in (count // 2, count):
        for name in names[:known]:
            symbols.add(name)
        texts = chance.choices(names, k=rows)
        expected = [symbols.codes.get(text, UNKNOWN) for text in texts]
        assert codes.of(pa.chunked_array([texts])[3:]).tolist() == expected[3:]
        assert codes.of(pa.chunked_array([texts[:2], texts[2:]])).tolist() == expected
