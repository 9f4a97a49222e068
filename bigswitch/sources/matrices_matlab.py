"""Numeric arrays and cell arrays of them, from MAT-files.

Versions 5 to 7 are read here, and not by `scipy.io.loadmat`, which allocates whatever size a cell array declares.
Here every array is a view of bytes that the file really holds. Version 7.3 is HDF5.
"""

import math
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import IO, Any

import numpy as np

from bigswitch.errors import InputError, quoted
from bigswitch.sources.matrices_values import MAX_EXPANSION, Variables, check_count

MATRIX, COMPRESSED = 14, 15  # types of element
NUMBERS = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
CELL, OPAQUE, NUMERIC = 1, 17, range(6, 16)  # classes of array
NUMERIC_NAMES = {b"double", b"single", b"logical", *(b"%sint%d" % (u, 8 << k) for u in (b"", b"u") for k in range(4))}
COMPLEX = 0x800
HEAD = 4096  # enough of a variable to hold its name


@contextmanager
def opened(file: IO[bytes], size: int) -> Iterator[Variables]:
    header = file.read(128)
    order = {b"IM": "<", b"MI": ">"}[header[126:]]
    if np.frombuffer(header, f"{order}u2", 1, 124)[0] < 0x200:
        yield Variables(dict(_variables(file, size, order)), modes_last=True)
        return
    import h5py

    with h5py.File(file, "r") as root:
        reader = _Hdf5(root, size)
        yield Variables({name: partial(reader.variable, name) for name in root if name[:1] != "#"}, modes_last=True)


def _refusal(name: str) -> InputError:
    cure = "save numbers, with full() for a sparse matrix and ssdata() for a system"
    return InputError(f"{quoted(name)} is neither a numeric array nor a cell array of them; {cure}")


def _check_cell(shape: tuple[int, ...], name: str) -> None:
    if sum(side > 1 for side in shape) > 1:
        raise InputError(f"the cell array {quoted(name)} must be one row or one column, so that its order is clear")


def _variables(file: IO[bytes], size: int, order: str) -> Iterator[tuple[str, Callable[[], Any]]]:
    def body(kind: int, start: int, length: int, whole: bool) -> memoryview:
        file.seek(start)
        data = file.read(length if whole else min(length, HEAD))
        if kind == MATRIX:
            return memoryview(data)
        inflater = zlib.decompressobj()
        declared = int(np.frombuffer(zlib.decompressobj().decompress(data[:HEAD], 8), f"{order}u4", 2)[1])
        data = inflater.decompress(data, declared + 16 if whole else HEAD)
        if whole and not inflater.eof:  # only there has zlib tested the checksum
            raise ValueError("a compressed variable is not as long as it declares")
        return memoryview(data)[8:]

    def load(name: str, kind: int, start: int, length: int) -> Any:
        return _array(body(kind, start, length, True), order, name)

    start = 136
    while start - 8 < size:
        file.seek(start - 8)
        kind, length = np.frombuffer(file.read(8), f"{order}u4", 2).tolist()
        if kind not in (MATRIX, COMPRESSED) or start + length > size:
            raise ValueError("a variable is cut short")
        name = _heading(_elements(body(kind, start, length, False), order), order)[2]
        if name:  # MATLAB keeps the insides of its objects in a last variable without a name
            yield name, partial(load, name, kind, start, length)
        start += length + 8


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    """The type and the bytes of each element. Asking for one too many is a fault of the file."""
    at = 0
    while True:
        kind, length = np.frombuffer(data, f"{order}u4", 2, at).tolist()
        if kind >> 16:  # four bytes or fewer share a word with their tag
            yield kind & 0xFFFF, data[at + 4 : at + 4 + min(kind >> 16, 4)]
            at += 8
        else:
            yield kind, data[at + 8 : at + 8 + length]
            at += 8 + length + -length % 8


def _numbers(element: tuple[int, memoryview], order: str) -> Any:
    return np.frombuffer(element[1], order + NUMBERS[element[0]])


