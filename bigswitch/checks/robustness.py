"""The robustness margin `drift`: the largest error ε in every step's matrix under which a schedule stays stable.

Take any functions V_t = |R_t x|² along the period, and any reserves c_t > 0. Let g_t bound
|R_{t+1} A x|² + c_t² |x|² by g_t V_t, for every vertex A of the step t. If the matrix is off by ε in
the 2-norm, then by the Cauchy-Schwarz inequality

    V_{t+1}  ≤  (|R_{t+1} A x| + ε ‖R_{t+1}‖ |x|)²  ≤  (1 + ε² ‖R_{t+1}‖² / c_t²) g_t V_t

So the schedule is stable for every ε at which the product of these factors is below 1.
"""

import math
from collections.abc import Callable

import numpy as np

from bigswitch.linear.periodic_bounds import PeriodicFunctions, PeriodicSystem, decays, step_weights
from bigswitch.linear.quadratic_bounds import switch_weights, usable
from bigswitch.model.graph import MARGIN, Floats, Graph, Ints, Modes

LOG_DRIFTS = (-700.0, 700.0)  # the range of ln ε that is searched: nearly all that doubles hold
HALVINGS = 32  # of that range, which leaves ε accurate to about seven digits


def drift_by_steps(system: PeriodicSystem, functions: PeriodicFunctions) -> float:
    """The margin that these functions and reserves prove; 0 if they prove none."""
    weights = step_weights(system, functions)
    if not decays(weights, len(weights)) or not (functions.reserve > 0).all():
        return 0.0
    following = np.roll(functions.factors, -1, axis=0)
    sensitivity = _log_squared_norm(following) - 2 * np.log(functions.reserve)

    def is_stable(log_drift: float) -> bool:
        return decays(np.append(weights, np.logaddexp(0, 2 * log_drift + sensitivity)), len(weights))

    return largest_drift(is_stable)


def drift_of_factors(system: PeriodicSystem, factors: Floats, weights: Floats) -> float:
    """The margin that is proved when half of the decay per period is held in reserve, evenly over the steps.

    `weights` are the `step_weights` of the factors without a reserve, and their sum must be negative.
    """
    share = math.sqrt(math.expm1(-float(weights.mean()) / 2))
    reserve = np.exp((weights - _log_squared_inverse_norm(factors)) / 2) * share
    return drift_by_steps(system, PeriodicFunctions(factors, reserve))


def drift_by_modes(graph: Graph, cycle: Modes, dwell: Ints, gamma: float) -> float:
    """The margin that the modes' own Lyapunov functions prove for a contractive cycle, however long its stays.

    An error of ε raises √λ by at most ε ‖R‖ ‖R⁻¹‖. Rounding is under a millionth of a contractive gamma.
    """
    R = graph.matrices(cycle, "R")
    if R is None or not usable(R).all():
        return 0.0
    sensitivity = (_log_squared_norm(R) + _log_squared_inverse_norm(R) - graph.stays(cycle).weight) / 2

    def is_stable(log_drift: float) -> bool:
        return bool(2 * (dwell * np.logaddexp(0, log_drift + sensitivity)).sum() < -gamma * (1 - 1e-6))

    return largest_drift(is_stable)


def largest_drift(is_stable: Callable[[float], bool]) -> float:
    """The largest ε for which `is_stable(ln ε)` holds, by bisection; 0 if there is none."""
    low, high = LOG_DRIFTS
    for _ in range(HALVINGS):
        middle = (low + high) / 2
        low, high = (middle, high) if is_stable(middle) else (low, middle)
    return 0.0 if low == LOG_DRIFTS[0] else math.exp(low) * (1 - MARGIN)


def _log_squared_norm(factors: Floats) -> Floats:
    """Upper bounds on 2 ln ‖R‖, which is the weight of a switch from the factor I to R."""
    return switch_weights(np.broadcast_to(np.eye(factors.shape[-1]), factors.shape), factors)


def _log_squared_inverse_norm(factors: Floats) -> Floats:
    """Upper bounds on 2 ln ‖R⁻¹‖, which is the weight of a switch from the factor R to I."""
    return switch_weights(factors, np.broadcast_to(np.eye(factors.shape[-1]), factors.shape))
