"""The moves of the joint fit, on one batch of modes: where a Lyapunov factor starts, and one step downhill.

Nothing here needs to be exact: whatever factors come out, `quadratic` computes sound weights for
them. Every factor is upper triangular with determinant 1. Its scale would cancel around any cycle.
"""

import math

import numpy as np

from bigswitch.linear.matrix_stacks import (
    cholesky,
    diagonal,
    rescaled,
    squares,
    stack,
    times,
    transposed,
    triangular_inverse,
    unstack,
)
from bigswitch.linear.quadratic_bounds import mode_weights, usable
from bigswitch.model.graph import Floats, Ints

LOW_ENOUGH = float(np.log(1e-8))  # a nilpotent mode could trade λ against μ without end
WORST_CONDITION = 1e6  # of a factor, the units of the state aside. Beyond it rounding eats what a step gains
TINY = 1e-300


def log_radius(A: Floats, doublings: int) -> Floats:
    """About the log of each spectral radius, from above: that of ‖A^k‖^(1/k) for k = 2^doublings."""
    power, total = rescaled(stack(A))
    for level in range(1, doublings + 1):
        power = times(power, power)
        size = np.sqrt(squares(power)) + TINY
        power *= 1 / size
        total += np.log(size) * 0.5**level
    return total


def balancing(A: Floats) -> Floats:
    """A diagonal factor under which the rows and columns of a typical mode have like sizes."""
    exponents = -np.log(scales(np.abs(rescaled(stack(A))[0]).mean(axis=2)))
    return np.diag(np.exp(np.clip(exponents - exponents.mean(), -100, 100)))


def first_factors(A: Floats, dwell: Ints, radius: Floats, common: Floats) -> Floats:
    """Each mode's own factor, with λ near s². `radius` is ln ρ(A), and `common` sets the units of the state.

    A smaller s improves λ and worsens μ, and λ counts once for each step of the dwell: hence s = ρ
    (1 + 1 / dwell). A defective mode may need a worse condition for that than doubles allow, so s
    grows while that could help.
    """
    factors, weights = np.tile(common, (len(A), 1, 1)), np.full(len(A), np.inf)
    radius, horizon = np.maximum(radius, LOW_ENOUGH / 2), dwell.astype(float)
    for _ in range(40):
        log_s = radius + np.log1p(1 / horizon)
        if not len(modes := np.flatnonzero(weights > 2 * log_s)):
            break
        tried = _lyapunov(A[modes], log_s[modes], horizon.max(), common)
        reached = mode_weights(A[modes], tried)
        better = reached < weights[modes]
        factors[modes[better]], weights[modes[better]] = tried[better], reached[better]
        horizon /= 3
    return factors


def _lyapunov(A: Floats, log_s: Floats, horizon: float, common: Floats) -> Floats:
    """Solve ĀᵀPĀ − P = −Q for Ā = A / s, where Q belongs to the factor `common`.

    P is the sum of (Āᵏ)ᵀ Q Āᵏ, taken by doubling. Unlike a solver's answer, that is positive
    definite for any A.
    """
    frame = stack(np.broadcast_to(common, A.shape))
    with np.errstate(all="ignore"):
        power, scale = rescaled(stack(A))
        power = times(times(frame, power), triangular_inverse(frame)) * np.exp(scale - log_s)
        total = np.zeros_like(power)
        diagonal(total)[...] = 1
        for _ in range(int((4 + len(power)) * (horizon + 1)).bit_length()):
            total += times(transposed(power), times(total, power))
            power = times(power, power)
        diagonal(total)[...] *= 1 + WORST_CONDITION**-2
        factors = times(cholesky(total), frame)
        factors /= np.exp(np.log(diagonal(factors)).mean(axis=0))
    result = unstack(factors)
    result[~usable(result)] = common
    return result


def step(
    A: Floats, R: Floats, neighbours: Floats, shares: Floats, energy: Floats, length: float, sharpness: int
) -> tuple[Floats, Floats]:
    """Move each factor once, with its neighbours held still. Returns the factors and their energies.

    `neighbours` is (2, m, n, d, d): the factors at the far ends of m switches out of each mode and
    of m into it. `shares` is (3, n): how much the mode's own weight counts, the mean of those out,
    and the mean of those in. `energy` sums the squared sizes of a mode's gradients so far. Dividing
    by its root (AdaGrad) frees the step of the dwell and of the sampling time, and lets a mode rest
    once it has little left to gain.
    """
    factors, (_, samples, count, dimension, _) = stack(R), neighbours.shape
    inverse = triangular_inverse(factors)
    targets, sources = (stack(side.reshape(-1, dimension, dimension)) for side in neighbours)
    leaving = _top(times(targets, _tiled(inverse, samples)), sharpness)
    entering = _top(transposed(times(_tiled(factors, samples), triangular_inverse(sources))), sharpness)
    gradient = _mode_gradient(stack(A), factors, inverse, sharpness) * shares[0]
    for projectors, share in ((leaving, -shares[1]), (entering, shares[2])):
        gradient += projectors.reshape(dimension, dimension, samples, count).sum(axis=2) * (share / samples)
    return _moved(factors, inverse, gradient, energy, length)


