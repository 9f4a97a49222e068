"""The numerical steps of `joint_fit`, each on one batch of modes: starting factors, and a subgradient step.

A *factor* is the R of a Lyapunov function V = |R x|². It is upper triangular, and has the determinant
1, since its scale would cancel around any cycle. Nothing here needs to be exact: whatever factors
come out, `linear.quadratic_bounds` computes sound weights for them.

The public functions take arrays of the shape (n, d, d). Inside, they work on the stacks of
`linear.matrix_stacks`, which have the shape (d, d, n).
"""

import math

import numpy as np

from bigswitch.linear.approximate.scaled_products import TINY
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

LOW_ENOUGH = float(np.log(1e-8))  # a lower ln λ earns nothing, or a nilpotent mode would trade λ against μ without end
WORST_CONDITION = 1e6  # of a factor, the units of the state aside. Beyond it, rounding costs more than a step gains
WORTHWHILE = 0.95  # as in LAPACK, a rescaling must shrink a row and its column to this share, so that balancing ends
LARGEST_SCALE = 2.0**900  # in balancing; a larger one could overflow


def log_radius(A: Floats, doublings: int) -> Floats:
    """Estimate the log of each spectral radius from above, by Gelfand's formula ‖Aᵏ‖^(1/k) with k = 2^doublings."""
    power, total = rescaled(stack(A))
    for level in range(1, doublings + 1):
        power = times(power, power)
        size = np.sqrt(squares(power)) + TINY
        power *= 1 / size
        total += np.log(size) * 0.5**level
    return total


def balancing_factor(A: Floats) -> Floats:
    """A diagonal factor under which the rows and columns of a typical mode have similar sizes."""
    matrices, _ = rescaled(stack(A))
    exponents = -np.log(balancing_scales(np.abs(matrices).mean(axis=2)))
    return np.diag(np.exp(np.clip(exponents - exponents.mean(), -100, 100)))


def balancing_scales(matrix: Floats) -> Floats:
    """Powers of two D, such that each row of D⁻¹ M D is about as long as its column.

    This is Parlett and Reinsch's balancing, with the answers of LAPACK's `dgebal`. SciPy has that,
    but importing SciPy takes as long as all the rest of a design on a small system.
    """
    matrix, scale = matrix.copy(), np.ones(len(matrix))
    changed = True
    while changed:
        changed = False
        for k in range(len(matrix)):
            change = _equalising_power(math.hypot(*matrix[:, k].tolist()), math.hypot(*matrix[k].tolist()))
            if change != 1 and 1 / LARGEST_SCALE < float(scale[k]) * change < LARGEST_SCALE:
                scale[k] *= change
                matrix[k] /= change
                matrix[:, k] *= change
                changed = True
    return scale


def _equalising_power(column: float, row: float) -> float:
    """The power of two f that brings the lengths `column` · f and `row` / f closest; 1 if it gains too little."""
    if not (column > 0 and row > 0):
        return 1.0
    power = 1.0
    while column * power < row / power / 2:
        power *= 2
    while column * power / 2 >= row / power:
        power /= 2
    return power if column * power + row / power < WORTHWHILE * (column + row) else 1.0


def first_factors(A: Floats, dwell: Ints, radius: Floats, common: Floats) -> Floats:
    """A factor for each mode by itself, from the Lyapunov equation of A / s. Its λ is then near s².

    `radius` is ln ρ(A), and the factor `common` sets the units of the state. A smaller s improves λ
    and worsens μ, and λ counts once for each step of the dwell: hence s = ρ (1 + 1 / dwell). For a
    defective mode, that may need a worse condition than doubles allow. So s is raised for as long
    as s² is below the best λ so far.
    """
    factors, weights = np.tile(common, (len(A), 1, 1)), np.full(len(A), np.inf)
    radius, horizon = np.maximum(radius, LOW_ENOUGH / 2), dwell.astype(float)
    for _ in range(40):
        log_s = radius + np.log1p(1 / horizon)
        modes = np.flatnonzero(weights > 2 * log_s)
        if not len(modes):
            break
        tried = _lyapunov_factors(A[modes], log_s[modes], horizon.max(), common)
        reached = mode_weights(A[modes], tried)
        better = reached < weights[modes]
        factors[modes[better]], weights[modes[better]] = tried[better], reached[better]
        horizon /= 3
    return factors


def _lyapunov_factors(A: Floats, log_s: Floats, horizon: float, common: Floats) -> Floats:
    """The factors of the P that solve ĀᵀPĀ − P = −Q, for Ā = A / s and Q = commonᵀ common.

    P is the series Σ (Āᵏ)ᵀ Q Āᵏ, summed by doubling to a multiple of `horizon` terms. Unlike a
    solver's answer, that is positive definite for any A. An unusable factor is replaced by `common`.
    """
    basis = stack(np.broadcast_to(common, A.shape))
    with np.errstate(all="ignore"):
        power, scale = rescaled(stack(A))
        power = times(times(basis, power), triangular_inverse(basis)) * np.exp(scale - log_s)
        total = np.zeros_like(power)
        diagonal(total)[...] = 1
        for _ in range(int((4 + len(power)) * (horizon + 1)).bit_length()):
            total += times(transposed(power), times(total, power))
            power = times(power, power)
        diagonal(total)[...] *= 1 + WORST_CONDITION**-2
        factors = times(cholesky(total), basis)
        factors /= np.exp(np.log(diagonal(factors)).mean(axis=0))
    result = unstack(factors)
    result[~usable(result)] = common
    return result


