"""The margins of a certified schedule. `drift` is proved here; the other two are only computed.

Take any functions V_t = |R_t x|² along the period, and any c_t > 0. Let g_t bound
|R_{t+1} A x|² + c_t² |x|² by g_t V_t, for every corner A of the step t. If the matrix is off by ε,
then by the inequality of Cauchy and Schwarz

    V_{t+1}  ≤  (|R_{t+1} A x| + ε ‖R_{t+1}‖ |x|)²  ≤  (1 + ε² ‖R_{t+1}‖² / c_t²) g_t V_t

So the schedule survives every ε for which these factors multiply to less than 1.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from bigswitch.linear.approximate import gains, periodic_lyapunov
from bigswitch.linear.approximate.periodic_lyapunov import PeriodicFunctions, PeriodicSystem
from bigswitch.linear.matrix_stacks import batches
from bigswitch.linear.quadratic_bounds import mode_weights, switch_weights, usable
from bigswitch.model.graph import MARGIN, Floats, Graph, Ints, Modes
from bigswitch.model.polytopes import has_corners
from bigswitch.model.result import Verification

MOST_IN_STEPS = 1 << 15  # the period times d², for what needs a matrix for each step
MOST_IN_STAYS = 1 << 18  # the stays times d², for what needs one for each stay
LOG_DRIFTS = (-700.0, 700.0)
HALVINGS = 32


def with_margins(check: Verification, graph: Graph, cycle: Modes, dwell: Ints) -> Verification:
    """`check`, which is that of this cycle, with the margins that need matrices."""
    numbers = getattr(graph, "dimension", 0) ** 2
    if not check.ok or not 0 < len(cycle) * numbers <= MOST_IN_STAYS:
        return check
    assert check.gamma is not None
    drifts, overshoot = [0.0], math.inf
    if check.certificate == "lyapunov":
        drifts.append(drift_by_modes(graph, cycle, dwell, check.gamma))
    if has_corners(graph):  # a periodic certificate comes with its drift
        return replace(check, drift=check.drift or max(drifts) or None)
    assert check.spectral_bounds
    if len(cycle) == 1:  # every dwell gives the same signal
        dwell = np.ones(1, np.int64)
    if int(dwell.sum()) * numbers <= MOST_IN_STEPS:
        ring = periodic_lyapunov.periodic_system(graph, cycle, dwell)
        drifts.append(drift_by_steps(ring, _likeliest(ring, periodic_lyapunov.robust(ring, check.spectral_bounds[1]))))
        overshoot = gains.overshoot(ring.corners[:, 0])
    A, B, C = (graph.matrices(cycle, name) for name in "ABC")
    assert A is not None
    noise = gains.noise_gains(A[None], None if B is None else B[None], None if C is None else C[None], dwell[None])
    return replace(check, overshoot=_finite(overshoot), noise_gain=_finite(noise.item()), drift=max(drifts) or None)


def step_weights(ring: PeriodicSystem, functions: PeriodicFunctions) -> Floats:
    """Upper bounds on ln g_t, over all corners and their errors; inf if the functions cannot be used.

    g_t is the λ of a matrix of three blocks a side, which sends x to (0, A x, c_t x), under the
    factors R_t, R_{t+1} and I.
    """
    steps, corners, d, _ = ring.corners.shape
    if not usable(functions.factors).all() or not np.isfinite(functions.spare).all():
        return np.full(steps, np.inf)
    now, later, spare = slice(0, d), slice(d, 2 * d), slice(2 * d, None)
    following, weights = np.roll(functions.factors, -1, axis=0), np.full(steps, -np.inf)
    for cut in batches(steps, 3 * d):
        A, R, error = np.zeros((3, len(weights[cut]), 3 * d, 3 * d))
        R[:, now, now] = functions.factors[cut]
        R[:, later, later] = following[cut]
        R[:, spare, spare] = np.eye(d)
        A[:, spare, now] = functions.spare[cut, None, None] * np.eye(d)
        for corner in range(corners):
            A[:, later, now] = ring.corners[cut, corner]
            if ring.error is not None:
                error[:, later, now] = ring.error[cut, corner]
            weights[cut] = np.maximum(weights[cut], mode_weights(A, R, error))
    return weights


def falls(terms: Floats, period: int) -> bool:
    """Whether these logs of factors of V, over a period, prove that |x| falls by more than MARGIN a step."""
    return bool(np.isfinite(terms).all() and terms.sum() < -MARGIN * (2 * period + 1e-3 * np.abs(terms).sum()))


def drift_by_steps(ring: PeriodicSystem, functions: PeriodicFunctions) -> float:
    """The drift that functions along the schedule prove; 0 if none."""
    weights = step_weights(ring, functions)
    if not falls(weights, len(weights)) or not (functions.spare > 0).all():
        return 0.0
    following = np.roll(functions.factors, -1, axis=0)
    exposure = switch_weights(_identities(following), following) - 2 * np.log(functions.spare)
    return _largest(lambda log: falls(np.append(weights, np.logaddexp(0, 2 * log + exposure)), len(weights)))


def drift_by_modes(graph: Graph, cycle: Modes, dwell: Ints, gamma: float) -> float:
    """The drift that the modes' own functions prove for a contractive cycle, however long its stays.

    It raises the root of λ by at most ε ‖R‖ ‖R⁻¹‖. Rounding is under a millionth of a contractive gamma.
    """
    R = graph.matrices(cycle, "R")
    if R is None or not usable(R).all():
        return 0.0
    condition = switch_weights(_identities(R), R) + switch_weights(R, _identities(R))
    exposure = (condition - graph.stays(cycle).weight) / 2
    return _largest(lambda log: 2 * (dwell * np.logaddexp(0, log + exposure)).sum() < -gamma * (1 - 1e-6))


def _likeliest(ring: PeriodicSystem, proposals: list[PeriodicFunctions]) -> PeriodicFunctions:
    """The functions that promise most, if g_t is the same in every direction, as their equation makes it."""

    def promise(functions: PeriodicFunctions) -> float:
        following = np.roll(functions.factors, -1, axis=0)
        with np.errstate(all="ignore"):
            weights = np.log(((following @ ring.corners[:, 0]) ** 2).sum(axis=(1, 2)) + functions.spare**2 * d)
            exposure = -2 * np.log(functions.spare)
        if not np.isfinite(weights + exposure).all() or not usable(following).all():
            return 0.0
        exposure += 2 * np.log(np.linalg.norm(following, 2, axis=(1, 2)))
        return _largest(lambda log: (weights + np.logaddexp(0, 2 * log + exposure)).sum() < 0)

    d = ring.corners.shape[-1]
    return max(proposals, key=promise)


def _largest(survives: Callable[[float], bool]) -> float:
    """The largest drift whose log `survives`, by bisection; 0 if none does."""
    low, high = LOG_DRIFTS
    for _ in range(HALVINGS):
        middle = (low + high) / 2
        low, high = (middle, high) if survives(middle) else (low, middle)
    return 0.0 if low == LOG_DRIFTS[0] else math.exp(low) * (1 - MARGIN)


def _identities(like: Floats) -> Floats:
    return np.broadcast_to(np.eye(like.shape[-1]), like.shape)


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None
