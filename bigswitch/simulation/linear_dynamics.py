"""Simulate stored matrices."""

import functools
from typing import Any, NamedTuple

import numpy as np

from bigswitch.linear.matrix_stacks import EPSILON
from bigswitch.model.graph import Floats, Graph, Ints, Modes
from bigswitch.model.polytopes import corners_of
from bigswitch.simulation.envelope import UNDERFLOW, Sizes
from bigswitch.support import progress

BATCH = 1 << 18  # entries of each kind of matrix held at a time


class Motion(NamedTuple):
    """A row for each time, up to the last at which everything was finite."""

    x: Floats
    y: Floats | None
    sizes: Sizes | None


def run_matrices(graph: Graph, modes: Modes, stays: Ints, x0: Floats, v: Floats | None) -> Motion:
    """x(t+1) = A x + B v and y = C x in `modes[stays[t]]`. The size is |R x|, the root of V."""

    @functools.lru_cache(maxsize=4)  # a short cycle asks for the same modes in every batch
    def fetch(name: str, distinct: tuple[Any, ...]) -> Any:
        return graph.matrices(distinct, name)

    count, d, c = len(stays), graph.dimension, graph.matrices(modes[:1], "C")
    x, y = np.empty((count + 1, d)), None if c is None else np.empty((count, c.shape[1]))
    size, drive, doubt = np.zeros((3, count))
    x[0], made = x0, np.zeros(d)
    width = max(d, 0 if v is None else v.shape[1], 0 if y is None else y.shape[1])
    rounding, batch = 8 * width * np.finfo(float).eps, max(1, BATCH // (d * width))
    with progress.task("Simulating", count) as advance:
        for start in range(0, count, batch):
            cut = slice(start, min(start + batch, count))
            distinct, which = np.unique(stays[cut], return_inverse=True)
            key = tuple(modes[stay] for stay in distinct.tolist())
            a, r, states = fetch("A", key)[which], fetch("R", key)[which], x[cut]
            push, reach = np.zeros((2, len(which), d))
            if v is not None:
                b = fetch("B", key)
                inputs = np.take(v, range(cut.start, cut.stop), axis=0, mode="clip")
                push, reach = _apply(b[which], inputs), _apply(np.abs(b)[which], np.abs(inputs))
                drive[cut] = np.linalg.norm(fetch("R", key) @ b, 2, axis=(1, 2))[which] * _length(inputs)
            state = x[start]
            for t, (matrix, term) in enumerate(zip(a, push, strict=True), start + 1):
                x[t] = state = matrix.dot(state) + term
            # Each entry of x is a sum, whose error is in proportion to the sizes of its terms.
            terms = np.vstack([made, reach + _apply(np.abs(a), np.abs(states))])
            doubt[cut] = _length(_apply(np.abs(r), rounding * (terms[:-1] + np.abs(states)) + UNDERFLOW))
            size[cut], made = _length(_apply(r, states)), terms[-1]
            if y is not None:
                y[cut] = _apply(fetch("C", key)[which], states)
            advance(len(which))
            finite = np.isfinite(size[cut]) & np.isfinite(states).all(axis=1)
            if not finite.all():
                count = start + int(np.argmin(finite))
                break
    sizes = Sizes(0.5, size[:count], drive[:count][:-1], doubt.item)
    return Motion(x[:count], None if y is None else y[:count], sizes)


def _apply(matrices: Floats, vectors: Floats) -> Floats:
    return np.asarray(np.einsum("tij,tj->ti", matrices, vectors))


def _length(vectors: Floats) -> Floats:
    """The Euclidean length of each row, which neither overflows nor underflows where the sum of squares would."""
    return np.asarray(np.hypot.reduce(vectors, axis=-1, initial=0.0))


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
