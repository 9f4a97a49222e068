"""Quadratic Lyapunov functions for a periodic system: V_t = |R_t x|², one for each step t of the period.

With one matrix for each step, they come from the discrete periodic Lyapunov equation

    r² P_t = A_tᵀ P_{t+1} A_t + q_t I,    where P_t = R_tᵀ R_t.

It has a positive definite solution for any r above the spectral rate and any q_t > 0, and then V
shrinks by the factor r² at every step. Where each step has a polytope of matrices, whose vertices
are the `corners`, there is no such equation, and `refit` improves given functions by L-BFGS.

Nothing here is rigorous. These are proposals, and `linear.periodic_bounds` bounds what they prove.
"""

import numpy as np

from bigswitch.linear.approximate import smooth_norms
from bigswitch.linear.approximate.scaled_products import TINY
from bigswitch.linear.matrix_stacks import cholesky, stack, unstack
from bigswitch.linear.periodic_bounds import PeriodicFunctions, PeriodicSystem
from bigswitch.linear.quadratic_bounds import usable
from bigswitch.model.graph import Floats

DOUBLINGS = 64  # 2^64 terms of the series suffice for any spectral radius that doubles can tell from 1
GAP_SHARES = (0.95, 0.7, 0.5, 0.3, 0.1)  # 1 - r, as shares of 1 - spectral rate. More: a finer choice, but slower
REWEIGHTINGS = 3  # of the q_t. Each costs two more equations, and gains less than the one before
SHARPNESS = (8, 64, 512, 4096)  # for successive calls of `refit`: a low one moves far, and a high one is accurate
EVALUATIONS = 60  # in one call of `refit`. More would tighten the bound, and slow the check of every schedule


def decaying_functions(system: PeriodicSystem, rate: float) -> PeriodicFunctions:
    """Functions that shrink by the factor `rate`² at every step, under the mean of that step's vertices.

    They hold NaN where double precision does not suffice.
    """
    A = system.corners.mean(axis=1)
    with np.errstate(all="ignore"):
        P = _solve_periodic(A / rate, np.ones(len(A)))
    return PeriodicFunctions.of(unstack(cholesky(stack(P))))


def robust_functions(system: PeriodicSystem, spectral_rate: float) -> list[PeriodicFunctions]:
    """Functions that promise a large robustness margin (`drift`): one proposal for each of several rates r.

    A perturbation of the size ε costs the step t about ε² ‖P_{t+1}‖ / q_t of its decay. The sum of
    these costs is least when q_t² is in proportion to ‖P_{t+1}‖ / ‖X_t‖, where X solves the dual
    equation with the weights 1 / q. A fixed-point iteration approaches those q.
    """
    A = system.corners.mean(axis=1)
    gaps = [share * (1 - spectral_rate) for share in GAP_SHARES]
    while gaps[-1] * len(A) > 2:  # a long period may owe its fast rate to a few steps, which a perturbation spoils
        gaps.append(gaps[-1] / 4)
    proposals = []
    with np.errstate(all="ignore"):
        for rate in 1 - np.array(gaps):
            scaled, q = A / rate, np.ones(len(A))
            P = _solve_periodic(scaled, q)
            for _ in range(REWEIGHTINGS):
                X = _solve_periodic(scaled[::-1].mT, 1 / q[::-1])[::-1]  # X[t] is for the step t + 1
                q = np.sqrt(np.roll(_trace(P), -1)) / np.sqrt(np.roll(_trace(X), 1))
                P = _solve_periodic(scaled, q)
            size = _trace(P)  # dividing each function by this changes no product around the period
            factors = unstack(cholesky(stack(P / size[:, None, None])))
            proposals.append(PeriodicFunctions(factors, reserve=np.sqrt(q * rate**2 / np.roll(size, -1))))
    return proposals


def refit(vertices: Floats, factors: Floats, sharpness: float) -> Floats:
    """Improve the factors R_t for a periodic system whose `vertices` have the shape (steps, vertices, d, d).

    L-BFGS minimises the sum over t of a log-sum-exp of the logs of the singular values of
    R_{t+1} A R_t⁻¹, over all vertices A of the step t. A norm is convex, so over a polytope it is
    greatest at a vertex. The given factors are returned if the new ones would be unusable.
    """

    def objective(parameters: Floats) -> tuple[float, Floats]:
        G = smooth_norms.moves_of(parameters, factors)
        G_inverse = np.asarray(np.linalg.inv(G), float)
        singular = smooth_norms.SingularValues(np.roll(G, -1, axis=0)[:, None] @ transformed @ G_inverse[:, None])
        log_norms = smooth_norms.log_sum_exp(singular.logs, sharpness, axis=(1, 2))
        left, right = singular.gradients(log_norms.terms / log_norms.total)
        gradient = np.roll(left.sum(axis=1), 1, axis=0) - right.sum(axis=1)  # G_t ends step t - 1, and begins step t
        value = float((log_norms.maximum + log_norms.excess).sum())
        return value, smooth_norms.parameter_gradient(gradient, G, G_inverse)

    size = smooth_norms.parameter_count(factors)
    with np.errstate(all="ignore"):
        transformed = np.roll(factors, -1, axis=0)[:, None] @ vertices @ np.linalg.inv(factors)[:, None]
        transformed /= np.abs(transformed).max(axis=(1, 2, 3), keepdims=True) + TINY
        try:
            best, _ = smooth_norms.minimise(objective, size, sharpness, EVALUATIONS, ftol=1e-4 / sharpness, gtol=1e-9)
        except np.linalg.LinAlgError:  # the entries overflowed
            return factors
        moved, _ = smooth_norms.apply_moves(smooth_norms.moves_of(best, factors), factors)
    return moved if usable(moved).all() else factors


def solve_lyapunov(A: Floats, Q: Floats) -> Floats:
    """Solve P = Aᵀ P A + Q for each of a batch, by Smith's doubling of the series Σ (Aᵏ)ᵀ Q Aᵏ.

    P is not finite where the powers of A do not die out.
    """
    for _ in range(DOUBLINGS):
        Q = Q + A.mT @ Q @ A
        A = A @ A
        if not (np.abs(A) > 1e-100).any():
            break
    converged = (np.abs(A) <= 1e-100).all(axis=(-2, -1), keepdims=True)
    return np.where(converged, Q, np.inf)


def _solve_periodic(A: Floats, q: Floats) -> Floats:
    """The periodic solution of P_t = A_tᵀ P_{t+1} A_t + q_t I."""
    return _cyclic_reduction(A, q[:, None, None] * np.eye(A.shape[-1]))


def _cyclic_reduction(A: Floats, Q: Floats) -> Floats:
    """Solve P_t = A_tᵀ P_{t+1} A_t + Q_t by merging pairs of steps, until only the monodromy matrix is left."""
    if len(A) == 1:
        return solve_lyapunov(A, Q)
    paired = len(A) // 2 * 2
    first, second = slice(0, paired, 2), slice(1, paired, 2)
    merged_A = np.concatenate([A[second] @ A[first], A[paired:]])
    merged_Q = np.concatenate([A[first].mT @ Q[second] @ A[first] + Q[first], Q[paired:]])
    P = np.empty_like(Q)
    P[::2] = _cyclic_reduction(merged_A, merged_Q)
    P[second] = A[second].mT @ np.roll(P, -1, axis=0)[second] @ A[second] + Q[second]
    return P


def _trace(matrices: Floats) -> Floats:
    return np.asarray(np.trace(matrices, axis1=1, axis2=2))
