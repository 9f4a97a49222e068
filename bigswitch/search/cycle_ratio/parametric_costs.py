"""What a switch costs at a given rate, and sums that are rounded in a chosen direction.

With each term raised by MARGIN of its size, and the rate taken off every step, the cycles that beat
the rate are those of negative cost. Labels p with p(j) <= p(i) + cost(i, j) on every switch are
potentials, and rule those cycles out.
"""

from typing import Any, NamedTuple

import numpy as np

from bigswitch.model.graph import MARGIN, Floats, Ints
from bigswitch.support.kernels import inner

SHAVE = 4e-15  # our costs lie this much of their size below the true ones, and below the checker's
RAISE = MARGIN - SHAVE
FAR = 1e300  # beyond any label or cost, and yet safe to add
DOWN, UP = -1.0, 1.0

Index = int | np.integer[Any]  # an unsigned one spares Numba its test for negative indices


class Stays(NamedTuple):
    weight: Floats  # inf leaves a mode out
    limits: Ints  # the shortest and the longest dwell: a row for each mode, or one for all
    margin: float = RAISE  # by which share of its size each term is raised


class Frozen(NamedTuple):
    """Labels from earlier runs, which are taken off the costs exactly."""

    levels: Floats
    parts: Floats  # room for a cost and two labels of each level


@inner
def _step_cost(stays: Stays, i: Index, rate: float) -> float:
    weight: float = stays.weight[i]
    return weight + stays.margin * min(abs(weight), FAR) - (rate + SHAVE * abs(rate))


@inner
def _limits(stays: Stays, i: Index) -> tuple[float, float]:
    if len(stays.limits) > 1:
        return float(stays.limits[i, 0]), float(stays.limits[i, 1])
    return float(stays.limits[0, 0]), float(stays.limits[0, 1])


@inner
def best_dwell(stays: Stays, i: Index, rate: float) -> float:
    shortest, longest = _limits(stays, i)
    return longest if _step_cost(stays, i, rate) < 0 else shortest


@inner
def stay_cost(stays: Stays, i: Index, rate: float) -> float:
    """Of the best dwell; FAR for a mode that is left out."""
    shortest, longest = _limits(stays, i)
    step = _step_cost(stays, i, rate)
    return min(step * shortest, step * longest, FAR)


@inner
def cost(stay: float, weight: float, margin: float) -> float:
    """A weight of inf marks a spare place, and stays inf where the margin is 0."""
    return stay + (weight + margin * min(abs(weight), FAR))


@inner
def demand(label: float, weight: float, margin: float) -> float:
    """The least p(i) + stay that a switch to `label` allows; more, by the weight's rounding."""
    return label - (weight + (margin - 1e-15) * abs(weight))


@inner
def error(a: float, b: float, total: float) -> float:
    """Exactly a + b - total, for total the rounded sum."""
    taken = total - a
    return (a - (total - taken)) + (b - taken)


@inner
def add(a: float, b: float, toward: float) -> float:
    total = a + b
    if error(a, b, total) * toward > 0:
        return float(np.nextafter(total, toward * np.inf))
    return total


@inner
def reduced(price: float, frozen: Frozen | None, i: Index, j: Index, toward: float) -> float:
    """price + frozen(i) - frozen(j), formed exactly as parts that do not overlap, and then rounded.

    Where `frozen` is None, Numba compiles all this away.
    """
    if frozen is None:
        return price
    levels, parts = frozen
    parts[0] = price
    for k in range(1, len(parts)):
        carry = levels[k // 2, i] if k % 2 else -levels[k // 2 - 1, j]
        for lower in range(k):
            total = carry + parts[lower]
            parts[lower] = error(carry, parts[lower], total)
            carry = total
        parts[k] = carry
    price = 0.0
    for part in parts:
        price = add(price, part, toward)
    return price


# The places in `Best.rates`.
REACHED = 0  # the gamma per step of the cycle; without one, the rate to beat
AIM = 1  # the rate in the costs. It is REACHED, but for a probe below that
TIMED_AT = 2  # the rate against which the cycle's dwells are the best


class Best(NamedTuple):
    """In arrays, so that kernels can change it."""

    rates: Floats
    length: Ints  # one number; 0 while there is no cycle
    modes: Ints
    first_will_do: bool


@inner
def propose(best: Best, stays: Stays, cycle: Ints, via: Floats) -> bool:
    """Keep the cycle if it is better. For each of its modes, `via` holds a weight of one switch."""
    rates, improved = best.rates, False
    while not (improved and best.first_will_do):
        rate = _gamma_per_step(stays, cycle, via, rates[REACHED])
        if not rate < rates[REACHED]:
            break
        rates[TIMED_AT] = rates[REACHED]
        rates[REACHED] = rate
        improved = True
    if improved:
        rates[AIM] = min(rates[AIM], rates[REACHED])
        best.length[0] = len(cycle)
        for k in range(len(cycle)):
            best.modes[k] = cycle[k]
    return improved


@inner
def _gamma_per_step(stays: Stays, cycle: Ints, via: Floats, rate: float) -> float:
    """With the dwells that do best against `rate`; never below what the checker will compute.

    A gamma that is negative only within the margin counts as 0, or it could hide a contractive cycle.
    """
    gamma = lost = size = period = 0.0
    for mode in cycle:
        dwell = best_dwell(stays, mode, rate)
        period += dwell
        for term in (dwell * stays.weight[mode], via[mode]):
            total = gamma + term
            lost += error(gamma, term, total)
            size += abs(term)
            gamma = total
    gamma += lost
    if stays.margin and -MARGIN * size <= gamma <= 0:
        return 0.0
    return (gamma + 1e-15 * abs(gamma) + 1e-22 * size) / period
