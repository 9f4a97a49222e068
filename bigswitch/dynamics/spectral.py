"""The spectral rate ρ(M)^(1/T) of a schedule of linear modes, and a proof that it is below 1.

A computed eigenvalue proves nothing: a defective or ill-conditioned M moves it far, and a long product can underflow
or cancel. So M is formed as a *ball*, a centre with a bound on the error of each entry, and then squared again and
again. Each power encloses the answer:

    |trace Mᵏ| / d  ≤  ρ(M)ᵏ  ≤  ‖Mᵏ‖

Only the right side certifies. Where doubles leave the enclosure wide, the same code runs again on `decimal` numbers,
with more digits each time and no underflow, while a budget lasts.
"""

import decimal
import math
import sys
from collections.abc import Iterator
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bigswitch.dynamics.stacks import EPSILON, batch_size, diagonal, stack, times
from bigswitch.graph import MARGIN, Floats, Ints, Modes, WholeGraph

SQUARINGS = 56
SLACK = 2e-11  # in the log of the rate: more than the sums of exponents and the logarithms can lose to rounding
ACCURATE = 1e-6  # an enclosure of the rate this narrow needs no more digits
DIGITS = (60, 240, 960, 3840)
WORK_FOR_VERDICT, WORK_FOR_DIGITS = 3e7, 1e6  # multiplications of short decimals; each takes about 0.1 µs
FETCH = 1 << 20  # numbers read at a time


class Spectral(NamedTuple):
    """`stable` says that the rate is proved to be below 1 - MARGIN. Without a proof, `rate` is not below that."""

    rate: float
    stable: bool


