"""Sample continuous-time modes by zero-order hold, with a proved bound on the error of every entry.

The exponential of [[A, B], [0, 0]] dt holds the sampled A and B in the same places. It is first
taken in doubles, for many modes at once: a Taylor series and repeated squaring, with a radius that
covers every rounding. That does for most modes. For badly scaled, stiff or fast ones the radius
comes out wide, and FLINT's ball arithmetic takes over with as many bits as it needs.

The bound holds for the given doubles, and also for the decimals that they were read from. Entries
such as 1/3 or √2 are neither, so `rounding_error` and `sampling_error` give wider bounds for those.
"""

import math
import operator
import threading
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from bigswitch.linear.matrix_stacks import EPSILON, diagonal, stack, times, unstack
from bigswitch.model.graph import Floats
from bigswitch.support.operating_system import around_fork

TERMS = 16  # of the series, for a matrix of norm 1/2 at most: the rest is below 1e-19
MOST_SQUARINGS = 20  # each at least doubles the radius, so doubles would not do beyond these
GOOD_ENOUGH = 1e-12  # doubles will do if the radius is at most this times d² times the largest entry
UNDERFLOW = 2.0**-500  # more than underflow can lose, and so large that a product of two radii does not underflow
BITS = (128, 256, 512, 1024, 2048, 4096, 8192)  # the precisions that FLINT tries in turn

_flint_lock = threading.Lock()  # keeps our own threads from changing each other's precision where there is no GIL
around_fork(before=_flint_lock.acquire, after=_flint_lock.release)


class Sampled(NamedTuple):
    """The true exp(A dt) is within `error` of `A`, entry by entry. An overflow leaves inf or NaN."""

    A: Floats
    B: Floats
    error: Floats


def sample(A: Floats, B: Floats, dt: float) -> Sampled:
    """Sample a batch of modes: A is (n, d, d), and B is (n, d, m) with m >= 0."""
    count, d, inputs = B.shape
    units = np.maximum(np.abs(B).max(axis=1, keepdims=True), 1e-300)  # a large B would cost A its accuracy
    blocks = np.zeros((count, d + inputs, d + inputs))
    with np.errstate(all="ignore"):
        blocks[:, :d, :d] = A * dt
        blocks[:, :d, d:] = B / units
        centre, radius = map(unstack, _exp_in_doubles(stack(blocks)))
        widest = radius[:, :d, :d].max(axis=(1, 2))
        largest = np.abs(centre[:, :d, :d]).max(axis=(1, 2))
        for mode in np.flatnonzero(~(widest / largest <= GOOD_ENOUGH * d**2)):
            centre[mode], radius[mode] = _exp_in_flint(A[mode], blocks[mode], dt)
        return Sampled(centre[:, :d, :d], centre[:, :d, d:] * units * dt, radius[:, :d, :d])


def _exp_in_doubles(X: Floats) -> tuple[Floats, Floats]:
    """The centre and radius of exp(Y), for every Y within three roundings of X. All three are stacks."""
    rounding = (len(X) + 4) * EPSILON  # twice what a sum of products and four more steps can lose
    possible = _reachable(X)  # elsewhere the exponential is exactly 0
    floor = UNDERFLOW * possible
    norm = np.abs(X).sum(axis=1).max(axis=0)
    squarings = np.clip(np.frexp(norm)[1] + 1, 0, MOST_SQUARINGS)
    X = np.ldexp(X, -squarings)
    size = np.abs(X)

    # Horner's rule. It starts from all later terms together, which are within 1 / TERMS of the identity.
    centre, radius = np.zeros_like(X), possible / TERMS
    diagonal(centre)[...] = 1
    for term in range(TERMS, 0, -1):
        radius = times(size, radius + rounding * np.abs(centre)) * ((1 + 2 * rounding) / term) + floor
        centre = times(X, centre) / term
        diagonal(centre)[...] += 1
        diagonal(radius)[...] += EPSILON

    for level in range(int(squarings.max())):
        size = np.abs(centre)
        wider = times(size, radius + rounding * size) + times(radius, size + radius)
        radius = np.where(level < squarings, wider * (1 + 2 * rounding) + floor, radius)
        centre = np.where(level < squarings, times(centre, centre), centre)
    return centre, np.where(norm < 2.0 ** (MOST_SQUARINGS - 1), radius, np.inf)


