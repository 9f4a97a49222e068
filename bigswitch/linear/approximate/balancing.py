"""Parlett and Reinsch's balancing, with the answers of LAPACK's `dgebal`.

That is in SciPy, whose import takes as long as all the rest of a design on a small system.
"""

import math

import numpy as np

from bigswitch.model.graph import Floats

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
