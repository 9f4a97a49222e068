"""The limits on sizes and values that hold everywhere, and the checks of arguments that many functions share."""

import math
import numbers
import re
from typing import Any

from bigswitch.support.errors import InputError, quoted

MAX_DWELL = 10**9
ENDLESS = 2**31 - 1  # stands for an infinite maximum dwell time: the mode may stay active for ever
MAX_WEIGHT = 1e100  # leaves room for any dwell and any sum, so that nothing overflows
MAX_LABEL_BYTES = 4096
MAX_INTEGER_LABEL = 10**15 - 1  # longer numbers stay text: JSON readers round them
MAX_DIMENSION = 1024
MAX_JSON_DEPTH = 32
MIN_MEMORY = 1 << 20
DEFAULT_MEMORY = "512M"


def whole(value: Any, name: str, least: int, most: int | None = None) -> int:
    """Return `value` as an int from `least` to `most`, or raise an InputError that calls it `name`.

    4.0 is accepted, while 4.5, True and "4" are not.
    """
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or value % 1 != 0:
        raise InputError(f"{name} must be a whole number, not {quoted(value)}")
    number = int(value)  # type: ignore[call-overload]
    if number < least or (most is not None and number > most):
        span = f"at least {least:,}" if most is None else f"from {least:,} to {most:,}"
        raise InputError(f"{name} must be {span}, not {quoted(number)}")
    return int(number)


def dwell_range(dwell: Any) -> tuple[int, int]:
    """Check the argument `dwell`, and return the minimum and maximum dwell time. A maximum of inf becomes ENDLESS."""
    try:
        low, high = dwell
    except (TypeError, ValueError):
        wanted = "two numbers, the minimum and the maximum"
        raise InputError(f"dwell must be {wanted}, not {quoted(dwell)}") from None
    low = whole(low, "the minimum dwell", 1, MAX_DWELL)
    if high in (math.inf, "inf"):
        return low, ENDLESS
    high = whole(high, "the maximum dwell", 1, MAX_DWELL)
    if low > high:
        raise InputError(f"the minimum dwell {low} is above the maximum dwell {high}")
    return low, high


def shown_dwell(longest: int) -> float:
    """Return a maximum dwell time as users write it, with `math.inf` for ENDLESS."""
    return math.inf if longest == ENDLESS else longest


def shown_limits(dwell: Any) -> tuple[int, float] | None:
    """Check the argument `dwell`, and return it in the form in which a result reports it."""
    if dwell is None:
        return None
    low, high = dwell_range(dwell)
    return low, shown_dwell(high)


def memory_bytes(memory: int | str) -> int:
    """Convert a size such as 512M, 1.5G or 2GiB to bytes. All units are powers of 1024."""
    match = re.fullmatch(r"\s*(\d{1,20}(?:\.\d+)?)\s*(?:([kmgt])i?)?b?\s*", str(memory).lower())
    if not match:
        raise InputError(f"memory must be a size such as 512M or 2G, not {quoted(memory)}")
    size = int(float(match[1]) * 1024 ** " kmgt".index(match[2] or " "))
    if size < MIN_MEMORY:
        raise InputError(f"memory must be at least 1M, not {quoted(memory)} bytes")
    return size
