"""Notice the matrices of linear modes where switches are expected, as in `system(A)`."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bigswitch.formats.common.options import Reading
from bigswitch.support.errors import InputError, log


def refuse_linear_modes(value: Any, name: str, reading: Reading) -> None:
    """Small matrices of whole numbers may also be batches of rows, so those draw only a warning."""
    if isinstance(value, Mapping):
        if not any(_is_square(item) or _is_stack(item) for item in value.values()):
            return
    elif not _is_stack(value):
        return
    elif not isinstance(value, np.ndarray) and all(_may_be_rows(item, reading) for item in value):
        if not reading.columns and not reading.weightless:
            log.warning(f"{name}: read as batches of rows; if these are the modes' matrices, write matrices=")
        return
    cure = "write matrices= before them, since the first argument is the allowed switches"
    raise InputError(f"{name}: these look like the matrices of linear modes; {cure}")


def _is_stack(value: Any) -> bool:
    if not _is_sequence(value):
        return False
    return all(_is_square(item) or (hasattr(item, "nstates") and hasattr(item, "A")) for item in value)


def _is_sequence(value: Any) -> bool:
    return isinstance(value, list | tuple | np.ndarray) and getattr(value, "ndim", 1) > 0 and len(value) > 0


def _is_square(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return value.ndim == 2 and len(value) == value.shape[1] > 0 and value.dtype.kind in "iufc"
    if not _is_sequence(value) or not all(_is_sequence(row) and len(row) == len(value) for row in value):
        return False
    return all(isinstance(cell, int | float | np.number) for row in value for cell in row)


def _may_be_rows(square: Any, reading: Reading) -> bool:
    """Batches are arrays, lists of rows as tuples, and tuples of columns."""
    if isinstance(square, list) and not all(isinstance(row, tuple) for row in square):
        return False
    if not _is_square(square):
        return False
    if reading.columns:
        return True
    array = np.array(square, complex)
    ends = array[:2] if isinstance(square, tuple) else array[:, :2]
    return len(array) in (2, 3) and bool((ends == ends.real.round()).all())
