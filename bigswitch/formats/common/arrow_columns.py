"""Columns of cells, and conversions between their Arrow, NumPy and list forms.

`pa` and `pc` stand for `pyarrow` and `pyarrow.compute`, and import them on first use, because loading pyarrow takes
longer than building a small system. The conversions work on the raw buffers, because pyarrow's own converters import
pandas, which doubles the time of a small build.
"""

import importlib
import sys
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bigswitch.model.graph import Flags, Ints

Column = Any
"""An Arrow array, a NumPy array or a list."""


class _LazyModule:
    """A stand-in for a module, which imports it when one of its attributes is first used."""

    def __init__(self, module: str) -> None:
        self._module = module

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):  # tools that inspect a module's members must not cause the import
            raise AttributeError(name)
        return getattr(importlib.import_module(self._module), name)


pa: Any = _LazyModule("pyarrow")
pc: Any = _LazyModule("pyarrow.compute")


def is_arrow(value: Any, kind: str = "Array") -> bool:
    """Whether `value` is an instance of pyarrow's class `kind`. It cannot be if pyarrow is not yet imported."""
    return "pyarrow" in sys.modules and isinstance(value, getattr(pa, kind))


def to_numpy(array: Any) -> NDArray[Any]:
    """A NumPy view of an Arrow array of numbers without nulls."""
    kind = "i" if pa.types.is_signed_integer(array.type) else "u"
    if pa.types.is_floating(array.type):
        kind = "f"
    dtype = np.dtype(f"{kind}{array.type.bit_width // 8}")
    return np.frombuffer(array.buffers()[1] or b"", dtype, len(array), array.offset * dtype.itemsize)


def to_bools(array: Any) -> Flags:
    """An Arrow array of booleans without nulls, unpacked from its bits."""
    bits = np.frombuffer(array.buffers()[1] or b"", np.uint8)
    return np.unpackbits(bits, bitorder="little")[array.offset : array.offset + len(array)].view(bool)


def from_numpy(values: NDArray[Any]) -> Any:
    """An Arrow array of the same numbers or booleans."""
    values = np.ascontiguousarray(values, values.dtype.newbyteorder("="))
    data = np.packbits(values, bitorder="little") if values.dtype == bool else values
    kind = pa.from_numpy_dtype(values.dtype)
    return pa.Array.from_buffers(kind, len(values), [None, pa.py_buffer(data)])


def from_strings(texts: Sequence[str]) -> Any:
    """An Arrow array of the same strings."""
    encoded = [text.encode() for text in texts]
    offsets = np.cumsum([0, *map(len, encoded)], dtype=np.int32)
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(b"".join(encoded))]
    return pa.Array.from_buffers(pa.string(), len(encoded), buffers)


def string_buffers(array: Any) -> tuple[Ints, NDArray[np.uint8]]:
    """An Arrow string array in CSR form: `offsets` and `data`, with string k in `data[offsets[k] : offsets[k + 1]]`."""
    dtype = np.dtype(np.int64 if array.type == pa.large_string() else np.int32)
    if not len(array):
        return np.zeros(1, dtype), np.zeros(0, np.uint8)
    _, ends, data = array.buffers()
    offsets = np.frombuffer(ends, dtype, len(array) + 1, array.offset * dtype.itemsize)
    return offsets, np.frombuffer(data or b"", np.uint8, offsets[-1])


def take_rows(column: Column, rows: Ints) -> Column:
    """The cells of a column at the positions `rows`."""
    if is_arrow(column):
        return column.take(from_numpy(rows))
    return column[rows] if isinstance(column, np.ndarray) else [column[row] for row in rows.tolist()]


def normal_column(column: Column) -> Column:
    """The column in one of three forms: a NumPy vector of numbers, an Arrow string array without nulls, or a list."""
    if is_arrow(column, "ChunkedArray"):
        column = column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()
    if is_arrow(column, "DictionaryArray"):
        column = column.dictionary_decode()
    if is_arrow(column) and not column.null_count:
        if pa.types.is_integer(column.type) or pa.types.is_floating(column.type):
            return to_numpy(column)
        is_whole = pa.types.is_decimal(column.type) and column.type.scale == 0
        if is_whole or column.type in (pa.string(), pa.large_string(), pa.string_view()):
            return column.cast(pa.string())
    plain_numbers = type(column) is np.ndarray and column.dtype.kind in "iuf" and column.ndim == 1
    return column if plain_numbers else as_list(column)


def as_list(column: Column) -> list[Any]:
    """The cells of a column as Python objects."""
    if is_arrow(column) or is_arrow(column, "ChunkedArray"):
        return list(column.to_pylist())
    return list(column.tolist() if isinstance(column, np.ndarray) else column)
