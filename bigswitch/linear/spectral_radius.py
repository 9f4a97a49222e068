"""Proved bounds on the spectral rate ρ(M)^(1/T), where M is the monodromy matrix of a schedule of period T.

A computed eigenvalue proves nothing: a defective or ill-conditioned M moves it far, and a long
product can underflow or cancel. So M is formed in ball arithmetic, and then squared again and again.
As in Gelfand's formula, each power encloses the answer:

    |trace Mᵏ| / d  ≤  ρ(M)ᵏ  ≤  ‖Mᵏ‖

The right side proves stability, and the left side divergence. Where doubles leave the enclosure wide,
the same code runs again on `decimal` numbers, with more digits each time, while a budget lasts.

Each ball starts as wide as the stored error of its matrix. In doubles it also covers the decimals
that the user may have typed. With more digits it does not, so a verdict that needs those must hold
twice: for the doubles, and for the shortest decimals that give them.
"""

import decimal
import math
import sys
from collections.abc import Callable, Iterator
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from bigswitch.linear.ball_arithmetic import Ball, Decimals, Doubles, chain, near_diagonal, powers
from bigswitch.linear.matrix_stacks import batch_size, diagonal
from bigswitch.model.graph import MARGIN, Floats, Graph, Ints, Modes

SQUARINGS = 56  # after so many, the factor d between the two bounds is lost in rounding
SLACK = 2e-11  # in the log of the rate: more than the sums of exponents and the logarithms can lose to rounding
ACCURATE = 1e-6  # an enclosure of the rate this narrow needs no more digits
DIGITS = (60, 240, 960, 3840)  # the precisions that are tried in turn
# Budgets, in multiplications of short decimals, each of which takes about 0.1 µs:
WORK_FOR_VERDICT = 3e7  # while stability is open
WORK_FOR_DIGITS = 1e6  # merely to narrow the bounds
LIMIT = math.log1p(-MARGIN) - SLACK  # a log of the rate below this proves stability
FETCH = 1 << 20  # numbers read at a time


class Spectral(NamedTuple):
    """The rate is proved to lie between `low` and `high`. `stable` says that `high` is below 1 - MARGIN.

    `rate` is an estimate. If it would suggest a stability that was not proved, it is replaced by `high`.
    """

    rate: float
    stable: bool
    low: float
    high: float

    @property
    def bounds(self) -> tuple[float, float]:
        return self.low, self.high


class Enclosure(NamedTuple):
    """A lower bound, an estimate and an upper bound for the log of the rate."""

    low: float
    guess: float
    high: float

    def within(self, other: "Enclosure") -> "Enclosure":
        return Enclosure(max(self.low, other.low), self.guess, min(self.high, other.high))

    @property
    def undecided(self) -> bool:
        return self.low < LIMIT <= self.high

    @property
    def is_final(self) -> bool:
        """Whether more digits would be of no use."""
        accurate = self.high < math.log(ACCURATE) or self.high - self.low < ACCURATE
        on_the_limit = self.high - self.low < SLACK
        return (accurate and not self.undecided) or on_the_limit


def spectral_rate(graph: Graph, modes: Modes, dwell: Ints, ceiling: float = math.inf) -> Spectral:
    """The growth per step of the state under a cycle of at least one mode. The first mode acts first.

    `ceiling` is a bound on the log of the rate that has been proved in another way.
    """
    cycle = _LinearCycle(graph, modes, np.asarray(dwell, np.int64))
    rough = _enclose(cycle, Doubles(graph.dimension))
    rough = rough._replace(high=min(rough.high, ceiling))
    found = _refined(cycle, rough, Decimal.from_float)
    if found.high < LIMIT <= rough.high or rough.low <= 0 < found.low:  # the extra digits made a verdict
        as_typed = _refined(cycle, rough, _typed)
        found = Enclosure(min(found.low, as_typed.low), found.guess, max(found.high, as_typed.high))
    low, guess, high = found
    stable = high < LIMIT
    guess = min(max(guess, low), high)
    if not stable and guess < math.log1p(-MARGIN) and ceiling >= 0:
        guess = high + SLACK
    return Spectral(_exp(guess), stable, _exp(low - SLACK), _exp(high + SLACK))


class _LinearCycle(NamedTuple):
    graph: Graph
    modes: Modes
    dwell: Ints


