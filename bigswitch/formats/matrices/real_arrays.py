"""Convert a user's value to an array of finite doubles, or say which entry is at fault.

Every matrix passes through `real_array`, whatever its source. It takes nested lists, dense and sparse arrays, and
numbers that are not doubles: fractions, decimals, long doubles and SymPy's constants. Rounding those changes the
system, so the entries that were rounded are reported, and certificates then allow for the error.
"""

import math
import numbers
import sys
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from typing import Any

import numpy as np

from bigswitch.model.graph import Floats
from bigswitch.support.errors import InputError, quoted

MAX_NUMBERS = 1 << 30  # in one array, which then takes 8 GiB
MAX_EXPANSION = 1100  # deflate cannot compress by more, so a file that declares more is damaged
_MAX_NESTING = 3  # a list of matrices is a list of lists of lists
_SYMPY_DIGITS = 40  # enough that only the final rounding to a double matters
_SMALLEST_DOUBLE = math.ulp(0.0)  # replaces a number that underflows, since an entry of 0 counts as exact


@dataclass(frozen=True)
class Unreadable:
    """A placeholder for a value that is not numbers, such as text in a structure. It is an error only if it is used.

    Attributes
    ----------
    cause
        The end of the error message, which follows the name of the variable.
    is_object
        Whether the value is a MATLAB object, such as a state-space model.
    contents
        What is known of the value: its text, or the list of a field that only some of the modes have.
    """

    cause: str
    is_object: bool = False
    contents: Any = None


def is_sequence(value: Any) -> bool:
    """Whether `value` is a list, a tuple, or an array with at least one dimension."""
    return isinstance(value, list | tuple | np.ndarray) and np.iterable(value)


def format_shape(shape: Sequence[int]) -> str:
    """A shape as text, such as "3 x 2"."""
    return " x ".join(map(str, shape))


def describe_size(array: Any) -> str:
    """The size of an array for a message: "3 x 2", or "a list of 6 numbers"."""
    return format_shape(array.shape) if array.ndim > 1 else f"a list of {array.size} numbers"


def check_size(shape: Sequence[int], name: str) -> None:
    """Raise if an array of this shape would be too large. Call it before allocating one."""
    if math.prod(max(side, 1) for side in shape) > MAX_NUMBERS:
        raise InputError(f"{name} is {quoted(format_shape(shape))}; the limit is {MAX_NUMBERS:,} numbers")


def real_array(value: Any, name: str, rounded: list[str] | None = None) -> Floats:
    """Convert `value` to an array of finite doubles. An error names the entry, such as matrices[2][0][1].

    The names of entries that are neither a double nor the shortest decimal of one, such as 1/3, are appended to
    `rounded`.
    """
    array = _numeric_array(value, name, 0, [] if rounded is None else rounded)
    if array.dtype.kind == "c":
        if array.imag.any():
            cure = "use the real form [[Re, -Im], [Im, Re]], which has the same rates"
            raise InputError(f"{name}{_first_index(array.imag != 0)} is complex; {cure}")
        array = array.real
    with np.errstate(all="ignore"):
        array = array.astype(float, copy=False)  # MATLAB saves whole numbers as uint8, whose products would wrap
    finite = np.isfinite(array)
    if not finite.all():
        raise InputError(f"{name}{_first_index(~finite)} is {array[~finite][0]}, not a finite number")
    return np.asarray(array)


def dwell_array(value: Any, name: str) -> Floats:
    """Like `real_array`, but for dwell limits, which may be infinite. JSON has no such number, so "inf" is read too."""

    def parse_infinities(item: Any, depth: int) -> Any:
        if isinstance(item, list | tuple) and depth < _MAX_NESTING:
            return [parse_infinities(part, depth + 1) for part in item]
        return math.inf if isinstance(item, str) and item.lower() in ("inf", "infinity") else item

    array = _numeric_array(parse_infinities(value, 0), name, 0, [])
    infinite = array == np.inf
    return np.where(infinite, np.inf, real_array(np.where(infinite, 0, array), name))


def _first_index(flags: Any) -> str:
    """The index of the first true flag as text, such as "[2][0]"."""
    return "".join(f"[{index}]" for index in np.unravel_index(flags.argmax(), flags.shape))


