"""Quadratic functions along a schedule: V_t = |R_t x|², one for each step of the period.

For any r above the spectral rate, and any q_t > 0, the periodic Lyapunov equation

    r² P_t = A_tᵀ P_{t+1} A_t + q_t I

has a positive solution, and xᵀ P_t x falls by r² at every step. Nothing here is rigorous: these
are proposals, and `linear.periodic_bounds` bounds what they prove.
"""

import numpy as np

from bigswitch.linear.matrix_stacks import cholesky, stack, unstack
from bigswitch.linear.periodic_bounds import PeriodicFunctions, PeriodicSystem
from bigswitch.model.graph import Floats

DOUBLINGS = 64
SHARES = (0.95, 0.7, 0.5, 0.3, 0.1)  # of the gap between the spectral rate and 1
ROUNDS = 3


def decaying(ring: PeriodicSystem, rate: float) -> PeriodicFunctions:
    """Functions that fall by `rate`² a step at the mean of the corners. They hold NaN where doubles do not suffice."""
    steps = ring.corners.mean(axis=1)
    with np.errstate(all="ignore"):
        P = _solve(steps / rate, _identities(np.ones(len(steps)), steps))
    return PeriodicFunctions(unstack(cholesky(stack(P))), np.zeros(len(steps)))


def robust(ring: PeriodicSystem, spectral_rate: float) -> list[PeriodicFunctions]:
    """Functions that leave much room for drift, at several rates.

    A drift ε costs the step t about ε² ‖P_{t+1}‖ / q_t. The least sum of these has q_t² in proportion
    to ‖P_{t+1}‖ / ‖X_t‖, where X solves the dual equation under 1 / q, so the q are iterated to that.
    """
    steps, found = ring.corners.mean(axis=1), []
    gaps = [share * (1 - spectral_rate) for share in SHARES]
    while gaps[-1] * len(steps) > 2:  # a long period may owe its fast rate to a few steps, which drift spoils
        gaps.append(gaps[-1] / 4)
    with np.errstate(all="ignore"):
        for rate in 1 - np.array(gaps):
            scaled, q = steps / rate, np.ones(len(steps))
            P = _solve(scaled, _identities(q, steps))
            for _ in range(ROUNDS):
                X = _solve(scaled[::-1].mT, _identities(1 / q[::-1], steps))[::-1]  # X[t] is for the step t + 1
                q = np.sqrt(np.roll(_trace(P), -1)) / np.sqrt(np.roll(_trace(X), 1))
                P = _solve(scaled, _identities(q, steps))
            found.append(_functions(P, q * rate**2))
    return found


def _functions(P: Floats, q: Floats) -> PeriodicFunctions:
    """Each function is scaled to a trace of 1. That changes no product around the period."""
    size = _trace(P)
    return PeriodicFunctions(unstack(cholesky(stack(P / size[:, None, None]))), np.sqrt(q / np.roll(size, -1)))


def _solve(A: Floats, Q: Floats) -> Floats:
    """The periodic P_t = A_tᵀ P_{t+1} A_t + Q_t, by merging pairs of steps until one is left."""
    if len(A) == 1:
        return steady(A, Q)
    pairs = len(A) // 2 * 2
    first, second = slice(0, pairs, 2), slice(1, pairs, 2)
    merged_A = np.concatenate([A[second] @ A[first], A[pairs:]])
    merged_Q = np.concatenate([A[first].mT @ Q[second] @ A[first] + Q[first], Q[pairs:]])
    P = np.empty_like(Q)
    P[::2] = _solve(merged_A, merged_Q)
    P[second] = A[second].mT @ np.roll(P, -1, axis=0)[second] @ A[second] + Q[second]
    return P


def steady(A: Floats, Q: Floats) -> Floats:
    """P = Aᵀ P A + Q for each of a batch, by doubling. It is not finite where the powers of A do not die out."""
    for _ in range(DOUBLINGS):
        Q = Q + A.mT @ Q @ A
        A = A @ A
        if not (np.abs(A) > 1e-100).any():
            break
    gone = (np.abs(A) <= 1e-100).all(axis=(-2, -1), keepdims=True)
    return np.where(gone, Q, np.inf)


def _identities(sizes: Floats, like: Floats) -> Floats:
    return sizes[:, None, None] * np.eye(like.shape[-1])


def _trace(matrices: Floats) -> Floats:
    return np.asarray(np.trace(matrices, axis1=1, axis2=2))
