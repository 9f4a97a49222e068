"""Proved bounds on how a periodic quadratic Lyapunov function changes along a periodic linear system.

The function has one piece V_t = |R_t x|² for each step t of the period. The bounds hold for any
upper triangular R_t, so they do not depend on how those were chosen.
"""

from typing import NamedTuple, Self

import numpy as np

from bigswitch.linear.matrix_stacks import batches
from bigswitch.linear.quadratic_bounds import mode_weights, usable
from bigswitch.model.graph import MARGIN, Floats, Graph, Ints, Modes
from bigswitch.model.polytopes import corners_of, has_corners


class PeriodicSystem(NamedTuple):
    """The vertices of the polytope of each step, as (steps, vertices, d, d), and bounds on their entries' errors.

    A step without uncertainty has one vertex. A step with fewer vertices than another repeats its last.
    """

    corners: Floats
    error: Floats | None


class PeriodicFunctions(NamedTuple):
    """The factor R_t of each step, and a `reserve` c_t of decay that is set aside to absorb perturbations."""

    factors: Floats
    reserve: Floats

    @classmethod
    def of(cls, factors: Floats) -> Self:
        """Functions with no reserve."""
        return cls(factors, np.zeros(len(factors)))


def dwell_in_period(cycle: Modes, dwell: Ints) -> Ints:
    """The dwells of one period. A cycle of one mode stays there for ever, so its period is a single step."""
    return np.ones(1, np.int64) if len(cycle) == 1 else dwell


def periodic_system(graph: Graph, cycle: Modes, dwell: Ints) -> PeriodicSystem:
    """Unroll a cycle into its single steps. The caller must see that the period is short enough for that."""
    if has_corners(graph):
        return PeriodicSystem(corners_of(graph, cycle).padded().repeat(dwell, axis=0), None)
    matrices, error = graph.matrices(cycle), graph.matrices(cycle, "A_error")
    assert matrices is not None
    step_errors = None if error is None else error[:, None].repeat(dwell, axis=0)
    return PeriodicSystem(matrices[:, None].repeat(dwell, axis=0), step_errors)


def step_weights(system: PeriodicSystem, functions: PeriodicFunctions) -> Floats:
    """Upper bounds on ln g_t, where |R_{t+1} A x|² + c_t² |x|² ≤ g_t |R_t x|² for every vertex A of the step t.

    They allow for the errors of the vertices, and are inf if the factors are too ill-conditioned.
    To reuse `mode_weights`, g_t is written as the λ of a matrix of 3 × 3 blocks, which sends
    (x, ·, ·) to (0, A x, c_t x), under the block-diagonal factor of R_t, R_{t+1} and I.
    """
    steps, vertices, d, _ = system.corners.shape
    if not usable(functions.factors).all() or not np.isfinite(functions.reserve).all():
        return np.full(steps, np.inf)
    now, later, reserve = slice(0, d), slice(d, 2 * d), slice(2 * d, None)
    following = np.roll(functions.factors, -1, axis=0)
    weights = np.full(steps, -np.inf)
    for batch in batches(steps, 3 * d):
        A, R, error = np.zeros((3, len(weights[batch]), 3 * d, 3 * d))
        R[:, now, now] = functions.factors[batch]
        R[:, later, later] = following[batch]
        R[:, reserve, reserve] = np.eye(d)
        A[:, reserve, now] = functions.reserve[batch, None, None] * np.eye(d)
        for vertex in range(vertices):
            A[:, later, now] = system.corners[batch, vertex]
            if system.error is not None:
                error[:, later, now] = system.error[batch, vertex]
            weights[batch] = np.maximum(weights[batch], mode_weights(A, R, error))
    return weights


def decays(terms: Floats, period: int) -> bool:
    """Whether |x| is proved to shrink by more than MARGIN a step, if a period adds at most these terms to ln V."""
    return bool(np.isfinite(terms).all() and terms.sum() < -MARGIN * (2 * period + 1e-3 * np.abs(terms).sum()))
