"""Midpoint-radius interval arithmetic, also called ball arithmetic, on stacks of matrices.

A ball is a centre and a proved bound on the error of each entry. Balls carry their scale apart, so a
long product neither overflows nor underflows. The same code runs on doubles, and on `decimal`
numbers of any precision.
"""

import decimal
import math
from collections.abc import Callable
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bigswitch.linear.matrix_stacks import EPSILON, stack, times
from bigswitch.model.graph import Flags, Floats, Ints


class Ball(NamedTuple):
    """Matrices that lie within `radius` of `centre`, entry by entry, once divided by base ** `exponent`.

    The radius includes d extra roundings of the centre, which cover the rounding of the next product.
    `guess` is the centre again, with a scale of its own. It serves only for estimates: in a long
    product the radius can grow so large that the centre, which shares its scale, underflows.
    """

    centre: NDArray[Any]
    radius: NDArray[Any]
    exponent: Floats
    guess: NDArray[Any]
    guess_exponent: Floats

    def take(self, places: Ints) -> "Ball":
        return Ball(*(part.take(places, -1) for part in self))

    def joined(self, other: "Ball") -> "Ball":
        return Ball(*(np.concatenate(parts, -1) for parts in zip(self, other, strict=True)))


class Doubles:
    """Ball arithmetic on doubles. Scaling by a power of the base is exact but for underflow, which `floor` covers."""

    log_base = math.log(2)

    def __init__(self, dimension: int) -> None:
        # Twice what a sum of d products and a few more steps can lose.
        self.rounding: Any = (dimension + 4) * EPSILON
        self.floor: Any = 2.0**-480  # so large that even a product of two radii does not underflow

    def numbers(self, matrices: Floats) -> NDArray[Any]:
        return matrices

    def exponents(self, sizes: NDArray[Any]) -> Ints:
        return np.asarray(np.frexp(sizes)[1])

    def scaled(self, matrices: NDArray[Any], exponents: Ints) -> NDArray[Any]:
        return np.asarray(np.ldexp(matrices, -exponents))

    def log(self, size: Any) -> float:
        """The logarithm. A NaN, which comes from an overflow, gives NaN and not -inf, so that it bounds nothing."""
        return -math.inf if size <= 0 else math.log(size)

    def ball(self, matrices: Floats, error: Floats | None) -> Ball:
        """The balls around an (n, d, d) array, whose entries are off by at most `error`."""
        centre, zero = self.numbers(stack(matrices)), np.zeros(len(matrices))
        radius = centre * 0 if error is None else self.numbers(stack(error))
        return self._normalised(Ball(centre, radius, zero, centre, zero))

    def product(self, later: Ball, earlier: Ball) -> Ball:
        from_earlier = times(abs(later.centre), earlier.radius)
        from_later = times(later.radius, abs(earlier.centre) + earlier.radius)
        product = Ball(
            centre=times(later.centre, earlier.centre),
            radius=from_earlier + from_later,
            exponent=later.exponent + earlier.exponent,
            guess=times(later.guess, earlier.guess),
            guess_exponent=later.guess_exponent + earlier.guess_exponent,
        )
        return self._normalised(product)

    def _normalised(self, ball: Ball) -> Ball:
        """Scale the largest entries to about 1, and widen the radius for the next product."""
        shift = self.exponents((abs(ball.centre) + ball.radius).max(axis=(0, 1)))
        guess_shift = self.exponents(abs(ball.guess).max(axis=(0, 1)))
        centre, radius = self.scaled(ball.centre, shift), self.scaled(ball.radius, shift)
        radius += (abs(centre) + radius) * self.rounding + self.floor
        guess = self.scaled(ball.guess, guess_shift)
        return Ball(centre, radius, ball.exponent + shift, guess, ball.guess_exponent + guess_shift)