def _typed(entry: float) -> Decimal:
    """The shortest decimal that gives this double, which is most likely what the user typed."""
    return Decimal(repr(entry))


def _exp(log: float) -> float:
    return math.exp(min(log, math.log(sys.float_info.max)))


def _refined(cycle: _LinearCycle, enclosure: Enclosure, read: Callable[[float], Decimal]) -> Enclosure:
    """Narrow an enclosure with ever more digits, for as long as that is needed and can be afforded."""
    dimension = cycle.graph.dimension
    products = 2 * float(np.log2(cycle.dwell).sum()) + len(cycle.modes) + SQUARINGS
    sampled = cycle.graph.matrices(cycle.modes[:1], "A_error") is not None
    for digits in DIGITS[:1] if sampled else DIGITS:  # no digits make the error of sampling smaller
        work = products * 3 * (dimension + 2) * dimension**2 * (digits / DIGITS[0]) ** 1.5
        affordable = WORK_FOR_VERDICT if enclosure.undecided else WORK_FOR_DIGITS
        if enclosure.is_final or work > affordable:
            break
        context = decimal.Context(digits, Emin=decimal.MIN_EMIN, Emax=decimal.MAX_EMAX, traps=[])
        with decimal.localcontext(context):
            finer = _enclose(cycle, Decimals(dimension, digits, read))
        enclosure = finer.within(enclosure)
    return enclosure


def _enclose(cycle: _LinearCycle, arithmetic: Doubles) -> Enclosure:
    """Enclose the rate in one arithmetic. If the result is wide, try again in a basis of eigenvectors."""
    product, period = _monodromy(cycle, arithmetic), float(cycle.dwell.sum())
    plain = _by_squaring(product, period, arithmetic)
    similar = None if plain.is_final else near_diagonal(product, arithmetic)
    if similar is None:
        return plain
    return plain.within(_by_squaring(similar, period, arithmetic))


def _monodromy(cycle: _LinearCycle, arithmetic: Doubles) -> Ball:
    """Multiply the batches in a balanced binary tree, as a binary counter would, since errors grow with its depth."""
    pending: list[Ball] = []
    for count, (matrices, error, steps) in enumerate(_batches(*cycle), 1):
        stays = powers(arithmetic.ball(matrices, error), steps, arithmetic)
        pending.append(chain(stays, arithmetic))
        trailing_zeros = (count & -count).bit_length() - 1
        for _ in range(trailing_zeros):
            pending.append(arithmetic.product(pending.pop(), pending.pop()))
    product = pending.pop()
    while pending:
        product = arithmetic.product(product, pending.pop())
    return product


def _by_squaring(power: Ball, period: float, arithmetic: Doubles) -> Enclosure:
    """The best bounds that the trace and the norm give, over the powers M, M², M⁴ and so on."""
    low, high = -math.inf, math.inf
    for _ in range(SQUARINGS):
        scale = float(power.exponent[0]) * arithmetic.log_base
        norm = (abs(power.centre) + power.radius).sum(axis=1).max()
        trace = abs(diagonal(power.centre).sum()) - diagonal(power.radius).sum()
        low = max(low, (arithmetic.log(trace / len(power.centre)) + scale) / period)
        high = min(high, (arithmetic.log(norm) + scale) / period)
        guess_scale = float(power.guess_exponent[0]) * arithmetic.log_base
        guess = (arithmetic.log(abs(power.guess).max()) + guess_scale) / period
        power, period = arithmetic.product(power, power), 2 * period
    return Enclosure(low, guess, high)


def _batches(graph: Graph, modes: Modes, dwell: Ints) -> Iterator[tuple[Floats, Floats | None, Ints]]:
    """The matrices, errors and dwells of a cycle, in batches. Each read spans several, which share store blocks."""
    size, fetch = batch_size(graph.dimension), max(1, FETCH // graph.dimension**2)
    for first in range(0, len(modes), fetch):
        fetched = slice(first, first + fetch)
        matrices, error = graph.matrices(modes[fetched]), graph.matrices(modes[fetched], "A_error")
        assert matrices is not None
        for at in range(0, len(matrices), size):
            cut = slice(at, at + size)
            yield matrices[cut], None if error is None else error[cut], dwell[fetched][cut]
