"""The certificate `periodic`: a periodic quadratic Lyapunov function, for modes with polytopic uncertainty.

The caller proposes a function V_t = |R_t x|² for each step t of the period. If g_t bounds
V_{t+1}(A x) / V_t(x) for every vertex A of that step's polytope, then by convexity it does so for
the whole polytope. So if the product of the g_t is below 1, the state decays whichever matrix acts
at each step. That holds for any R_t, so nothing rests on how they were found.
"""

import math
from typing import Any

from bigswitch.checks.lyapunov_certificate import Finding, WeightedCycle
from bigswitch.model.graph import MARGIN

NOT_FOUND = "no functions along the schedule were found that decrease at every corner"


def check_periodic(cycle: WeightedCycle) -> Finding:
    """Test the proposed functions, and give the bound `upper` on the growth and the robustness margin `drift`.

    If the weights of the modes' own functions already have a negative sum, gamma, then the certificate
    `lyapunov` holds. This one is then not needed, and only takes `upper` from gamma.
    """
    if cycle.gamma.contractive:
        return Finding(False, "", _upper(cycle.gamma.log_rate_bound))
    from bigswitch.checks.robustness import drift_of_factors
    from bigswitch.linear import periodic_bounds

    dwell = periodic_bounds.dwell_in_period(cycle.modes, cycle.dwell)
    factors = cycle.propose(cycle.graph, cycle.modes, dwell) if cycle.propose else None
    if factors is None or len(factors) != dwell.sum():
        return Finding(False, "the period is too long to fit a function to each step", _upper(math.inf))
    system = periodic_bounds.periodic_system(cycle.graph, cycle.modes, dwell)
    weights = periodic_bounds.step_weights(system, periodic_bounds.PeriodicFunctions.of(factors))  # the ln g_t
    holds = periodic_bounds.decays(weights, period=len(weights))
    figures = _upper(float(weights.mean()) / 2 + MARGIN)  # halved, since V is the square of a norm
    if holds:
        figures["drift"] = drift_of_factors(system, factors, weights) or None
    return Finding(holds, "" if holds else NOT_FOUND, figures)


def _upper(log_rate: float) -> dict[str, Any]:
    """The bound on the growth of |x| a step, rounded up."""
    return {"upper": math.nextafter(math.exp(log_rate), math.inf) if log_rate < 700 else math.inf}
