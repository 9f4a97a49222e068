"""Find the Lyapunov functions that a schedule's certificate and margins need, and hand them to the checkers.

This is outside the trusted core: a poor fit can lose a certificate or shrink a margin, but cannot
make a false one. The fits are imported inside the functions, because a design on weights needs none.
"""

import math
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from bigswitch.checks.schedules import check_schedule
from bigswitch.model.graph import Floats, Graph, Ints, Modes
from bigswitch.model.polytopes import corners_of
from bigswitch.model.result import Verification

if TYPE_CHECKING:
    from bigswitch.linear.periodic_bounds import PeriodicFunctions, PeriodicSystem

# Limits on the work, in numbers. Larger ones would cover longer schedules, and take longer.
MOST_IN_A_FIT = 1 << 16  # the period, times the most vertices of a mode, times d²
MOST_IN_STEPS = 1 << 15  # the period times d², for the margins that need a matrix for each step
MOST_IN_STAYS = 1 << 18  # the stays times d², for those that need one for each stay


def certify(graph: Graph, modes: Modes, dwell: Ints, lead: int) -> Verification:
    """Check a schedule, with functions fitted to it if its certificate needs them."""
    return check_schedule(graph, modes, dwell, lead, fit_periodic_factors)


def fit_periodic_factors(graph: Graph, cycle: Modes, dwell: Ints) -> Floats | None:
    """The best factors found for the steps of a cycle of polytopic modes; None if the period is too long.

    The fit starts from the modes' own factors, and minimises ever sharper smooth maxima. It gives up
    once smoothing can no longer be what keeps the bound from showing stability.
    """
    from bigswitch.linear.approximate import periodic_lyapunov
    from bigswitch.linear.periodic_bounds import PeriodicFunctions, periodic_system, step_weights

    numbers = int(dwell.sum()) * graph.dimension**2
    if numbers > MOST_IN_A_FIT or numbers * int(corners_of(graph, cycle).counts.max()) > MOST_IN_A_FIT:
        return None
    system = periodic_system(graph, cycle, dwell)
    own_factors = graph.matrices(cycle, "R")
    assert own_factors is not None

    def log_rate(factors: Floats) -> float:
        return float(step_weights(system, PeriodicFunctions.of(factors)).mean()) / 2

    factors = own_factors.repeat(dwell, axis=0)
    tried = [(log_rate(factors), factors)]
    smoothing_error = math.log(math.prod(system.corners.shape[1:3]))  # at most, at a sharpness of 1
    for sharpness in periodic_lyapunov.SHARPNESS:
        factors = periodic_lyapunov.refit(system.corners, factors, sharpness)
        rate = log_rate(factors)
        tried.append((rate, factors))
        if rate - smoothing_error / sharpness > 0:
            break
    return min(tried, key=lambda attempt: attempt[0])[1]


def with_margins(check: Verification, graph: Graph, cycle: Modes, dwell: Ints) -> Verification:
    """Add the margins that need matrices to the `check` of a cycle.

    The robustness margin is proved. The overshoot and the noise gain, a squared H2 norm, are only computed.
    """
    numbers = graph.dimension**2
    if not check.ok or not 0 < len(cycle) * numbers <= MOST_IN_STAYS:
        return check
    from bigswitch.checks.robustness import drift_by_modes, drift_by_steps
    from bigswitch.linear.approximate import gains, periodic_lyapunov
    from bigswitch.linear.periodic_bounds import dwell_in_period, periodic_system

    assert check.gamma is not None
    drift = drift_by_modes(graph, cycle, dwell, check.gamma) if check.certificate == "lyapunov" else check.drift or 0.0
    if check.spectral_bounds is None:  # the other margins need one matrix for each mode
        return replace(check, drift=drift or None)
    dwell = dwell_in_period(cycle, dwell)
    overshoot = math.inf
    if int(dwell.sum()) * numbers <= MOST_IN_STEPS:
        system = periodic_system(graph, cycle, dwell)
        proposals = periodic_lyapunov.robust_functions(system, check.spectral_bounds[1])
        best = max(proposals, key=lambda functions: _estimated_drift(system, functions))
        drift = max(drift, drift_by_steps(system, best))
        overshoot = gains.overshoot(system.corners[:, 0])
    A, B, C = (graph.matrices(cycle, name) for name in "ABC")
    assert A is not None
    noise = gains.noise_gains(A[None], None if B is None else B[None], None if C is None else C[None], dwell[None])
    return replace(check, overshoot=_if_finite(overshoot), noise_gain=_if_finite(noise.item()), drift=drift or None)


def _estimated_drift(system: "PeriodicSystem", functions: "PeriodicFunctions") -> float:
    """A quick estimate of `drift_by_steps`. It supposes that each function decays alike in all directions."""
    from bigswitch.checks.robustness import largest_drift
    from bigswitch.linear.quadratic_bounds import usable

    following = np.roll(functions.factors, -1, axis=0)
    with np.errstate(all="ignore"):
        carried = ((following @ system.corners[:, 0]) ** 2).sum(axis=(1, 2))
        weights = np.log(carried + functions.reserve**2 * following.shape[-1])
        sensitivity = -2 * np.log(functions.reserve)
    if not np.isfinite(weights + sensitivity).all() or not usable(following).all():
        return 0.0
    sensitivity += 2 * np.log(np.linalg.norm(following, 2, axis=(1, 2)))
    return largest_drift(lambda log_drift: (weights + np.logaddexp(0, 2 * log_drift + sensitivity)).sum() < 0)


def _if_finite(value: float) -> float | None:
    return value if math.isfinite(value) else None
