"""Turn linear modes into the weights of a switched system."""

from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import Executor
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bigswitch.ingest.linear_system import LinearSystem
from bigswitch.linear import quadratic_bounds
from bigswitch.linear.approximate import polytopic_fit
from bigswitch.linear.approximate.joint_fit import fit
from bigswitch.linear.matrix_stacks import batch_size, batches
from bigswitch.model.family import Switches
from bigswitch.model.graph import Floats, Ints
from bigswitch.model.polytopes import Corners
from bigswitch.support.errors import log
from bigswitch.support.parallel import spread


def weigh(
    system: LinearSystem, switches: Iterable[Switches], dwell: Ints, *, memory: int, executor: Executor | None
) -> tuple[dict[str, NDArray[Any]], Iterable[Switches]]:
    """The store's columns for `system`, and `switches` with their weights, which are computed as
    they are read.

    `switches` is read up to three times. The answer depends neither on its batches, nor on `memory`
    or `executor`.
    """
    A, R, error = system.A, system.R, system.A_error
    needed = A.nbytes * (2 + (R is None) + (error is not None))
    needed += system.corners.matrices.nbytes if system.corners else 0
    if needed > memory:
        log.warning(f"the matrices and their Lyapunov factors take {needed >> 20}M, which --memory cannot lower")
    if R is None:
        R = fit(system.corners or A, switches, dwell, executor)
    cuts = batches(system.modes, A.shape[1])
    matrices: dict[str, NDArray[Any] | None]
    if system.corners:
        weight = _hull_weights(system.corners, R, executor)
        matrices = {"corners": system.corners.matrices, "corner_offsets": system.corners.offsets}
    else:
        tasks = ((A[cut], R[cut], None if error is None else error[cut]) for cut in cuts)
        weight = np.concatenate(list(spread(quadratic_bounds.mode_weights, tasks, executor)))
        matrices = {"A": A, "A_error": error}
    matrices |= {"R": R, "B": system.B, "C": system.C}
    given = {name: stack for name, stack in matrices.items() if stack is not None}
    return {"weight": weight, "stable": weight < 0, **given}, _weighed(R, switches, executor)


def _hull_weights(corners: Corners, R: Floats, executor: Executor | None) -> Floats:
    modes = np.arange(len(R))
    tasks = ((corners.take(modes[cut]), R[cut]) for cut in batches(*R.shape[:2]))
    return np.concatenate(list(spread(polytopic_fit.hull_weights, tasks, executor)))


def _weighed(R: Floats, switches: Iterable[Switches], executor: Executor | None) -> Iterator[Switches]:
    waiting: deque[tuple[Ints, Ints]] = deque()

    def tasks() -> Iterator[tuple[Floats, Floats, Ints]]:
        for sources, targets in _even(switches, batch_size(R.shape[1])):
            waiting.append((sources, targets))
            modes, repeats = np.unique(sources, return_counts=True)
            yield R[modes], R.take(targets, axis=0), repeats

    for weights in spread(quadratic_bounds.switch_weights, tasks(), executor):
        yield Switches(*waiting.popleft(), weights)


def _even(switches: Iterable[Switches], size: int) -> Iterator[tuple[Ints, Ints]]:
    """The switches in batches of `size`.
    The last bits of a weight can depend on the batch that it is in."""
    rest = np.empty((2, 0), np.int64)
    for batch in switches:
        for at in range(0, len(batch.sources), size):
            rest = np.hstack([rest, [batch.sources[at : at + size], batch.targets[at : at + size]]])
            if rest.shape[1] >= size:
                yield rest[0, :size], rest[1, :size]
                rest = rest[:, size:]
    if rest.size:
        yield rest[0], rest[1]