def _reachable(X: Floats) -> Floats:
    """1 where some power of X can have an entry, else 0."""
    pattern: Floats = (X != 0).astype(float)
    diagonal(pattern)[...] = 1
    for _ in range((len(X) - 1).bit_length()):
        pattern = np.minimum(times(pattern, pattern), 1)
    return pattern


def _exp_in_flint(A: Floats, block: Floats, dt: float) -> tuple[Floats, Floats]:
    """The centre and radius of one exponential, by FLINT. Its B comes from `block`, but A dt is formed anew."""
    from flint import arb, arb_mat

    def exponential(spelling: Callable[[float], float | str], bits: int) -> list[Any]:
        number, multiply = _with_precision(bits, arb), _with_precision(bits, operator.mul)
        matrix = arb_mat(np.nan_to_num(block).tolist())
        step = number(spelling(dt))
        for row, column in np.argwhere(A).tolist():
            matrix[row, column] = multiply(number(spelling(A.item(row, column))), step)
        return list(_with_precision(bits, arb_mat.exp)(matrix).entries())

    # In other units of the state a tiny entry is a large one, so an entry near 0 must be very near.
    sizes = np.log2(np.abs(A[A != 0]))
    exponent = -(100 + math.ceil(np.ptp(sizes) if len(sizes) else 0))
    with _flint_lock:
        negligible = _with_precision(BITS[0], operator.pow)(arb(2), exponent)
        for bits in BITS:
            binary = exponential(float, bits)
            if all(x.rel_accuracy_bits() > 60 or x.rad() < negligible for x in binary):
                break
        decimal = exponential(repr, bits)
        centre = [float(x.mid()) for x in binary]
        radius = _distances(centre, binary, decimal, bits)
    return np.reshape(centre, block.shape), np.reshape(radius, block.shape)


def _distances(centres: list[float], binary: list[Any], decimal: list[Any], bits: int) -> list[float]:
    """For each centre, a double no less than its distance to any point of its two balls."""
    from flint import arb

    subtract, size = _with_precision(bits, operator.sub), _with_precision(bits, arb.abs_upper)
    distances = []
    for centre, *balls in zip(centres, binary, decimal, strict=True):
        gaps = [size(subtract(ball, centre)) for ball in balls]
        widest = float(np.max([float(gap) for gap in gaps]))  # NumPy's max keeps a NaN
        exact = all(gap.is_zero() for gap in gaps)
        distances.append(0.0 if exact else math.nextafter(widest, math.inf))
    return distances


def _with_precision(bits: int, operation: Callable[..., Any]) -> Any:
    """`operation` at a precision that other threads can neither see nor change. It must be compiled code.

    python-flint has one precision for the whole process. Its wrapper sets that, calls the operation
    and restores it, all in compiled code that holds the GIL, so no other thread runs in between.
    A `with` block would let them run. Without a GIL, the balls are still valid at any precision.
    """
    from flint import ctx

    return ctx.workprec(bits)(operation)


def rounding_error(A: Floats) -> Floats:
    """Twice the distance from each entry to any number that rounds to it. An entry of 0 is exact."""
    return np.where(A == 0, 0.0, np.spacing(np.abs(A)))


def sampling_error(A: Floats, dt: float, sampled: Floats) -> Floats:
    """For one mode, how far `sampled` is from exp(A dt), for all numbers that round to A and dt.

    This is FLINT's ball arithmetic, which is sound at whatever precision the process has set.
    """
    from flint import arb, arb_mat

    step, radii = arb(dt, math.ulp(dt)), rounding_error(A)
    balls = [
        arb(entry, radius) * step for entry, radius in zip(A.ravel().tolist(), radii.ravel().tolist(), strict=True)
    ]
    exponential = arb_mat(len(A), len(A), balls).exp().entries()
    gaps = [(ball - centre).abs_upper() for ball, centre in zip(exponential, sampled.ravel().tolist(), strict=True)]
    bounds = [0.0 if gap.is_zero() else math.nextafter(float(gap), math.inf) for gap in gaps]
    return np.reshape(bounds, A.shape)
