"""The matrices of an implicit graph, each with a Lyapunov function that is found when it is needed.

A mode's function depends only on its own matrix and dwell limits, and on the start's matrix, which
sets the units of the state. So no weight depends on the order in which the modes are met.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from bigswitch.linear import quadratic_bounds
from bigswitch.linear.approximate import descent_steps
from bigswitch.linear.approximate.joint_fit import likely_dwell
from bigswitch.model.graph import Floats, Ints, Modes
from bigswitch.support.errors import InputError, quoted
from bigswitch.support.limits import MAX_DIMENSION


class LazyLinearModes:
    """Fetches, checks and caches the matrix of each mode, and computes its factor and weights.

    `matrix` is the user's function from a mode to its matrix, and `limits` gives the dwell limits of some modes.
    """

    def __init__(self, matrix: Callable[[Any], Any], start: Any, limits: Callable[[Modes], tuple[Ints, Ints]]) -> None:
        self._function, self._start, self._limits = matrix, start, limits
        self._matrices: dict[Any, Floats] = {}
        self._factors: dict[Any, Floats] = {}
        self._orders: dict[frozenset[str], list[str]] = {}  # the order in which each set of labels first came

    @property
    def dimension(self) -> int:
        return len(self.matrix(self._start))

    def matrix(self, mode: Any) -> Floats:
        """The mode's A. Raises `InputError` if the user's function gives no square real matrix of the right size."""
        if mode not in self._matrices:
            answer = self._function(mode)
            matrix = _checked_matrix(answer, mode)
            self._check_order_of_states(answer, mode)
            if mode != self._start and len(matrix) != self.dimension:
                sizes = f"{len(matrix)} rows, but matrix({quoted(self._start)}) has {self.dimension}"
                raise InputError(f"matrix({quoted(mode)}) has {sizes}; all modes must share one state vector")
            self._matrices[mode] = matrix
        return self._matrices[mode]

    def _check_order_of_states(self, answer: Any, mode: Any) -> None:
        """Refuse a labelled matrix, such as a data frame, that lists the states in another order than one before it."""
        axes = getattr(answer, "axes", None) or getattr(answer, "indexes", {}).values()  # pandas, or xarray
        for axis in axes or [getattr(answer, "column_names", None) or getattr(answer, "columns", ())]:  # Arrow, Polars
            labels = [str(label).strip() for label in axis]
            if self._orders.setdefault(frozenset(labels), labels) != labels:
                raise InputError(f"matrix({quoted(mode)}) has its states in another order; give all in one order")

    def factor(self, mode: Any) -> Floats:
        """The R of the mode's Lyapunov function V = |R x|², from its own Lyapunov equation."""
        if mode not in self._factors:
            A = self.matrix(mode)[None]
            limits = np.column_stack(self._limits([mode]))
            radius = descent_steps.log_radius(A, int(limits.max()).bit_length() + 5)
            R = descent_steps.first_factors(A, likely_dwell(radius, limits), radius, self._units)
            self._factors[mode] = R[0] if quadratic_bounds.usable(R)[0] else np.eye(self.dimension)
        return self._factors[mode]

    def mode_weight(self, mode: Any) -> float:
        """An upper bound on ln λ, the growth of the mode's function in one step."""
        return float(quadratic_bounds.mode_weights(self.matrix(mode)[None], self.factor(mode)[None])[0])

    def switch_weight(self, source: Any, target: Any) -> float:
        """An upper bound on ln μ, the jump of the function at a switch."""
        return float(quadratic_bounds.switch_weights(self.factor(source)[None], self.factor(target)[None])[0])

    @cached_property
    def _units(self) -> Floats:
        """The diagonal factor that balances the start's matrix."""
        return descent_steps.balancing_factor(self.matrix(self._start)[None])


def _checked_matrix(answer: Any, mode: Any) -> Floats:
    """The user's answer for a mode as a square array of floats. It is a copy, since the function may reuse its own."""
    call = f"matrix({quoted(mode)})"
    try:
        given = np.asarray(answer.toarray() if hasattr(answer, "toarray") else answer)
        is_real = given.dtype.kind in "biufO" and not np.ma.is_masked(answer)
        matrix = given.astype(float) if is_real else None
    except (TypeError, ValueError, OverflowError):
        matrix = None
    if matrix is None or not np.isfinite(matrix).all():
        raise InputError(f"{call} gave {quoted(answer)}, not a matrix of finite real numbers")
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.size:
        raise InputError(f"{call} must give one square matrix, not an array of shape {matrix.shape}")
    if len(matrix) > MAX_DIMENSION:
        raise InputError(f"{call} has {len(matrix):,} rows; the limit is {MAX_DIMENSION}")
    return matrix