class Ball(NamedTuple):
    """Matrices that lie within `radius` of `centre`, entry by entry, once divided by base ** `exponent`.

    The radius holds a spare d roundings of the centre, which pay for the next product. `guess` is the centre with a
    scale of its own: it stays accurate in a long product, where the radius, a worst case, would crowd it out.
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


class Enclosure(NamedTuple):
    """Logs of the rate."""

    low: float
    guess: float
    high: float


def spectral_rate(graph: WholeGraph, modes: Modes, dwell: Ints) -> Spectral:
    """The growth per step of the state under a cycle of at least one mode. The first mode acts first."""
    modes, dwell = np.asarray(modes, np.int64), np.asarray(dwell, np.int64)
    limit = math.log1p(-MARGIN) - SLACK
    low, guess, high = _enclose(graph, modes, dwell, Doubles(graph.dimension))
    products = 2 * float(np.log2(dwell).sum()) + len(modes) + SQUARINGS
    for digits in DIGITS:
        undecided = low < limit <= high
        work = products * 3 * (graph.dimension + 2) * graph.dimension**2 * (digits / DIGITS[0]) ** 1.5
        accurate = high < math.log(ACCURATE) or high - low < ACCURATE
        if (accurate and not undecided) or work > (WORK_FOR_VERDICT if undecided else WORK_FOR_DIGITS):
            break
        if high - low < SLACK:  # the rate is on the limit itself
            break
        with decimal.localcontext(decimal.Context(digits, Emin=decimal.MIN_EMIN, Emax=decimal.MAX_EMAX, traps=[])):
            finer = _enclose(graph, modes, dwell, Decimals(graph.dimension, digits))
        low, guess, high = max(low, finer.low), finer.guess, min(high, finer.high)
    stable, guess = high < limit, min(max(guess, low), high)
    if not stable and guess < math.log1p(-MARGIN):
        guess = high + SLACK
    return Spectral(math.exp(min(guess, math.log(sys.float_info.max))), stable)


class Doubles:
    """Ball arithmetic. Scaling by a power of the base is exact, but for underflow, which `floor` covers."""

    log_base = math.log(2)

    def __init__(self, dimension: int) -> None:
        self.rounding: Any = (dimension + 4) * EPSILON  # twice what a sum of d products and a few more steps can lose
        self.floor: Any = 2.0**-480  # so large that even a product of two radii does not underflow

    def numbers(self, matrices: Floats) -> NDArray[Any]:
        return matrices

    def exponents(self, sizes: NDArray[Any]) -> Ints:
        return np.asarray(np.frexp(sizes)[1])

    def scaled(self, matrices: NDArray[Any], exponents: Ints) -> NDArray[Any]:
        return np.asarray(np.ldexp(matrices, -exponents))

    def log(self, size: Any) -> float:
        return math.log(size) if size > 0 else -math.inf

    def exact(self, matrices: Floats) -> Ball:
        centre, zero = self.numbers(stack(matrices)), np.zeros(len(matrices))
        return self._tidy(Ball(centre, centre * 0, zero, centre, zero))

    def product(self, later: Ball, earlier: Ball) -> Ball:
        radius = times(abs(later.centre), earlier.radius) + times(later.radius, abs(earlier.centre) + earlier.radius)
        centre, guess = times(later.centre, earlier.centre), times(later.guess, earlier.guess)
        exponent, guess_exponent = later.exponent + earlier.exponent, later.guess_exponent + earlier.guess_exponent
        return self._tidy(Ball(centre, radius, exponent, guess, guess_exponent))

    def _tidy(self, ball: Ball) -> Ball:
        shift = self.exponents((abs(ball.centre) + ball.radius).max(axis=(0, 1)))
        guess_shift = self.exponents(abs(ball.guess).max(axis=(0, 1)))
        centre, radius = self.scaled(ball.centre, shift), self.scaled(ball.radius, shift)
        radius += (abs(centre) + radius) * self.rounding + self.floor
        guess = self.scaled(ball.guess, guess_shift)
        return Ball(centre, radius, ball.exponent + shift, guess, ball.guess_exponent + guess_shift)


class Decimals(Doubles):
    """The same on arrays of `Decimal`, under a context with `digits` digits."""

    log_base = math.log(10)

    def __init__(self, dimension: int, digits: int) -> None:
        self.rounding = Decimal(dimension + 4).scaleb(1 - digits)
        self.floor = Decimal(1).scaleb(decimal.MIN_EMIN // 3)

    def numbers(self, matrices: Floats) -> NDArray[Any]:
        return np.asarray(np.frompyfunc(Decimal.from_float, 1, 1)(matrices))

    def exponents(self, sizes: NDArray[Any]) -> Ints:
        return np.array([size.adjusted() + 1 if size else 0 for size in sizes])

    def scaled(self, matrices: NDArray[Any], exponents: Ints) -> NDArray[Any]:
        return np.asarray(matrices * np.array([Decimal(1).scaleb(-exponent) for exponent in exponents.tolist()]))

    def log(self, size: Any) -> float:
        if size <= 0:
            return -math.inf
        return math.log(size.scaleb(-size.adjusted())) + float(size.adjusted()) * self.log_base


def _enclose(graph: WholeGraph, modes: Ints, dwell: Ints, arithmetic: Doubles) -> Enclosure:
    pending: list[Ball] = []  # products of equal numbers of batches are merged first: errors grow with the tree's depth
    for count, (matrices, steps) in enumerate(_batches(graph, modes, dwell), 1):
        pending.append(_chain(_powers(arithmetic.exact(matrices), steps, arithmetic), arithmetic))
        for _ in range((count & -count).bit_length() - 1):
            pending.append(arithmetic.product(pending.pop(), pending.pop()))
    power = pending.pop()
    while pending:
        power = arithmetic.product(power, pending.pop())

    low, high, period = -math.inf, math.inf, float(dwell.sum())
    for _ in range(SQUARINGS):
        scale = float(power.exponent[0]) * arithmetic.log_base
        norm = (abs(power.centre) + power.radius).sum(axis=1).max()
        trace = abs(diagonal(power.centre).sum()) - diagonal(power.radius).sum()
        low = max(low, (arithmetic.log(trace / graph.dimension) + scale) / period)
        high = min(high, (arithmetic.log(norm) + scale) / period)
        guess = (arithmetic.log(abs(power.guess).max()) + float(power.guess_exponent[0]) * arithmetic.log_base) / period
        power, period = arithmetic.product(power, power), 2 * period
    return Enclosure(low, guess, high)


def _batches(graph: WholeGraph, modes: Ints, dwell: Ints) -> Iterator[tuple[Floats, Ints]]:
    """Reads are larger than batches, because the modes of a long cycle share blocks of the store."""
    size, fetch = batch_size(graph.dimension), max(1, FETCH // graph.dimension**2)
    for first in range(0, len(modes), fetch):
        matrices, steps = graph.matrices(modes[first : first + fetch]), dwell[first : first + fetch]
        assert matrices is not None
        for at in range(0, len(matrices), size):
            yield matrices[at : at + size], steps[at : at + size]


def _powers(base: Ball, steps: Ints, arithmetic: Doubles) -> Ball:
    """Square and multiply, from the highest bit down. Each mode joins at its own highest bit."""
    power = Ball(*(part.copy() for part in base))
    for bit in reversed(range(int(steps.max()).bit_length() - 1)):
        begun = steps >> bit > 1
        for chosen, other in ((begun, power), (begun & (steps >> bit & 1 == 1), base)):
            if chosen.all():
                power = arithmetic.product(power, other)
            elif chosen.any():
                places = np.flatnonzero(chosen)
                for part, values in zip(power, arithmetic.product(power.take(places), other.take(places)), strict=True):
                    part[..., places] = values
    return power


def _chain(ball: Ball, arithmetic: Doubles) -> Ball:
    """The product of a stack, later matrices on the left, by pairs."""
    while (count := len(ball.exponent)) > 1:
        pairs = arithmetic.product(ball.take(np.arange(1, count, 2)), ball.take(np.arange(0, count - 1, 2)))
        ball = pairs.joined(ball.take(np.array([count - 1]))) if count % 2 else pairs
    return ball
