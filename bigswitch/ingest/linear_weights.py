"""Compute the weights of a switched linear system from multiple quadratic Lyapunov functions.

Mode i has the function V_i(x) = |R_i x|². Its weight is an upper bound on log lambda_i, where V_i(A_i x) is at most
lambda_i V_i(x). The weight of a switch from i to j is an upper bound on log mu_ij, where V_j(x) is at most
mu_ij V_i(x). The factors R are the user's own, or else are fitted to all modes and switches together.
"""

from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import Executor
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bigswitch.ingest.linear_system import LinearSystem
from bigswitch.linear import quadratic_bounds
from bigswitch.linear.approximate.joint_fit import fit
from bigswitch.linear.matrix_stacks import batch_size, batches
from bigswitch.model.family import Switches
from bigswitch.model.graph import Floats, Ints
from bigswitch.support.errors import log
from bigswitch.support.parallel import spread


def weigh(
    system: LinearSystem, switches: Iterable[Switches], dwell: Ints, *, memory: int, executor: Executor | None
) -> tuple[dict[str, NDArray[Any]], Iterable[Switches]]:
    """Return the store's columns for the modes of `system`, and `switches` with their weights.

    The weights of the switches are computed as the result is iterated over. `switches` is read up to three times.
    The answer depends neither on its batches, nor on `memory` or `executor`.
    """
    A, R, error = system.A, system.R, system.A_error
    copies = 2 + (R is None) + (error is not None)  # arrays as large as A that are in memory at once
    needed = copies * A.nbytes + (system.corners.matrices.nbytes if system.corners else 0)
    if needed > memory:
        log.warning(f"the matrices and their Lyapunov factors take {needed >> 20}M, which --memory cannot lower")
    if R is None:
        R = fit(system.corners or A, switches, dwell, executor)
    mode_batches = batches(system.modes, A.shape[1])
    matrices: dict[str, NDArray[Any] | None]
    if system.corners:  # the vertices of a polytopic uncertainty; the weight must hold for their whole convex hull
        modes = np.arange(system.modes)
        hulls = ((system.corners.take(modes[rows]), R[rows]) for rows in mode_batches)
        weights = spread(quadratic_bounds.hull_weights, hulls, executor)
        matrices = {"corners": system.corners.matrices, "corner_offsets": system.corners.offsets}
    else:
        tasks = ((A[rows], R[rows], None if error is None else error[rows]) for rows in mode_batches)
        weights = spread(quadratic_bounds.mode_weights, tasks, executor)
        matrices = {"A": A, "A_error": error}
    weight = np.concatenate(list(weights))
    matrices |= {"R": R, "B": system.B, "C": system.C}
    given = {name: stack for name, stack in matrices.items() if stack is not None}
    return {"weight": weight, "stable": weight < 0, **given}, _weigh_switches(R, switches, executor)


def _weigh_switches(R: Floats, switches: Iterable[Switches], executor: Executor | None) -> Iterator[Switches]:
    """Yield the switches in order with their weights, which are computed in parallel."""
    waiting: deque[tuple[Ints, Ints]] = deque()  # the batches whose weights have not come back yet

    def tasks() -> Iterator[tuple[Floats, Floats, Ints]]:
        for sources, targets in _rebatch(switches, batch_size(R.shape[1])):
            waiting.append((sources, targets))
            modes, repeats = np.unique(sources, return_counts=True)
            yield R[modes], R.take(targets, axis=0), repeats

    for weights in spread(quadratic_bounds.switch_weights, tasks(), executor):
        yield Switches(*waiting.popleft(), weights)


def _rebatch(switches: Iterable[Switches], size: int) -> Iterator[tuple[Ints, Ints]]:
    """Yield the sources and targets in batches of exactly `size`, but for the last.

    The last bits of a weight can depend on the batch that it is in, so the batches must not depend on the input's.
    """
    pending = np.empty((2, 0), np.int64)
    for batch in switches:
        for at in range(0, len(batch.sources), size):
            pending = np.hstack([pending, [batch.sources[at : at + size], batch.targets[at : at + size]]])
            if pending.shape[1] >= size:
                yield pending[0, :size], pending[1, :size]
                pending = pending[:, size:]
    if pending.size:
        yield pending[0], pending[1]
