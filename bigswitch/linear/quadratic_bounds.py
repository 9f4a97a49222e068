"""Proved upper bounds on the weights of quadratic Lyapunov functions V = |R x|², with rounding allowed for.

    ln λ = 2 ln ‖R A R⁻¹‖        ln μ = 2 ln ‖R_to R_from⁻¹‖

Both have the form ‖L R⁻¹‖. Let X be the computed inverse of R, and E = I − R X its residual. Then

    ‖L R⁻¹‖ ≤ ‖L X‖ / (1 − ‖E‖)

holds exactly. By the standard error analysis, a computed product is off by at most d roundings of
|L| |X|, entry by entry. That bound grows with the condition of R, but not with the units of the
state, which cancel in it.

The public functions take ordinary (n, d, d) arrays, and may run in another process. Every R is
upper triangular.
"""

import numpy as np

from bigswitch.linear.ball_arithmetic import Doubles, powers
from bigswitch.linear.matrix_stacks import (
    EPSILON,
    batches,
    diagonal,
    log_norm,
    rescaled,
    squares,
    stack,
    times,
    triangular_inverse,
)
from bigswitch.model.graph import Flags, Floats, Ints
from bigswitch.model.polytopes import Corners

LEAST_WEIGHT = float(np.log(1e-300))  # a zero matrix has λ = 0
LARGEST_ENTRY = 1e70  # of R and its inverse, so that no product of them overflows, even squared
UNDERFLOW = 1e-300  # more than a sum of products can lose to underflow


def mode_weights(A: Floats, R: Floats, error: Floats | None = None) -> Floats:
    """Upper bounds on ln λ, for all matrices within `error` of A, entry by entry."""
    factors = stack(R)
    return _transition_weights(stack(A), None if error is None else stack(error), factors, factors)


def hull_weights(corners: Corners, R: Floats) -> Floats:
    """Upper bounds on ln λ of each mode, for every matrix in its polytope. A norm is greatest at a vertex."""
    owners, cuts = corners.owners, batches(*corners.matrices.shape[:2])
    weights = np.concatenate([mode_weights(corners.matrices[cut], R[owners[cut]]) for cut in cuts])
    return np.asarray(np.maximum.reduceat(weights, corners.offsets[:-1]))


def power_weights(A: Floats, error: Floats | None, steps: Ints, sources: Floats, targets: Floats) -> Floats:
    """Upper bounds on ln ‖R_to A^steps R_from⁻¹‖, for all matrices within `error` of A.

    Unlike the other weights, these bound the norm itself and not its square V.
    """
    arithmetic = Doubles(A.shape[1])
    power = powers(arithmetic.ball(A, error), steps, arithmetic)
    weights = _transition_weights(power.centre, power.radius, stack(sources), stack(targets)) / 2
    scale = power.exponent * arithmetic.log_base
    return np.asarray(weights + scale + 8 * EPSILON * (np.abs(weights) + np.abs(scale)))


def switch_weights(sources: Floats, targets: Floats, repeats: Ints | int = 1) -> Floats:
    """Upper bounds on ln μ, from the factors at both ends. Each source is paired with `repeats` targets."""
    left, right, weights = stack(targets), stack(sources), np.zeros(len(targets))
    inverse = triangular_inverse(right)
    right, inverse, residual = (x.repeat(repeats, -1) for x in (right, inverse, _residual(right, inverse)))
    differ = (left != right).any(axis=(0, 1))  # a shared function has μ = 1, with no rounding
    if not differ.all():
        left, inverse, residual = (x.compress(differ, -1) for x in (left, inverse, residual))
    weights[differ] = _log_squared_norms(left, np.abs(left), inverse, residual)
    return weights


def usable(R: Floats) -> Flags:
    """Whether each factor is far enough from singular, and from overflow, for its weights to be bounded."""
    with np.errstate(all="ignore"):
        factors = stack(R)
        fine = np.isfinite(factors).all(axis=(0, 1)) & (diagonal(factors) > 1 / LARGEST_ENTRY).all(axis=0)
        factors = stack(np.where(fine[:, None, None], R, np.eye(len(factors))))
        inverse = triangular_inverse(factors)
        moderate = np.maximum(np.abs(factors), np.abs(inverse)).max(axis=(0, 1)) < LARGEST_ENTRY
        return np.asarray(fine & moderate & (_residual(factors, inverse) < 0.01))


def _rounding(dimension: int) -> float:
    """Twice the relative error of reading a decimal and then forming two matrix products."""
    return (2 * dimension + 2) * EPSILON


def _transition_weights(matrices: Floats, error: Floats | None, sources: Floats, targets: Floats) -> Floats:
    """Upper bounds on 2 ln ‖R_to A R_from⁻¹‖, for all A within `error` of `matrices`. All arguments are stacks."""
    error = np.zeros_like(matrices) if error is None else error
    largest = np.maximum(np.abs(matrices), error).max(axis=(0, 1))
    exponent = np.frexp(largest)[1]
    matrices, scale = np.ldexp(matrices, -exponent), exponent * np.log(2)
    # The error is expressed as a larger size, whose roundings equal it. The last term covers underflow in the scaling.
    size = np.abs(matrices) + np.ldexp(error, -exponent) * (1.01 / _rounding(len(sources))) + UNDERFLOW / EPSILON
    size = times(np.abs(targets), size) + UNDERFLOW / EPSILON
    inverse = triangular_inverse(sources)
    weights = _log_squared_norms(times(targets, matrices), size, inverse, _residual(sources, inverse))
    weights += 2 * scale + 8 * EPSILON * np.abs(scale)
    return np.where(largest > 0, np.maximum(weights, LEAST_WEIGHT), LEAST_WEIGHT)


def _log_squared_norms(left: Floats, size: Floats, inverse: Floats, residual: Floats) -> Floats:
    """Upper bounds on 2 ln ‖L R⁻¹‖, from the computed `inverse` of R and its `residual`.

    `left` is the computed L. Entry by entry, it is at most `size`, and is off by at most d roundings of `size`.
    """
    product, scale = rescaled(times(left, inverse))
    error, error_scale = rescaled(times(size, np.abs(inverse)) + UNDERFLOW / EPSILON)
    log_error = np.log(squares(error)) / 2 + error_scale + np.log(_rounding(len(left)))
    bound = np.logaddexp(log_norm(product) + scale, log_error) - np.log1p(-residual)
    return np.asarray(2 * bound + 16 * EPSILON * (1 + np.abs(bound)))


def _residual(factors: Floats, inverse: Floats) -> Floats:
    """An upper bound on ‖I − R X‖."""
    residual = times(factors, inverse)
    diagonal(residual)[...] -= 1
    rounding = len(factors) * EPSILON * np.sqrt(squares(times(np.abs(factors), np.abs(inverse))))
    return np.asarray(1.01 * np.sqrt(squares(residual)) + rounding)
