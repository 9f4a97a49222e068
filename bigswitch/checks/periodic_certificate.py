"""The certificate `periodic`, for modes with corners.

Take any functions V_t = |R_t x|² along the period. If g_t bounds V_{t+1}(A x) / V_t(x) for every
corner A of the step t, it does so for their hull. So if the g_t multiply to less than 1, the state
decays whichever matrix acts at each step. Corners may alternate within a stay, so no step is skipped.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bigswitch.checks.robustness import drift_by_steps, falls, step_weights
from bigswitch.linear.approximate import polytopic_fit
from bigswitch.linear.approximate.periodic_lyapunov import PeriodicFunctions, PeriodicSystem
from bigswitch.linear.quadratic_bounds import switch_weights
from bigswitch.model.graph import Floats, Graph, Ints, Modes
from bigswitch.model.polytopes import corners_of

MOST_NUMBERS = 1 << 16  # the period, times the most corners of a mode, times d²


class Periodic(NamedTuple):
    """The factor R_t of each step, and upper bounds on ln g_t."""

    ring: PeriodicSystem
    factors: Floats
    weights: Floats

    @property
    def stable(self) -> bool:
        return falls(self.weights, len(self.weights))

    @property
    def log_rate(self) -> float:
        """Of the growth of |x| a step."""
        return float(self.weights.mean()) / 2

    def drift(self) -> float:
        """What stable functions prove when they spare half of their fall, evenly over the steps."""
        identities = np.broadcast_to(np.eye(self.factors.shape[1]), self.factors.shape)
        inverse_squared = switch_weights(self.factors, identities)
        spare = np.exp((self.weights - inverse_squared) / 2) * math.sqrt(math.expm1(-self.log_rate))
        return drift_by_steps(self.ring, PeriodicFunctions(self.factors, spare))


def periodic_functions(graph: Graph, cycle: Modes, dwell: Ints) -> Periodic | None:
    """The best functions found, stable or not; None if the period is too long.

    A stay without end has a period of one step. The fit gives up once it cannot reach stability.
    """
    if len(cycle) == 1:
        dwell = np.ones(1, np.int64)
    numbers = int(dwell.sum()) * graph.dimension**2
    corners = corners_of(graph, cycle) if numbers <= MOST_NUMBERS else None
    if not corners or numbers * int(corners.counts.max()) > MOST_NUMBERS:
        return None
    ring = PeriodicSystem(corners.padded().repeat(dwell, axis=0), None)
    own = graph.matrices(cycle, "R")
    assert own is not None
    tried = _tried(ring, own.repeat(dwell, axis=0))
    return min(tried, key=lambda found: found.log_rate)


def _tried(ring: PeriodicSystem, factors: Floats) -> Iterator[Periodic]:
    def weighed(factors: Floats) -> Periodic:
        return Periodic(ring, factors, step_weights(ring, PeriodicFunctions(factors, np.zeros(len(factors)))))

    yield weighed(factors)
    smoothed = math.log(math.prod(ring.corners.shape[1:3]))  # over the sharpness: the most that smoothing hides
    for sharpness in polytopic_fit.SHARPNESS:
        factors = polytopic_fit.refit(ring.corners, factors, sharpness)
        found = weighed(factors)
        yield found
        if found.log_rate - smoothed / sharpness > 0:
            return
