"""MAT-files.
Matrices become arrays, structures dictionaries, and arrays of cells or structures lists.

Versions 5 to 7 are read here, and not by `scipy.io.loadmat`, which allocates whatever size a cell
array declares. Here every array is a view of bytes that the file really holds. Version 7.3 is HDF5.
"""

import math
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import IO, Any

import numpy as np

from bigswitch.formats.matrices.real_arrays import MAX_EXPANSION, Unreadable, Variables, check_count
from bigswitch.support.errors import InputError, quoted
from bigswitch.support.limits import MAX_DIMENSION

MATRIX, COMPRESSED = 14, 15  # types of element
NUMBERS = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
CELL, STRUCT, OLD_OBJECT, CHAR, SPARSE, NUMERIC, OPAQUE = 1, 2, 3, 4, 5, range(6, 16), 17  # classes of array
NUMERIC_NAMES = b"double single logical int8 int16 int32 int64 uint8 uint16 uint32 uint64".split()
COMPLEX, LOGICAL = 0x800, 0x200
# Charged for each visit to an HDF5 object, since references may lead to one again and again.
NODE_COST = 2000
HEAD = 4096  # enough of a variable to hold its name

NOT_NUMBERS = Unreadable("is not a matrix, a cell array or a structure")
UNORDERED = Unreadable("must be a cell array or structure array of one row or one column, so that its order is clear")
OBJECT = Unreadable(
    "is a MATLAB object, which only MATLAB can read; for state-space models, put your modes in this line: "
    "[A,B,C,~,Ts] = ssdata(stack(1,sys1,sys2)); save modes.mat A B C Ts",
    is_object=True,
)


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
        loaders = {name: partial(reader.variable, name) for name in root if name[:1] != "#"}
        yield Variables(loaders, modes_last=True)


def is_vector(shape: tuple[int, ...]) -> bool:
    return sum(side > 1 for side in shape) <= 1


def _text(data: bytes | memoryview) -> Unreadable:
    """Without its NULs, ASCII is the same in all of MATLAB's encodings."""
    return replace(NOT_NUMBERS, held=bytes(data[:HEAD]).replace(b"\0", b"").decode("ascii", "replace"))


def _sparse(shape: tuple[int, ...], values: Any, rows: Any, starts: Any) -> Any:
    """By columns. MATLAB may keep spare room after the last entry."""
    from scipy.sparse import csc_array

    # A small file can declare any size, and the matrix will be made dense.
    if max(shape) > MAX_DIMENSION:
        return Unreadable(f"is {shape[0]} x {shape[1]}; the limit is {MAX_DIMENSION} x {MAX_DIMENSION}")
    count = int(starts[-1])
    values = values[:count].astype(np.result_type(values, float))
    matrix = csc_array((values, rows[:count].astype(np.int64), starts.astype(np.int64)), shape)
    if (np.diff(matrix.indptr) < 0).any():  # SciPy leaves this out where there are no entries
        raise ValueError("the columns of a sparse matrix are out of order")
    matrix.check_format(full_check=True)  # else its compiled code trusts the indices
    return matrix


def _variables(file: IO[bytes], size: int, order: str) -> Iterator[tuple[str, Callable[[], Any]]]:
    def body(kind: int, start: int, length: int, whole: bool) -> memoryview:
        file.seek(start)
        data = file.read(length if whole else min(length, HEAD))
        if kind == MATRIX:
            return memoryview(data)
        inflater = zlib.decompressobj()
        tag = zlib.decompressobj().decompress(data[:HEAD], 8)
        declared = int(np.frombuffer(tag, f"{order}u4", 2)[1])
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


def _array(data: memoryview, order: str, name: str) -> Any:
    if not data:  # a cell or field that was never set
        return np.empty((0, 0))
    elements = _elements(data, order)
    flags, shape, _ = _heading(elements, order)
    kind = flags & 0xFF
    if kind == OPAQUE:
        next(elements)  # the type system, which the name of the class follows
        return NOT_NUMBERS if bytes(next(elements)[1]) == b"string" else OBJECT
    if kind == CHAR:
        return _text(next(elements)[1] if all(shape) else b"")
    if kind not in (CELL, STRUCT, SPARSE, *NUMERIC):
        return OBJECT if kind == OLD_OBJECT else NOT_NUMBERS
    if min(shape, default=-1) < 0:
        raise ValueError("an array has no valid size")
    if kind == SPARSE:
        rows, starts = _numbers(next(elements), order), _numbers(next(elements), order)
        # MATLAB gives the bytes of a logical one the wrong type.
        values = np.ones(len(rows)) if flags & LOGICAL else _values(elements, flags, order)
        return _sparse(shape, values, rows, starts)
    check_count(shape, quoted(name))
    if kind in NUMERIC:
        return _values(elements, flags, order).reshape(shape, order="F")
    if not is_vector(shape):
        return UNORDERED
    count = math.prod(shape)
    if kind == CELL:
        return [_array(next(elements)[1], order, name) for _ in range(count)]
    width = int(_numbers(next(elements), order)[0])
    names = bytes(next(elements)[1])
    padded = (names[at : at + width] for at in range(0, len(names), width))
    fields = [field.partition(b"\0")[0].decode(errors="replace") for field in padded]
    if not fields:  # any number of such structures would take no bytes
        return {}
    structures = [{field: _array(next(elements)[1], order, name) for field in fields} for _ in range(count)]
    return structures[0] if count == 1 else structures


