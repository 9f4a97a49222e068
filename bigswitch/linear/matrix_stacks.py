"""Batched arithmetic on many small matrices.

A *stack* has the shape (d, d, n): the matrix number comes last. NumPy's inner loops then run along
thousands of matrices, not along rows of four, which is several times faster than a call of BLAS or
LAPACK for each.
"""

import itertools
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bigswitch.model.graph import Floats

EPSILON = float(np.finfo(float).eps)
SMALL = 6  # above this dimension BLAS wins, and a stack is a view of ordinary matrices
TILE = 64  # OpenBLAS shares out a larger product, and its last bits then depend on the number of threads


def batch_size(dimension: int) -> int:
    """How many matrices fit in the processor's cache. It depends on the dimension alone, so that results repeat."""
    return max(1, min(1 << 13, (1 << 16) // dimension**2))


def batches(count: int, dimension: int) -> list[slice]:
    """Divide `count` matrices into batches of `batch_size`."""
    size = batch_size(dimension)
    return [slice(at, at + size) for at in range(0, count, size)]


def stack(matrices: NDArray[Any]) -> NDArray[Any]:
    """The stack of an (n, d, d) array. Its layout in memory, and so the order of sums, depends on the shape alone."""
    if matrices.shape[1] <= SMALL:
        return np.ascontiguousarray(matrices.transpose(1, 2, 0))
    return np.ascontiguousarray(matrices).transpose(1, 2, 0)


def unstack(matrices: NDArray[Any]) -> NDArray[Any]:
    """The (n, d, d) array of a stack."""
    return np.ascontiguousarray(matrices.transpose(2, 0, 1))


def times(left: NDArray[Any], right: NDArray[Any]) -> NDArray[Any]:
    """The matrix products of two stacks. The result does not depend on the number of threads."""
    if len(left) <= SMALL and left.dtype != object:
        return np.asarray(np.einsum("ijn,jkn->ikn", left, right))
    left, right = unstack(left), unstack(right)
    if left.shape[1] <= TILE:
        return np.asarray(left @ right).transpose(1, 2, 0)
    product, tiles = np.zeros_like(left), [slice(at, at + TILE) for at in range(0, left.shape[1], TILE)]
    for rows, columns, inner in itertools.product(tiles, repeat=3):
        product[:, rows, columns] += left[:, rows, inner] @ right[:, inner, columns]
    return product.transpose(1, 2, 0)


def transposed(matrices: Floats) -> Floats:
    return matrices.swapaxes(0, 1)


def diagonal(matrices: NDArray[Any]) -> NDArray[Any]:
    """A (d, n) view, through which the diagonals can be changed."""
    return np.asarray(np.einsum("iin->in", matrices))


def squares(matrices: Floats) -> Floats:
    """The squared Frobenius norms."""
    return np.asarray(np.einsum("ijn,ijn->n", matrices, matrices))


def rescaled(matrices: Floats) -> tuple[Floats, Floats]:
    """Divide each matrix by a power of 2 that brings its largest entry near 1. That is exact, but for underflow.

    Returns the matrices and the logs of the divisors.
    """
    exponent = np.frexp(np.abs(matrices).max(axis=(0, 1)))[1]
    return np.ldexp(matrices, -exponent), exponent * np.log(2)


def triangular_inverse(upper: Floats) -> Floats:
    """Invert by back substitution. LAPACK is not used, since its last bits depend on the number of threads."""
    inverse = np.zeros_like(upper)
    diagonal(inverse)[...] = 1 / diagonal(upper)
    for row in reversed(range(len(upper) - 1)):
        rest = slice(row + 1, None)
        inverse[row, rest] = np.einsum("jn,jkn->kn", upper[row, rest], inverse[rest, rest]) * -inverse[row, row]
    return inverse


def cholesky(symmetric: Floats) -> Floats:
    """Upper triangular R with RᵀR = P. Where a P is not positive definite its R holds NaN, and the others are right."""
    upper = np.zeros_like(symmetric)
    with np.errstate(all="ignore"):
        for row in range(len(upper)):
            rest = symmetric[row, row:] - np.einsum("jn,jkn->kn", upper[:row, row], upper[:row, row:])
            upper[row, row:] = rest / np.sqrt(rest[0])
    return upper


def log_norm(matrices: Floats) -> Floats:
    """An upper bound on the log of each 2-norm, within about d² roundings of it. The largest entries must be near 1.

    For H of Frobenius norm 1, ‖H‖² = ‖HᵀH‖ ≤ ‖HᵀH‖_F. So square and normalise again and again: the
    sum of the halved logs of the divisors falls to the answer, and is a bound wherever it stops.
    That rests on the error of a matrix product alone, not on an eigenvalue routine, and is faster
    than one on small matrices.
    """
    dimension, size = len(matrices), np.maximum(squares(matrices), 1e-200)
    bound, pending = np.log(size) / 2, np.arange(len(size))
    total = bound.copy()
    for level in range(1, 56):
        matrices = times(transposed(matrices), matrices)
        matrices *= 1 / size
        size = np.maximum(squares(matrices), 1e-200)
        fall = np.log(size) * 0.5 ** (level + 1)
        total += fall
        still_falling = fall < -EPSILON
        if 2 * np.count_nonzero(still_falling) <= len(pending):
            bound[pending] = total
            if not still_falling.any():
                break
            pending, total, size, matrices = (x.compress(still_falling, -1) for x in (pending, total, size, matrices))
    bound[pending] = total
    # A level errs by at most d (d + 2) roundings relative to the norm, and counts half as much as the one before.
    return np.asarray(bound + (2 * (dimension + 2) ** 2 + 32 * (1 + np.abs(bound))) * EPSILON)
