"""Quadratic functions for modes with corners. A norm is convex, so over a hull it is greatest at a corner."""

import numpy as np

from bigswitch.linear.approximate.descent_steps import log_radius
from bigswitch.linear.matrix_stacks import batches, log_norm, rescaled, stack, times, triangular_inverse
from bigswitch.linear.quadratic_bounds import hull_weights as hull_weights  # FORWARD
from bigswitch.linear.quadratic_bounds import usable
from bigswitch.model.graph import Floats
from bigswitch.model.polytopes import Corners

SHARPNESS = (8, 64, 512, 4096)
EVALUATIONS = 60  # at each sharpness
LONGEST_MOVE = 8.0  # of an entry of G, or of the log of one on its diagonal


def worst_corners(corners: Corners, R: Floats) -> Floats:
    """The corner of each mode with about the greatest λ, under the factor of the mode or one for all."""
    owners, sizes = corners.owners % len(R), []
    for cut in batches(*corners.matrices.shape[:2]):
        factors = stack(R[owners[cut]])
        matrices, scale = rescaled(stack(corners.matrices[cut]))
        similar, further = rescaled(times(times(factors, matrices), triangular_inverse(factors)))
        sizes.append(log_norm(similar) + scale + further)
    return np.asarray(corners.matrices[corners.greatest(np.concatenate(sizes))])


def least_stable(corners: Corners) -> Floats:
    """The corner of each mode with about the greatest spectral radius."""
    radii = [log_radius(corners.matrices[cut], 12) for cut in batches(*corners.matrices.shape[:2])]
    return np.asarray(corners.matrices[corners.greatest(np.concatenate(radii))])


def refit(corners: Floats, factors: Floats, sharpness: float) -> Floats:
    """Better factors along a ring of (steps, corners, d, d). This is a proposal, and proves nothing.

    Each R_t moves to G_t R_t, by L-BFGS on the sum over t of a smooth maximum of the logs of the
    singular values of R_{t+1} A R_t⁻¹, over all corners A. That is geodesically convex in the RᵀR.
    """
    from scipy.optimize import minimize

    steps, d, _ = factors.shape
    rows, columns = np.triu_indices(d)
    diagonal, unit = np.arange(d), min(0.3, 3 / sharpness**0.5)

    def moves(x: Floats) -> Floats:
        G = np.zeros_like(factors)
        G[:, rows, columns] = (x * unit).reshape(steps, -1).clip(-LONGEST_MOVE, LONGEST_MOVE)
        G[:, diagonal, diagonal] = np.exp(G[:, diagonal, diagonal])
        return G

    def objective(x: Floats) -> tuple[float, Floats]:
        G = moves(x)
        inverse = np.linalg.inv(G)
        M = np.roll(G, -1, axis=0)[:, None] @ seen @ inverse[:, None]
        squares, right = np.linalg.eigh(M.mT @ M)
        squares = np.maximum(squares, 1e-200)
        logs = np.log(squares) / 2
        top = logs.max(axis=(1, 2), keepdims=True)
        shares = np.exp(sharpness * (logs - top))
        total = shares.sum(axis=(1, 2), keepdims=True)
        right *= np.sqrt(shares / total)[..., None, :]
        left = M @ right / np.sqrt(squares)[..., None, :]
        pull = np.roll((left @ left.mT).sum(axis=1), 1, axis=0) - (right @ right.mT).sum(axis=1)
        slope = pull @ inverse.mT
        slope[:, diagonal, diagonal] *= G[:, diagonal, diagonal]
        return float((top + np.log(total) / sharpness).sum()), slope[:, rows, columns].ravel() * unit

    with np.errstate(all="ignore"):
        seen = np.roll(factors, -1, axis=0)[:, None] @ corners @ np.linalg.inv(factors)[:, None]
        seen /= np.abs(seen).max(axis=(1, 2, 3), keepdims=True) + 1e-300
        options = {"maxfun": EVALUATIONS, "maxiter": EVALUATIONS, "ftol": 1e-4 / sharpness, "gtol": 1e-9}
        try:
            best = minimize(objective, np.zeros(steps * len(rows)), jac=True, method="L-BFGS-B", options=options)
        except np.linalg.LinAlgError:  # the entries overflowed
            return factors
        moved = np.triu(moves(best.x) @ factors)
        moved /= np.exp(np.log(moved[:, diagonal, diagonal]).mean(axis=1))[:, None, None]
    return moved if usable(moved).all() else factors