class Decimals(Doubles):
    """The same on arrays of `Decimal`, under a context with `digits` digits."""

    log_base = math.log(10)

    def __init__(self, dimension: int, digits: int, read: Callable[[float], Decimal]) -> None:
        self.read = read
        self.rounding = Decimal(dimension + 4).scaleb(1 - digits)
        self.floor = Decimal(1).scaleb(decimal.MIN_EMIN // 3)

    def numbers(self, matrices: Floats) -> NDArray[Any]:
        return np.asarray(np.frompyfunc(self.read, 1, 1)(matrices))

    def exponents(self, sizes: NDArray[Any]) -> Ints:
        return np.array([size.adjusted() + 1 if size else 0 for size in sizes])

    def scaled(self, matrices: NDArray[Any], exponents: Ints) -> NDArray[Any]:
        factors = [Decimal(1).scaleb(-exponent) for exponent in exponents.tolist()]
        return np.asarray(matrices * np.array(factors))

    def log(self, size: Any) -> float:
        if size <= 0:
            return -math.inf
        return math.log(size.scaleb(-size.adjusted())) + float(size.adjusted()) * self.log_base


def powers(base: Ball, steps: Ints, arithmetic: Doubles) -> Ball:
    """Raise each ball to its own power, by squaring and multiplying from the highest bit of its `steps` down."""
    power = Ball(*(part.copy() for part in base))
    for bit in reversed(range(int(steps.max()).bit_length() - 1)):
        begun = steps >> bit > 1
        odd = steps >> bit & 1 == 1
        power = _multiply_some(power, power, begun, arithmetic)
        power = _multiply_some(power, base, begun & odd, arithmetic)
    return power


def _multiply_some(ball: Ball, factor: Ball, chosen: Flags, arithmetic: Doubles) -> Ball:
    """Multiply the `chosen` balls by their factors, and leave the others. This may overwrite `ball`."""
    if chosen.all():
        return arithmetic.product(ball, factor)
    if chosen.any():
        places = np.flatnonzero(chosen)
        products = arithmetic.product(ball.take(places), factor.take(places))
        for part, values in zip(ball, products, strict=True):
            part[..., places] = values
    return ball


def chain(ball: Ball, arithmetic: Doubles) -> Ball:
    """The product of a stack, with later matrices on the left. Multiplying in pairs keeps the radius small."""
    while (count := len(ball.exponent)) > 1:
        later = ball.take(np.arange(1, count, 2))
        earlier = ball.take(np.arange(0, count - 1, 2))
        pairs = arithmetic.product(later, earlier)
        ball = pairs.joined(ball.take(np.array([count - 1]))) if count % 2 else pairs
    return ball


def near_diagonal(product: Ball, arithmetic: Doubles) -> Ball | None:
    """The similar matrix V⁻¹ M V, for computed eigenvectors V; None if they are too ill-conditioned.

    It is nearly block diagonal, so its radius grows far more slowly than that of M when it is squared.
    Any V would be sound. With X the computed inverse and e ≥ ‖I − X V‖, V⁻¹ = K X for a K within
    e / (1 − e) of I.
    """
    with np.errstate(all="ignore"):
        try:
            values, vectors = np.linalg.eig(product.guess[..., 0].astype(float))
            basis = np.where(values.imag < 0, vectors.imag, vectors.real)
            units = np.abs(basis).max(axis=1)
            inverse = np.linalg.inv(basis / units[:, None]) / units
        except np.linalg.LinAlgError:
            return None
        identity, size = np.eye(len(basis)), np.abs(inverse) @ np.abs(basis)
        residual = np.abs(identity - inverse @ basis) + (len(basis) + 4) * EPSILON * size
        e = 1.01 * residual.sum(axis=1).max()
    if not e < 0.5:
        return None
    similar = arithmetic.product(product, arithmetic.ball(basis[None], None))
    similar = arithmetic.product(arithmetic.ball(inverse[None], None), similar)
    correction = arithmetic.ball(identity[None], np.full((1, *identity.shape), 2 * e))
    return arithmetic.product(correction, similar)
