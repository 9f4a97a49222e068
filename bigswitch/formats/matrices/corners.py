"""The key `corners`: for each mode, a list of matrices. The lists need not be of one length."""

from typing import Any

import numpy as np

from bigswitch.formats.matrices.variables import check_count, real_array
from bigswitch.model.graph import Floats
from bigswitch.model.polytopes import Corners
from bigswitch.support.errors import InputError, log

WANTED = "must hold a list of matrices for each mode"


def read_corners(value: Any, name: str, modes_last: bool, rounded: list[str]) -> Corners:
    """`modes_last` is for MATLAB's arrays, which are d x d x corners x modes. `rounded` is as in `real_array`.

    A lone matrix may stand for a mode with one corner. If all are lone, they could as well be the
    corners of one mode, which is far less stable, so that is refused.
    """
    if isinstance(value, np.ndarray) and value.dtype.kind != "O":
        if value.size and value.ndim != 4:
            raise InputError(f"{name} {WANTED}, which takes four dimensions, not {value.ndim}")
        if value.size and modes_last and value.shape[0] == value.shape[1]:
            if value.shape[2] == value.shape[3]:
                log.info(f"read {name} in MATLAB's order: corner j of mode k is (:, :, j, k)")
            value = value.transpose(3, 2, 0, 1)
        modes_last = False
    elif not isinstance(value, list | tuple | np.ndarray) or not np.iterable(value):
        real_array(value, name)  # which may know more of what is wrong
        raise InputError(f"{name} {WANTED}")
    if not len(value):
        raise InputError(f"{name} is empty; it {WANTED}")

    given = [_of_one_mode(item, f"{name}[{mode}]", modes_last, rounded) for mode, item in enumerate(value)]
    if all(array.ndim == 2 for array in given):
        raise InputError(f"{name} {WANTED}, but {name}[0] is one matrix; modes without corners go under `matrices`")
    size = given[0].shape[-1]
    for mode, array in enumerate(given):
        if (other := array.shape[-1]) != size:
            raise InputError(f"{name}[{mode}][0] is {other} x {other}, but {name}[0][0] is {size} x {size}")
    stacks = [array.reshape(-1, size, size) for array in given]
    offsets = np.cumsum([0, *map(len, stacks)])
    check_count((offsets[-1], size, size), name)
    return Corners(np.concatenate(stacks), offsets)


def _of_one_mode(value: Any, name: str, corners_last: bool, rounded: list[str]) -> Floats:
    array = real_array(value, name, rounded)
    if not array.size:
        raise InputError(f"{name} is empty; every mode needs at least one corner")
    if corners_last and isinstance(value, np.ndarray) and array.ndim == 3 and array.shape[0] == array.shape[1]:
        if array.shape[1] == array.shape[2]:
            log.info(f"read {name} in MATLAB's order: corner j is (:, :, j)")
        array = np.moveaxis(array, 2, 0)
    if array.ndim not in (2, 3) or array.shape[-1] != array.shape[-2]:
        shape = " x ".join(map(str, array.shape)) or "1"
        raise InputError(f"{name} must be a list of square matrices, but is {shape} numbers")
    return array
