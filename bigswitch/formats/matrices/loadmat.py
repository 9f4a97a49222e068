"""What `scipy.io.loadmat` returns, in the form in which `matlab` gives the file itself.

Its options change the types of cells and structures, and `squeeze_me` and `simplify_cells` drop
every side of length 1.
"""

import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np

from bigswitch.formats.matrices import matlab
from bigswitch.formats.matrices.variables import Variables, in_memory, shape_of
from bigswitch.support.errors import log, quoted

_ADDED = ("__header__", "__version__", "__globals__", "__function_workspace__")
MAX_DEPTH = 32


def is_loaded(content: Any) -> bool:
    """Whether `content` is what `loadmat` returned, or a dictionary with cells or structures from it."""
    return isinstance(content, dict) and any(key in _ADDED or is_part(value) for key, value in content.items())


def is_part(value: Any) -> bool:
    """Whether `value` is a cell array of matrices or a structure, taken out of what `loadmat` returned."""
    if type(value).__name__ == "mat_struct":
        return True
    if not isinstance(value, np.ndarray) or not value.dtype.hasobject or not value.size:
        return False
    first = value.flat[0]
    is_cell = value.ndim == 2 and isinstance(first, np.ndarray) and first.ndim > 1 and 1 in value.shape
    return bool(value.dtype.names) or is_cell or type(first).__name__ == "mat_struct"


def variables_of(content: Mapping[Any, Any]) -> Variables:
    converter = _Converter()
    values = {key: converter.value(value, str(key)) for key, value in content.items() if key not in _ADDED}
    return Variables(in_memory(values), modes_last=True, squeezed=not converter.has_single_side)


class _Converter:
    def __init__(self) -> None:
        self.has_single_side = False  # then nothing was squeezed

    def value(self, value: Any, name: str, depth: int = 0) -> Any:
        kind = type(value).__name__
        if kind in ("MatlabObject", "MatlabOpaque"):
            return matlab.OBJECT
        if kind == "MatlabFunction" or depth > MAX_DEPTH:
            return matlab.NOT_NUMBERS
        if kind == "mat_struct":
            value = {field: getattr(value, field) for field in value._fieldnames}
        if isinstance(value, Mapping):
            return {field: self.value(item, name, depth + 1) for field, item in value.items()}
        if isinstance(value, list) and any(isinstance(item, Mapping) for item in value):
            return [self.value(item, name, depth + 1) for item in value]
        if isinstance(value, numbers.Number):
            return np.full((1, 1), value)
        return self._array(value, name, depth) if isinstance(value, np.ndarray) else value

    def _array(self, array: Any, name: str, depth: int) -> Any:
        if array.dtype.kind == "U":
            return array.item() if array.size == 1 else matlab.NOT_NUMBERS
        self.has_single_side |= 1 in array.shape
        if not array.dtype.hasobject:
            return _numbers(array, name)
        if not matlab.is_vector(array.shape):
            return matlab.UNORDERED
        items = list(array.ravel())
        is_structure = array.dtype.names or (items and type(items[0]).__name__ == "mat_struct")
        if array.dtype.names:
            items = [{field: item[field] for field in array.dtype.names} for item in items]
        items = [self.value(item, name, depth + 1) for item in items]
        return items[0] if is_structure and len(items) == 1 else items


def _numbers(array: Any, name: str) -> Any:
    """`loadmat` returns Fortran's order. A stack in another was put there afterwards, and has its modes first."""
    if array.ndim != 3 or array.flags.f_contiguous:
        return array
    if len(set(array.shape)) == 1:
        log.warning(f"{quoted(name)} is not as loadmat returned it, so mode k is taken to be [k], not [:, :, k]")
    return list(array)


def unsqueezed(value: Any, key: str, modes: int, size: int) -> Any:
    """B, C or P for so many modes of `size` states, with its sides of length 1 put back."""
    if isinstance(value, list):
        is_cell = all(isinstance(item, np.ndarray) for item in value)
        return [unsqueezed(item, key, 1, size) for item in value] if is_cell else value
    if not isinstance(value, np.ndarray) or not value.size or value.ndim > 2:
        return value
    shapes = []
    for pages in sorted({1, modes}):
        free = value.size // (size * pages)
        matrix = {"B": (size, free), "C": (free, size), "P": (size, size)}[key]
        shape = (*matrix, pages) if pages > 1 else matrix
        if tuple(side for side in shape if side != 1) == value.shape:
            shapes.append(shape)
    if len(shapes) > 1:
        log.warning(
            f"{key} of {shape_of(value)} is taken as one matrix for all modes; if it has a page for each, "
            "call loadmat without squeeze_me and simplify_cells"
        )
    return value.reshape(shapes[0]) if shapes else value
