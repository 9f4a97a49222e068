"""The weights of linear modes, from quadratic Lyapunov functions."""

from collections.abc import Iterable
from concurrent.futures import Executor
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bigswitch.family import Switches
from bigswitch.graph import Ints
from bigswitch.sources.matrices import LinearSystem


def weigh(
    system: LinearSystem, switches: Iterable[Switches], dwell: Ints, *, memory: int, executor: Executor | None
) -> tuple[dict[str, NDArray[Any]], Iterable[Switches]]:
    from scipy.linalg import solve_discrete_lyapunov

    A = system.A
    radius = np.abs(np.linalg.eigvals(A)).max(axis=1)
    scaled = A / np.where(radius < 0.999, 1, 1.05 * radius)[:, None, None]
    R = np.array([np.linalg.cholesky(solve_discrete_lyapunov(a.T, np.eye(len(a)))).T for a in scaled])
    inverse = np.linalg.inv(R)

    def weights(M: Any) -> Any:
        return 2 * np.log(np.maximum(np.linalg.norm(M, 2, axis=(1, 2)), 1e-150)) + 1e-12

    weight = weights(R @ A @ inverse)
    weighed = (Switches(s, t, weights(R[t] @ inverse[s])) for s, t, _ in switches)
    return {"weight": weight, "stable": weight < 0, "A": A, "R": R}, weighed
