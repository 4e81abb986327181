"""Sets the precision of the close, and rounds what is published."""

import decimal
import functools
import re
from collections.abc import Callable
from decimal import Decimal
from fractions import Fraction
from typing import ParamSpec, TypeVar

P = ParamSpec("P")
R = TypeVar("R")

ZERO = Decimal(0)
ONE = Decimal(1)

# Every field is set, so that a caller's own context can never change a close.
CONTEXT = decimal.Context(
    prec=38,
    rounding=decimal.ROUND_HALF_EVEN,
    Emin=-999_999,
    Emax=999_999,
    capitals=1,
    clamp=0,
    traps=[decimal.InvalidOperation, decimal.DivisionByZero, decimal.Overflow],
)
SMALLEST = Decimal("1e-18")
LARGEST = Decimal("1e18")
"""Numbers in the input are zero or lie between these two."""
MAX_DECIMALS = 20

_TRUSTED = decimal.Context(prec=32, rounding=decimal.ROUND_HALF_EVEN)
_PUBLISHING = decimal.Context(prec=200, rounding=decimal.ROUND_HALF_UP)


def precise(function: Callable[P, R]) -> Callable[P, R]:
    """Runs a function's Decimal arithmetic at 38 digits."""

    @functools.wraps(function)
    def within_context(*args: P.args, **kwargs: P.kwargs) -> R:
        with decimal.localcontext(CONTEXT):
            return function(*args, **kwargs)

    return within_context


def times(value: Decimal, ratio: Fraction) -> Decimal:
    """Returns value x ratio. It multiplies before it divides, so that 300 shares at 1:3 are exactly 100."""
    return value if ratio == 1 else value * ratio.numerator / ratio.denominator


def rounded(value: Decimal, decimals: int) -> Decimal:
    """Rounds half up, first dropping the last digits, where division may have made 0.005 into 0.00499...9."""
    return _PUBLISHING.quantize(_TRUSTED.plus(value), _last_place(decimals))


@functools.cache
def _last_place(decimals: int) -> Decimal:
    return CONTEXT.scaleb(ONE, -decimals)


def published(value: Decimal, decimals: int) -> str:
    """Returns a number rounded half up, with no exponent: 1000 at two decimals is "1000.00"."""
    result = rounded(value, decimals)
    return f"{result if result else abs(result):f}"


def plain(value: Decimal) -> str:
    """Returns every digit of a number, with no exponent and no trailing zeros."""
    return f"{_PUBLISHING.normalize(value):f}"


def in_range(value: Decimal | Fraction) -> bool:
    if isinstance(value, Decimal) and not value.is_finite():
        return False
    size = value.copy_abs() if isinstance(value, Decimal) else abs(value)
    return not size or SMALLEST <= size <= LARGEST


def parse_number(text: str) -> Decimal:
    if not re.fullmatch(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d{1,3})?", text, re.ASCII) or len(text) > 80:
        raise ValueError(f"{text[:80]!r} is not a number")
    if not in_range(number := Decimal(text)):
        raise ValueError(f"{text} is not between {SMALLEST} and {LARGEST}")
    return number


def shown_divisor(divisor: Decimal, decimals: int = 0) -> Decimal:
    """Rounds a divisor to 14 decimals, or to more where a small one would keep fewer than 14 digits."""
    return rounded(divisor, max(decimals, 14, 13 - divisor.adjusted()))
