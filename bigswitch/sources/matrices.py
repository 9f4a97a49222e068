"""Users' linear modes, from a file or from objects, as one checked `LinearSystem`."""

import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from bigswitch.errors import InputError
from bigswitch.graph import Floats, Ints
from bigswitch.schedule import load_json


@dataclass(frozen=True)
class LinearSystem:
    """Linear modes in discrete time."""

    A: Floats
    switches: Ints | None = None
    dwell: Ints | None = None
    dt: float = 0.0

    @property
    def modes(self) -> int:
        return len(self.A)

    def permuted(self, order: Ints) -> Self:
        return replace(self, A=self.A[order], dwell=None if self.dwell is None else self.dwell[order])


def read_system(matrices: Any, *, dt: float | None = None, lyapunov: Any = None) -> LinearSystem:
    content = {"matrices": matrices}
    if isinstance(matrices, str | os.PathLike):
        content = load_json(matrices) if Path(matrices).suffix == ".json" else {"matrices": np.load(matrices)}
    stack, dt = np.array(content["matrices"], float), dt or content.get("dt", 0.0)
    if stack.ndim != 3 or stack.shape[1] != stack.shape[2]:
        raise InputError("the matrices must be square")
    if dt:
        from scipy.linalg import expm

        stack = expm(stack * dt)
    switches = np.array(content["switches"]) if "switches" in content else None
    dwell = np.broadcast_to(content["dwell"], (len(stack), 2)) if "dwell" in content else None
    return LinearSystem(stack, switches, dwell, dt)
