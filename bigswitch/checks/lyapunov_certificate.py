"""The certificate `lyapunov`: the weights around the cycle have a negative sum, called gamma.

The weights are the logarithms of the factors by which multiple Lyapunov functions can grow, in a
step or at a switch. So one period multiplies V by at most exp(gamma). This file also defines what
every kind of certificate is given and returns, since the others build on gamma.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from bigswitch.model.graph import EXACT, MARGIN, Floats, Graph, Ints, Modes, are_whole

ProposeFactors = Callable[[Graph, Modes, Ints], Floats | None]
"""Given a cycle and its dwells, returns the factors of Lyapunov functions for a checker to test, or None."""


class Gamma(NamedTuple):
    """The sum of the weights around a cycle, how far below 0 it must be to count, and the steps of the cycle."""

    value: float
    margin: float
    period: int

    @property
    def contractive(self) -> bool:
        return self.value < -self.margin

    @property
    def log_rate_bound(self) -> float:
        """A bound on the log of the growth of |x| a step, if V is quadratic; inf unless the cycle is contractive."""
        return (self.value + self.margin) / (2 * self.period) if self.contractive else math.inf

    def drift(self, stays: int) -> float:
        """The robustness margin: how much every weight may rise before the cycle ceases to be contractive."""
        switches = stays if stays > 1 else 0
        return max(0.0, -self.value - 1.001 * self.margin) / (self.period + switches) * (1 - 2 * MARGIN)


class WeightedCycle(NamedTuple):
    """What the check of a certificate is given: a cycle whose switches are all allowed."""

    graph: Graph
    modes: Modes
    dwell: Ints
    gamma: Gamma
    propose: ProposeFactors | None


class Finding(NamedTuple):
    """What the check of a certificate returns. `figures` are fields of a `Verification`."""

    holds: bool
    failure: str  # for the report, in case no certificate holds
    figures: dict[str, Any]


def check_lyapunov(cycle: WeightedCycle) -> Finding:
    gamma = cycle.gamma
    reason = "negative only within rounding, by less than 1e-9 of its terms" if gamma.value < 0 else "not negative"
    figures = {"gamma": gamma.value, "gamma_per_step": gamma.value / gamma.period}
    if not cycle.graph.dimension:  # with matrices, the robustness margin is about their entries
        figures["drift"] = gamma.drift(len(cycle.modes))
    failure = f"gamma = {gamma.value:.6g} is {reason}, so these Lyapunov functions prove nothing"
    return Finding(gamma.contractive, failure, figures)


def gamma_of(dwell: Ints, mode_weights: Floats, switch_weights: Floats) -> Gamma:
    """Add up the weights of a cycle's stays and switches, with a single rounding."""
    period = int(dwell.sum())
    terms = np.concatenate([dwell * mode_weights, switch_weights])
    value, size = math.fsum(terms.data), math.fsum(np.abs(terms).data)
    underflow = (period + len(terms)) * math.ulp(0)  # near 0, rounding is not relative to size
    margin = MARGIN * size + underflow
    if -margin <= value < 0 and size < EXACT and are_whole(mode_weights) and are_whole(switch_weights):
        margin = 0.0  # nothing was rounded
    return Gamma(value, margin, period)
