"""Numbers that are not doubles: fractions, decimals, longer floats and SymPy's constants."""

import math
import numbers
import sys
from contextlib import suppress
from decimal import Decimal
from fractions import Fraction
from typing import Any

from bigswitch.support.errors import InputError, quoted

DIGITS = 40  # to which SymPy evaluates a constant, so that only the rounding to a double counts
SMALLEST = math.ulp(0.0)  # stands for a number that underflows, since an entry of 0 counts as exact


def nearest_double(value: Any, name: str) -> tuple[float | complex, bool] | None:
    """The double nearest to a number, and whether a certificate must allow for the difference. None for no number.

    Every certificate covers the doubles and their shortest decimals, so 1/10 needs no allowance, but 1/3 does.
    """
    if _is_symbolic(value) and not (value.is_Rational or value.is_Float):
        return _evaluated(value, name), True
    if isinstance(value, bool) or not (isinstance(value, numbers.Complex | Decimal) or _is_symbolic(value)):
        return None
    if isinstance(value, numbers.Complex) and not isinstance(value, numbers.Real):
        return complex(value), False
    if isinstance(value, Decimal) and not value.is_finite():
        return (math.nan if value.is_nan() else float(value)), False
    try:
        double = float(value)
    except OverflowError:
        raise InputError(f"{name} is too large a number") from None
    if not math.isfinite(double):
        return double, False
    if double == 0 and bool(value):
        return SMALLEST, True
    if isinstance(value, Decimal):
        return double, value != Decimal(repr(double))
    if isinstance(value, numbers.Rational):
        return double, Fraction(int(value.numerator), int(value.denominator)) != Fraction(repr(double))
    return double, bool(abs(value - double) > 0)


def _is_symbolic(value: Any) -> bool:
    return "sympy" in sys.modules and isinstance(value, sys.modules["sympy"].Expr)


def _evaluated(constant: Any, name: str) -> complex:
    if constant.free_symbols:
        raise InputError(f"{name} is {quoted(constant)}, not a number; substitute values for its symbols")
    with suppress(ArithmeticError, TypeError, ValueError):
        result = constant.evalf(DIGITS, strict=True)
        if result.is_finite:
            return complex(result) or (0 if result.is_zero else SMALLEST)
    raise InputError(f"{name} is {quoted(constant)}, which SymPy cannot evaluate to a finite number; simplify it")
