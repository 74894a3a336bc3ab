"""The arithmetic of settings that follow an instance."""

from collections.abc import Iterable
from decimal import Context, Decimal
from functools import lru_cache

_EXACTLY = Context(prec=20)  # decimal powers are the same on every CPU, and libm's are not


def scaled(value: float, powers: Iterable[tuple[float, float]]) -> Decimal:
    """Returns `value` times each of the `powers`, which are pairs of a base and its exponent."""
    result = Decimal(value)
    for base, exponent in powers:
        result = _EXACTLY.multiply(result, _power(base, exponent))
    return result


@lru_cache(2**16)
def _power(base: float, exponent: float) -> Decimal:
    return _EXACTLY.power(Decimal(repr(base)), Decimal(repr(exponent)))