def step(
    A: Floats, R: Floats, neighbours: Floats, shares: Floats, gradient_sum: Floats, length: float, squarings: int
) -> tuple[Floats, Floats]:
    """Take one subgradient step for each factor, with its neighbours fixed. Returns the new R and `gradient_sum`.

    `neighbours` has the shape (2, m, n, d, d): the factors at the far ends of m switches out of each
    mode, and of m switches into it. `shares` has the shape (3, n): how much the cost counts the
    mode's own ln λ, the mean ln μ of the switches out of it, and that of the switches into it.

    `gradient_sum` adds up the squared norms of each mode's gradients so far, and the step is
    `length` over its root, as in AdaGrad. That frees the step of the dwell and of the sampling time,
    and lets a mode rest once it has little left to gain. `squarings` is for `_top_projector`.
    """
    _, samples, count, dimension, _ = neighbours.shape
    factors = stack(R)
    inverse = triangular_inverse(factors)
    targets, sources = (stack(side.reshape(-1, dimension, dimension)) for side in neighbours)
    leaving = _top_projector(times(targets, _tiled(inverse, samples)), squarings)
    entering = _top_projector(transposed(times(_tiled(factors, samples), triangular_inverse(sources))), squarings)
    gradient = _mode_gradient(stack(A), factors, inverse, squarings) * shares[0]
    for projectors, share in ((leaving, -shares[1]), (entering, shares[2])):
        gradient += projectors.reshape(dimension, dimension, samples, count).sum(axis=2) * (share / samples)
    return _descend(factors, inverse, gradient, gradient_sum, length)


def common_step(
    A: Floats, R: Floats, shares: Floats, gradient_sum: Floats, length: float, squarings: int
) -> tuple[Floats, Floats]:
    """Like `step`, for one factor of the shape (1, d, d) that all modes share, so that switches cost nothing."""
    factor = stack(R)
    inverse = triangular_inverse(factor)
    gradients = _mode_gradient(stack(A), _tiled(factor, len(A)), _tiled(inverse, len(A)), squarings)
    return _descend(factor, inverse, (gradients * shares).sum(axis=2, keepdims=True), gradient_sum, length)


def _tiled(matrices: Floats, copies: int) -> Floats:
    return matrices if copies == 1 else np.tile(matrices, copies)


def _top_projector(matrices: Floats, squarings: int) -> Floats:
    """About v vᵀ for the top right singular vector v of each M, by squaring MᵀM again and again.

    Where singular values nearly tie, it blends their vectors: the fewer the `squarings`, the more.
    """
    gram = times(transposed(matrices), matrices)
    gram *= 1 / (diagonal(gram).sum(axis=0) + TINY)
    # Shift by a lower bound on the eigenvalues, or a finely sampled mode, which is near I, would be all ties.
    diagonal(gram)[...] -= 1 / len(gram)
    diagonal(gram)[...] += np.minimum(np.sqrt(squares(gram)) + 1e-14, 1 / len(gram))
    for level in range(squarings):
        gram = times(gram, gram)
        if level % 3 == 0 or level == squarings - 1:  # often enough to prevent underflow
            gram *= 1 / (diagonal(gram).sum(axis=0) + TINY)
    return gram


def _mode_gradient(matrices: Floats, factors: Floats, inverse: Floats, squarings: int) -> Floats:
    """A subgradient of ln λ: u uᵀ − v vᵀ for the top singular vectors of R A R⁻¹, or 0 once λ is low enough."""
    matrices, scale = rescaled(matrices)
    similar = times(times(factors, matrices), inverse)
    right = _top_projector(similar, squarings)
    left = times(times(similar, right), transposed(similar))
    squared_norm = diagonal(left).sum(axis=0) + TINY
    return np.asarray((left / squared_norm - right) * (np.log(squared_norm) + 2 * scale > LOW_ENOUGH))


def _descend(R: Floats, inverse: Floats, G: Floats, gradient_sum: Floats, length: float) -> tuple[Floats, Floats]:
    """Move each R against its gradient G, and add to `gradient_sum`. An ill-conditioned R stays where it is.

    The new factor is T R, for the triangular T with TᵀT = I − 2ηG to first order in the step size η.
    """
    dimension = len(R)
    diagonal(G)[...] -= diagonal(G).mean(axis=0)  # a trace of 0 keeps the determinant
    squared_norm = squares(G)
    gradient_sum = gradient_sum + squared_norm
    step_size = np.minimum(length / np.sqrt(gradient_sum + 1e-20), 0.7 / np.sqrt(squared_norm + TINY))
    well_conditioned = squares(times(np.abs(R), np.abs(inverse))) < dimension * WORST_CONDITION**2
    G *= -step_size * (well_conditioned & (squares(R) + squares(inverse) < 1e100))
    T = G * (2 * np.tri(dimension, k=-1).T[:, :, None])
    diagonal(T)[...] = np.exp(diagonal(G))
    return unstack(times(T, R)), gradient_sum