def _numeric_array(value: Any, name: str, depth: int, rounded: list[str]) -> Any:
    """Convert `value`, which lies inside `depth` lists, to an array of any numeric type.

    `np.array` is not enough: it would take "1" and true for numbers, and would not say which row is too short.
    """
    if isinstance(value, Unreadable):
        raise InputError(f"{name} {value.cause}")
    if isinstance(value, Mapping):
        fields = ", ".join(map(quoted, list(value)[:8])) or "nothing"
        cure = f"pick among its fields with --variable: it holds {fields}"
        raise InputError(f"{name} is a structure, not numbers; {cure}")
    if hasattr(value, "toarray"):  # a sparse matrix
        check_size(value.shape, name)
        value = value.toarray()
    if hasattr(value, "__array__"):
        if np.ma.is_masked(value):
            raise InputError(f"{name} has masked entries")
        value = np.asarray(value)
        check_size(value.shape, name)
        if value.dtype.kind in "biufc":
            if value.dtype.char in "gG" and (value != value.astype(complex)).any():  # long doubles
                rounded.append(name)
            return value
        if value.dtype.kind != "O":
            raise InputError(f"{name} does not hold numbers")
        value = value.tolist()
    if isinstance(value, list | tuple):
        if depth == _MAX_NESTING:
            raise InputError(f"{name} must be a number, not a list")
        if set(map(type, value)) <= {float}:
            return np.array(value, float)
        items = [_numeric_array(item, f"{name}[{index}]", depth + 1, rounded) for index, item in enumerate(value)]
        for index, item in enumerate(items):
            if item.shape != items[0].shape:
                raise InputError(f"{name}[{index}] has {_contents(item)}, but {name}[0] has {_contents(items[0])}")
        check_size((len(items), *items[0].shape), name)
        return np.array(items)
    if type(value) is float or (type(value) is int and abs(value) < 2**53):
        return np.array(float(value))
    if isinstance(value, bool) or not (isinstance(value, numbers.Complex | Decimal) or _is_symbolic(value)):
        if depth == 0 and hasattr(value, "dt"):
            raise InputError(f"{name} is one system; give a list with one for each mode")
        shown = f"the text {quoted(value)}" if isinstance(value, str) else quoted(value)
        raise InputError(f"{name} must be a number or a list of them, not {'null' if value is None else shown}")
    double, is_rounded = _nearest_double(value, name)
    if is_rounded:
        rounded.append(name)
    return np.array(double)


def _contents(array: Any) -> str:
    return f"{format_shape(array.shape)} numbers" if array.ndim else "a lone number"


def _nearest_double(value: Any, name: str) -> tuple[float | complex, bool]:
    """The double nearest to a number, and whether a certificate must allow for the difference.

    Every certificate covers the doubles and their shortest decimals, so 1/10 needs no allowance, but 1/3 does.
    """
    if _is_symbolic(value) and not (value.is_Rational or value.is_Float):
        return _evaluate_symbolic(value, name), True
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
        return _SMALLEST_DOUBLE, True
    if isinstance(value, Decimal):
        return double, value != Decimal(repr(double))
    if isinstance(value, numbers.Rational):
        return double, Fraction(int(value.numerator), int(value.denominator)) != Fraction(repr(double))
    return double, bool(abs(value - double) > 0)


def _is_symbolic(value: Any) -> bool:
    """Whether `value` is a SymPy expression. It can only be one if the user has imported SymPy."""
    return "sympy" in sys.modules and isinstance(value, sys.modules["sympy"].Expr)


def _evaluate_symbolic(constant: Any, name: str) -> complex:
    """The value of a SymPy constant such as sqrt(2). It is 0 only if the constant is exactly 0."""
    if constant.free_symbols:
        raise InputError(f"{name} is {quoted(constant)}, not a number; substitute values for its symbols")
    with suppress(ArithmeticError, TypeError, ValueError):
        result = constant.evalf(_SYMPY_DIGITS, strict=True)
        if result.is_finite:
            return complex(result) or (0 if result.is_zero else _SMALLEST_DOUBLE)
    raise InputError(f"{name} is {quoted(constant)}, which SymPy cannot evaluate to a finite number; simplify it")
