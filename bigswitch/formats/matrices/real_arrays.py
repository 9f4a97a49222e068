"""What every source of matrices yields, and the one check that turns it into finite real
numbers."""

import math
import numbers
import sys
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from bigswitch.model.graph import Floats
from bigswitch.support.errors import InputError, quoted

MAX_NUMBERS = 1 << 30  # in one array
MAX_EXPANSION = 1100  # deflate cannot do better, so a file that claims more lies
NOTES = ("about", "source", "name", "title", "description", "comment", "comments", "note", "notes", "$schema")

Loaders = Mapping[str, Callable[[], Any]]


class Variables(NamedTuple):
    """Named arrays, structures, or lists of either. One that is not wanted is never loaded."""

    loaders: Loaders
    modes_last: bool = False
    squeezed: bool = False  # sides of length 1 may have been dropped


@dataclass(frozen=True)
class Unreadable:
    """Stands for a value that is a fault only if it is wanted, such as the text in a structure."""

    cause: str
    is_object: bool = False
    held: Any = None  # what is known of it: its text, or the values of the modes that have one


def in_memory(structure: Mapping[Any, Any]) -> Loaders:
    """The fields of a structure, without its notes and nulls."""
    keys = [key for key in structure if str(key).lower() not in NOTES and structure[key] is not None]
    return {str(key): partial(structure.__getitem__, key) for key in keys}


def check_count(shape: Sequence[int], name: str) -> None:
    if math.prod(max(side, 1) for side in shape) > MAX_NUMBERS:
        size = quoted(" x ".join(map(str, shape)))
        raise InputError(f"{name} is {size}; the limit is {MAX_NUMBERS:,} numbers")


def shape_of(array: Any) -> str:
    return " x ".join(map(str, array.shape)) if array.ndim > 1 else f"a list of {array.size} numbers"


def real_array(value: Any, name: str, rounded: list[str] | None = None) -> Floats:
    """`value` as doubles. A fault is named by its place, such as matrices[2][0][1].

    `rounded` gets the places of entries, such as 1/3, that are neither a double nor its shortest decimal.
    """
    array = _array(value, name, 0, [] if rounded is None else rounded)
    if array.dtype.kind == "c":
        if array.imag.any():
            cure = "use the real form [[Re, -Im], [Im, Re]], which has the same rates"
            raise InputError(f"{name}{_first(array.imag != 0)} is complex; {cure}")
        array = array.real
    with np.errstate(all="ignore"):
        # MATLAB saves whole numbers as uint8, whose products would wrap.
        array = array.astype(float, copy=False)
    if not (finite := np.isfinite(array)).all():
        raise InputError(f"{name}{_first(~finite)} is {array[~finite][0]}, not a finite number")
    return np.asarray(array)


def dwell_array(value: Any, name: str) -> Floats:
    """Dwell limits, among which inf is allowed. JSON has no such number, so there it is "inf"."""

    def spelled_out(item: Any, depth: int) -> Any:
        if isinstance(item, list | tuple) and depth < 3:
            return [spelled_out(part, depth + 1) for part in item]
        return math.inf if isinstance(item, str) and item.lower() in ("inf", "infinity") else item

    array = _array(spelled_out(value, 0), name, 0, [])
    endless = array == np.inf
    return np.where(endless, np.inf, real_array(np.where(endless, 0, array), name))


def _first(flags: Any) -> str:
    return "".join(f"[{index}]" for index in np.unravel_index(flags.argmax(), flags.shape))


def _array(value: Any, name: str, depth: int, rounded: list[str]) -> Any:
    """NumPy alone would take "1" and true for numbers, and not say which row is short."""
    if isinstance(value, Unreadable):
        raise InputError(f"{name} {value.cause}")
    if isinstance(value, Mapping):
        held = ", ".join(map(quoted, list(value)[:8])) or "nothing"
        cure = f"pick among its fields with --variable: it holds {held}"
        raise InputError(f"{name} is a structure, not numbers; {cure}")
    if hasattr(value, "toarray"):
        check_count(value.shape, name)
        value = value.toarray()
    if hasattr(value, "__array__"):
        if np.ma.is_masked(value):
            raise InputError(f"{name} has masked entries")
        value = np.asarray(value)
        check_count(value.shape, name)
        if value.dtype.kind in "biufc":
            if value.dtype.char in "gG" and (value != value.astype(complex)).any():  # long doubles
                rounded.append(name)
            return value
        if value.dtype.kind != "O":
            raise InputError(f"{name} does not hold numbers")
        value = value.tolist()
    if isinstance(value, list | tuple):
        if depth == 3:
            raise InputError(f"{name} must be a number, not a list")
        if set(map(type, value)) <= {float}:
            return np.array(value, float)
        items = [_array(item, f"{name}[{index}]", depth + 1, rounded) for index, item in enumerate(value)]
        for index, item in enumerate(items):
            if item.shape != items[0].shape:
                raise InputError(f"{name}[{index}] has {_size(item)}, but {name}[0] has {_size(items[0])}")
        check_count((len(items), *items[0].shape), name)
        return np.array(items)
    if type(value) is float or (type(value) is int and abs(value) < 2**53):
        return np.array(float(value))
    nearest = nearest_double(value, name)
    if nearest is None:
        if depth == 0 and hasattr(value, "dt"):
            raise InputError(f"{name} is one system; give a list with one for each mode")
        raise InputError(f"{name} must be a number or a list of them, not {_described(value)}")
    double, differs = nearest
    if differs:
        rounded.append(name)
    return np.array(double)


def _size(array: Any) -> str:
    return "a lone number" if not array.ndim else f"{' x '.join(map(str, array.shape))} numbers"


def _described(value: Any) -> str:
    if value is None:
        return "null"
    return f"the text {quoted(value)}" if isinstance(value, str) else quoted(value)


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