def common_step(
    A: Floats, R: Floats, shares: Floats, energy: Floats, length: float, sharpness: int
) -> tuple[Floats, Floats]:
    """The same for one factor, (1, d, d), that all modes share, so that switches cost nothing."""
    factor = stack(R)
    inverse = triangular_inverse(factor)
    gradients = _mode_gradient(stack(A), _tiled(factor, len(A)), _tiled(inverse, len(A)), sharpness)
    return _moved(factor, inverse, (gradients * shares).sum(axis=2, keepdims=True), energy, length)


def _tiled(matrices: Floats, copies: int) -> Floats:
    return matrices if copies == 1 else np.tile(matrices, copies)


def _top(matrices: Floats, sharpness: int) -> Floats:
    """About v vᵀ for the top right singular vector v; a blend where singular values nearly tie."""
    gram = times(transposed(matrices), matrices)
    gram *= 1 / (diagonal(gram).sum(axis=0) + TINY)
    # Shift by a lower bound on the eigenvalues, or a finely sampled mode, which is near I, would be all ties.
    diagonal(gram)[...] -= 1 / len(gram)
    diagonal(gram)[...] += np.minimum(np.sqrt(squares(gram)) + 1e-14, 1 / len(gram))
    for level in range(sharpness):
        gram = times(gram, gram)
        if level % 3 == 0 or level == sharpness - 1:
            gram *= 1 / (diagonal(gram).sum(axis=0) + TINY)
    return gram


def _mode_gradient(matrices: Floats, factors: Floats, inverse: Floats, sharpness: int) -> Floats:
    """u uᵀ − v vᵀ for the top singular vectors of R A R⁻¹."""
    matrices, scale = rescaled(matrices)
    similar = times(times(factors, matrices), inverse)
    right = _top(similar, sharpness)
    left = times(times(similar, right), transposed(similar))
    gain = diagonal(left).sum(axis=0) + TINY
    return np.asarray((left / gain - right) * (np.log(gain) + 2 * scale > LOW_ENOUGH))


def _moved(factors: Floats, inverse: Floats, gradient: Floats, energy: Floats, length: float) -> tuple[Floats, Floats]:
    """T R, for the triangular T that changes RᵀR as I − ηG would, to first order."""
    dimension = len(factors)
    diagonal(gradient)[...] -= diagonal(gradient).mean(axis=0)
    size = squares(gradient)
    energy = energy + size
    rate = np.minimum(length / np.sqrt(energy + 1e-20), 0.7 / np.sqrt(size + TINY))
    healthy = squares(times(np.abs(factors), np.abs(inverse))) < dimension * WORST_CONDITION**2
    gradient *= -rate * (healthy & (squares(factors) + squares(inverse) < 1e100))
    move = gradient * (2 * np.tri(dimension, k=-1).T[:, :, None])
    diagonal(move)[...] = np.exp(diagonal(gradient))
    return unstack(times(move, factors)), energy


WORTHWHILE = 0.95  # a scaling must shrink the row and column to this share
LARGEST = 2.0**900


def scales(matrix: Floats) -> Floats:
    """Powers of two D, so that each row of D⁻¹ M D is about as long as its column."""
    matrix, scale = matrix.copy(), np.ones(len(matrix))
    changed = True
    while changed:
        changed = False
        for k in range(len(matrix)):
            factor = _factor(math.hypot(*matrix[:, k].tolist()), math.hypot(*matrix[k].tolist()))
            if factor != 1 and 1 / LARGEST < float(scale[k]) * factor < LARGEST:
                scale[k] *= factor
                matrix[k] /= factor
                matrix[:, k] *= factor
                changed = True
    return scale


def _factor(column: float, row: float) -> float:
    if not (column > 0 and row > 0):
        return 1.0
    factor = 1.0
    while column * factor < row / factor / 2:
        factor *= 2
    while column * factor / 2 >= row / factor:
        factor /= 2
    return factor if column * factor + row / factor < WORTHWHILE * (column + row) else 1.0
