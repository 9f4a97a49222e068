"""Simulate modes with corners: find corners that do harm, and measure any motion with the stored functions."""

import numpy as np

from bigswitch.linear.matrix_stacks import EPSILON
from bigswitch.model.graph import Floats, Graph, Ints
from bigswitch.model.polytopes import corners_of
from bigswitch.simulation.envelope import UNDERFLOW, Sizes
from bigswitch.simulation.plants import BATCH, Motion
from bigswitch.support import progress

WIDTH = 64  # states in the beam
STRETCH = 512  # steps after which the beam settles on its best


def worst_states(graph: Graph, modes: Ints, x0: Floats, v: Floats | None) -> Floats:
    """x(t+1) = A x + B v, by a beam that keeps the corners that lead to the greatest V. It ends before an overflow."""
    x = np.empty((len(modes), len(x0)))
    x[0] = x0
    with progress.task("Simulating", len(modes) - 1) as advance:
        for start in range(0, len(modes) - 1, STRETCH):
            distinct, which = np.unique(modes[start : start + STRETCH + 1], return_inverse=True)
            matrices, offsets = corners_of(graph, distinct)
            R, B = graph.matrices(distinct, "R"), graph.matrices(distinct, "B")
            assert R is not None
            states, history = x[start : start + 1], []
            for t, mode in enumerate(which[:-1]):
                reached = (states @ matrices[offsets[mode] : offsets[mode + 1]].mT).reshape(-1, len(x0))
                if v is not None and B is not None:
                    reached += B[mode] @ v[start + t]
                sizes = np.hypot.reduce(reached @ R[which[t + 1]].T, axis=1, initial=0.0)
                kept = np.unique(-sizes, return_index=True)[1][:WIDTH]  # equal sizes are mostly equal states
                parents, states = kept % len(states), reached[kept]
                history.append((parents, states))
            best = 0
            for t, (parents, states) in reversed(list(enumerate(history, start + 1))):
                x[t], best = states[best], parents[best]
            advance(len(history))
            finite = np.isfinite(x[: start + len(history) + 1][start:]).all(axis=1)
            if not finite.all():
                return x[: start + finite.argmin()]
    return x


def errors(x: Floats, tolerance: float) -> Floats:
    """An entry is right to `tolerance` of the largest size that it has had, and to rounding at best."""
    share = max(tolerance, 8 * x.shape[1] * EPSILON)
    return np.asarray(share * np.maximum.accumulate(np.abs(x)) + UNDERFLOW)


def measured(graph: Graph, modes: Ints, x: Floats, v: Floats | None, error: Floats) -> Motion:
    """y = C x, and the size |R x|. Each entry of `x` is right to within `error`."""
    count, d = x.shape
    size, drive, doubt = np.zeros((3, count))
    outputs, batch = [], max(1, BATCH // d**2)
    for start in range(0, count, batch):
        cut = slice(start, min(start + batch, count))
        distinct, which = np.unique(modes[cut], return_inverse=True)
        R, B, C = (graph.matrices(distinct, name) for name in "RBC")
        assert R is not None
        size[cut] = np.hypot.reduce(R[which] @ x[cut, :, None], axis=1, initial=0.0)[:, 0]
        doubt[cut] = np.hypot.reduce(np.abs(R)[which] @ error[cut, :, None], axis=1, initial=0.0)[:, 0]
        if v is not None and B is not None and len(v):
            inputs = np.take(v, range(cut.start, cut.stop), axis=0, mode="clip")
            drive[cut] = np.linalg.norm(R @ B, 2, axis=(1, 2))[which] * np.hypot.reduce(inputs, axis=1, initial=0.0)
        if C is not None:
            outputs.append(np.einsum("tij,tj->ti", C[which], x[cut]))
    count = int(np.append(np.isfinite(size), False).argmin())
    y = np.concatenate(outputs)[:count] if outputs else None
    return Motion(x[:count], y, Sizes(0.5, size[:count], drive[:count][:-1], doubt.item))