def _heading(elements: Iterator[tuple[int, memoryview]], order: str) -> tuple[int, tuple[int, ...], str]:
    flags = int(_numbers(next(elements), order)[0])
    shape = () if flags & 0xFF == OPAQUE else tuple(map(int, _numbers(next(elements), order)[:64]))
    return flags, shape, bytes(next(elements)[1]).decode(errors="replace")


def _array(data: memoryview, order: str, name: str, in_cell: bool = False) -> Any:
    if not data:
        raise InputError(f"{quoted(name)} has an empty cell")
    elements = _elements(data, order)
    flags, shape, _ = _heading(elements, order)
    if flags & 0xFF not in NUMERIC and (in_cell or flags & 0xFF != CELL):
        raise _refusal(name)
    check_count(shape, quoted(name))
    if min(shape, default=-1) < 0:
        raise ValueError("an array has no valid size")
    if flags & 0xFF == CELL:
        _check_cell(shape, name)
        return [_array(next(elements)[1], order, name, True) for _ in range(math.prod(shape))]
    values = _numbers(next(elements), order)
    if flags & COMPLEX:
        values = values + 1j * _numbers(next(elements), order)
    return values.reshape(shape, order="F")


class _Hdf5:
    """Reads no other file, and no more bytes in all than this one could hold."""

    def __init__(self, root: Any, size: int) -> None:
        self._root, self._allowance = root, MAX_EXPANSION * size

    def variable(self, name: str) -> Any:
        import h5py

        if "/" in name or self._root.id.links.get_info(name.encode()).type != h5py.h5l.TYPE_HARD:
            raise InputError(f"{quoted(name)} is a link, perhaps to another file; the file must hold its own data")
        return self._array(self._root[name], name)

    def _array(self, dataset: Any, name: str, in_cell: bool = False) -> Any:
        import h5py

        if not isinstance(dataset, h5py.Dataset) or dataset.shape is None:
            raise _refusal(name)
        settings = dataset.id.get_create_plist()
        if dataset.is_virtual or settings.get_external_count():
            raise InputError(f"{quoted(name)} is virtual or external: it points at other files")
        built_in = {h5py.h5z.FILTER_DEFLATE, h5py.h5z.FILTER_SHUFFLE, h5py.h5z.FILTER_FLETCHER32}
        if {settings.get_filter(index)[0] for index in range(settings.get_nfilters())} - built_in:
            raise InputError(f"{quoted(name)} is not compressed as MATLAB does it")  # HDF5 would look for a plugin
        check_count(dataset.shape[::-1], quoted(name))
        is_cell = h5py.check_ref_dtype(dataset.dtype) is h5py.Reference
        # h5py makes an object of each reference, which takes far more than its 8 bytes.
        self._allowance -= max(dataset.size, math.prod(dataset.chunks or ())) * (200 if is_cell else 8)
        if self._allowance < 0:
            raise ValueError(f"{quoted(name)} declares more numbers than it holds")
        if "MATLAB_empty" in dataset.attrs:
            return np.empty((0, 0))
        if is_cell and not in_cell:
            _check_cell(dataset.shape, name)
            return [self._array(self._root[reference], name, True) for reference in np.ravel(dataset[()])]
        if not self._numeric(dataset):
            raise _refusal(name)
        values = np.asarray(dataset[()]).T  # MATLAB's order is Fortran's
        return values["real"] + 1j * values["imag"] if values.dtype.names else values

    @staticmethod
    def _numeric(dataset: Any) -> bool:
        """Text and objects are saved as integers too; only the class tells them from numbers."""
        if "MATLAB_class" in dataset.attrs:
            label = dataset.attrs.get_id("MATLAB_class")
            # Reading a string of variable length from a damaged file can crash HDF5, and MATLAB writes none.
            if label.dtype.kind == "S" and label.shape == () and dataset.attrs["MATLAB_class"] not in NUMERIC_NAMES:
                return False
        parts = [dataset.dtype[part] for part in dataset.dtype.names or ()] or [dataset.dtype]
        return dataset.dtype.names in (None, ("real", "imag")) and all(part.kind in "biufc" for part in parts)
