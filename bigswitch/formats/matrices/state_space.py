"""State-space systems: any objects with `A`, and perhaps `B`, `C` and `dt`, as in python-control and SciPy."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bigswitch.formats.matrices.state_order import Labelled
from bigswitch.support.errors import InputError, log


def is_system(item: Any) -> bool:
    """`numpy.matrix` has an `A` too, and a data frame or a SymPy matrix may."""
    is_array = any(hasattr(item, name) for name in ("dtype", "dtypes", "__array__"))
    return not is_array and (hasattr(item, "A") or hasattr(item, "dt"))


def are_systems(value: Any) -> bool:
    return isinstance(value, list | tuple) and any(map(is_system, value))


def matrices_of(systems: Sequence[Any]) -> dict[str, list[Any]]:
    """The A of each system, and the B and C if any has them, with the labels of their states."""
    for mode, system in enumerate(systems):
        if not (is_system(system) and hasattr(system, "A")):
            raise InputError(f"matrices[{mode}] is not a state-space system; all modes must share one state vector")
    if any(np.any(getattr(system, "D", 0)) for system in systems):
        log.warning("D is ignored: stability does not depend on it, and the output is taken to be C x")
    keys = ["A", *(key for key in "BC" if any(getattr(system, key, None) is not None for system in systems))]
    return {key: [_labelled(system, key) for system in systems] for key in keys}


def _labelled(system: Any, key: str) -> Any:
    matrix: Any = getattr(system, key, None)
    labels = getattr(system, "state_labels", None)
    return matrix if labels is None or np.ndim(matrix) != 2 else Labelled(matrix, labels, labels)