def _values(elements: Iterator[tuple[int, memoryview]], flags: int, order: str) -> Any:
    real = _numbers(next(elements), order)
    if flags & LOGICAL:
        return real != 0
    return real + 1j * _numbers(next(elements), order) if flags & COMPLEX else real


class _Hdf5:
    """Reads no other file, and no more bytes in all than this one could hold."""

    def __init__(self, root: Any, size: int) -> None:
        self._root, self._allowance = root, MAX_EXPANSION * size

    def variable(self, name: str) -> Any:
        return self._value(self._member(self._root, name), name)

    def _member(self, group: Any, name: str) -> Any:
        import h5py

        if "/" in name or group.id.links.get_info(name.encode()).type != h5py.h5l.TYPE_HARD:
            raise InputError(f"{quoted(name)} is a link, perhaps to another file; the file must hold its own data")
        return group[name]

    def _spend(self, size: int, name: str) -> None:
        self._allowance -= size
        if self._allowance < 0:
            raise ValueError(f"{quoted(name)} declares more numbers than it holds")

    def _value(self, node: Any, name: str) -> Any:
        import h5py

        self._spend(NODE_COST, name)
        label = _class(node)
        # Text and objects are saved as integers too.
        if label == b"char" and isinstance(node, h5py.Dataset) and (node.size or 0) <= HEAD:
            codes = self._data(node, name)
            return _text(codes.tobytes()) if isinstance(codes, np.ndarray) else NOT_NUMBERS
        if label in (b"char", b"string", b"function_handle"):
            return NOT_NUMBERS
        if label not in (None, b"cell", b"struct", b"canonical empty", *NUMERIC_NAMES):
            return OBJECT
        if isinstance(node, h5py.Group):
            members = {key: self._member(node, key) for key in node}
            if "MATLAB_sparse" in node.attrs:
                return self._sparse(node, members, name)
            return self._structure(members, name)
        values = self._data(node, name)
        if "MATLAB_empty" in node.attrs:
            return np.empty((0, 0))
        if not _holds_references(node):
            return values != 0 if label == b"logical" and isinstance(values, np.ndarray) else values
        if not is_vector(node.shape):
            return UNORDERED
        return [self._value(self._root[reference], name) for reference in np.ravel(values)]

    def _structure(self, members: dict[str, Any], name: str) -> Any:
        """In an array of structures each field is a list of references, which unlike a cell array
        has no class."""
        fields = {key: self._value(member, name) for key, member in members.items()}
        lists = (_holds_references(member) and not _class(member) for member in members.values())
        if not members or not all(lists):
            return fields
        if any(field is UNORDERED for field in fields.values()):
            return UNORDERED
        return [dict(zip(fields, row, strict=True)) for row in zip(*fields.values(), strict=True)]

    def _sparse(self, group: Any, members: dict[str, Any], name: str) -> Any:
        """A matrix of zeros has only its `jc`."""
        if group.attrs.get_id("MATLAB_sparse").dtype.kind not in "iu":
            raise ValueError("a sparse matrix has no valid size")
        values, rows, starts = (
            np.ravel(self._data(members[key], name) if key in members else []) for key in ("data", "ir", "jc")
        )
        return _sparse((group.attrs["MATLAB_sparse"].item(), len(starts) - 1), values, rows, starts)

    def _data(self, dataset: Any, name: str) -> Any:
        import h5py

        if not isinstance(dataset, h5py.Dataset) or dataset.shape is None:
            return NOT_NUMBERS
        settings = dataset.id.get_create_plist()
        if dataset.is_virtual or settings.get_external_count():
            raise InputError(f"{quoted(name)} is virtual or external: it points at other files")
        built_in = {h5py.h5z.FILTER_DEFLATE, h5py.h5z.FILTER_SHUFFLE, h5py.h5z.FILTER_FLETCHER32}
        if {settings.get_filter(index)[0] for index in range(settings.get_nfilters())} - built_in:
            # HDF5 would look for a plugin.
            raise InputError(f"{quoted(name)} is not compressed as MATLAB does it")
        check_count(dataset.shape[::-1], quoted(name))
        # h5py makes an object of each reference, which takes far more than its 8 bytes.
        each = 200 if _holds_references(dataset) else 8
        self._spend(max(dataset.size, math.prod(dataset.chunks or ())) * each, name)
        if not (_holds_references(dataset) or _is_numeric(dataset.dtype)):
            return NOT_NUMBERS
        values = np.asarray(dataset[()]).T  # MATLAB's order is Fortran's
        return values["real"] + 1j * values["imag"] if values.dtype.names else values


def _class(node: Any) -> bytes | None:
    if "MATLAB_class" not in node.attrs:
        return None
    label = node.attrs.get_id("MATLAB_class")
    # Reading a string of variable length from a damaged file can crash HDF5, and MATLAB writes
    # none.
    return bytes(node.attrs["MATLAB_class"]) if label.dtype.kind == "S" and label.shape == () else None


def _holds_references(node: Any) -> bool:
    import h5py

    is_array = isinstance(node, h5py.Dataset) and node.shape is not None
    return is_array and h5py.check_ref_dtype(node.dtype) is h5py.Reference


def _is_numeric(dtype: Any) -> bool:
    parts = [dtype[part] for part in dtype.names or ()] or [dtype]
    return dtype.names in (None, ("real", "imag")) and all(part.kind in "biufc" for part in parts)
