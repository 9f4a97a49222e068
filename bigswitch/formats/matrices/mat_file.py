"""Read MATLAB's MAT-files. Matrices become arrays, structures dictionaries, and cell or structure arrays lists.

A file of versions 5 to 7 is a header of 128 bytes and a sequence of elements. Each element is a tag, with its type and
length, and then its bytes. A variable is one element, perhaps compressed, that holds further elements: flags, shape,
name and data. These files are parsed here because `scipy.io.loadmat` allocates whatever size a cell array declares,
whereas here every array is a view of bytes that the file really holds. A file of version 7.3 is HDF5.
"""

import math
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import IO, Any

import numpy as np

from bigswitch.formats.matrices.nested_variables import Loaders
from bigswitch.formats.matrices.real_arrays import MAX_EXPANSION, Unreadable, check_size
from bigswitch.support.errors import InputError, quoted
from bigswitch.support.limits import MAX_DIMENSION

Element = tuple[int, memoryview]  # its type and its bytes

# The codes of the format: types of element, classes of array, and flags of an array.
MATRIX, COMPRESSED = 14, 15
DTYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
CELL, STRUCT, OLD_OBJECT, CHAR, SPARSE, OPAQUE = 1, 2, 3, 4, 5, 17
NUMERIC = range(6, 16)
COMPLEX, LOGICAL = 0x800, 0x200
NUMERIC_NAMES = b"double single logical int8 int16 int32 int64 uint8 uint16 uint32 uint64".split()
HEADER_BYTES, TAG_BYTES = 128, 8
PREVIEW_BYTES = 4096  # enough of a variable to hold its name
VISIT_COST = 2000  # bytes charged for each visit to an HDF5 object, since references may lead to one again and again

NOT_NUMBERS = Unreadable("is not a matrix, a cell array or a structure")
UNORDERED = Unreadable("must be a cell array or structure array of one row or one column, so that its order is clear")
OBJECT = Unreadable(
    "is a MATLAB object, which only MATLAB can read; for state-space models, put your modes in this line: "
    "[A,B,C,~,Ts] = ssdata(stack(1,sys1,sys2)); save modes.mat A B C Ts",
    is_object=True,
)


@contextmanager
def open_mat(file: IO[bytes], size: int) -> Iterator[Loaders]:
    """Yield a loader for each variable of a MAT-file of `size` bytes."""
    header = file.read(HEADER_BYTES)
    byte_order = {b"IM": "<", b"MI": ">"}[header[126:]]
    version = np.frombuffer(header, f"{byte_order}u2", 1, 124)[0]
    if version < 0x200:
        yield _Version5Reader(file, byte_order).loaders(size)
        return
    import h5py

    with h5py.File(file, "r") as root:
        reader = _Hdf5Reader(root, size)
        yield {name: partial(reader.variable, name) for name in root if name[:1] != "#"}


def is_vector(shape: tuple[int, ...]) -> bool:
    return sum(side > 1 for side in shape) <= 1


def _text(data: bytes | memoryview) -> Unreadable:
    """A character array. Once its NULs are dropped, ASCII text is the same in all of MATLAB's encodings."""
    return replace(NOT_NUMBERS, contents=bytes(data[:PREVIEW_BYTES]).replace(b"\0", b"").decode("ascii", "replace"))


def _sparse_matrix(shape: tuple[int, ...], values: Any, rows: Any, starts: Any) -> Any:
    """A checked matrix from compressed sparse columns. MATLAB may keep spare room after the last entry."""
    from scipy.sparse import csc_array

    if max(shape) > MAX_DIMENSION:  # a small file can declare any size, and the matrix will be made dense
        return Unreadable(f"is {shape[0]} x {shape[1]}; the limit is {MAX_DIMENSION} x {MAX_DIMENSION}")
    count = int(starts[-1])
    values = values[:count].astype(np.result_type(values, float))
    matrix = csc_array((values, rows[:count].astype(np.int64), starts.astype(np.int64)), shape)
    if (np.diff(matrix.indptr) < 0).any():  # SciPy skips this check if there are no entries
        raise ValueError("the columns of a sparse matrix are out of order")
    matrix.check_format(full_check=True)  # SciPy's compiled code trusts the indices
    return matrix


class _Version5Reader:
    """Reads the variables of a file of versions 5 to 7. `byte_order` is "<" or ">"."""

    def __init__(self, file: IO[bytes], byte_order: str) -> None:
        self._file = file
        self._byte_order = byte_order

    def loaders(self, size: int) -> Loaders:
        """List the variables, reading only the start of each."""
        loaders = {}
        position = HEADER_BYTES
        while position < size:
            self._file.seek(position)
            kind, length = self._tag(self._file.read(TAG_BYTES))
            start = position + TAG_BYTES
            if kind not in (MATRIX, COMPRESSED) or start + length > size:
                raise ValueError("a variable is cut short")
            _, _, name = self._array_header(self._elements(self._body(kind, start, length, whole=False)))
            if name:  # MATLAB keeps the contents of its objects in a last variable without a name
                loaders[name] = partial(self._variable, name, kind, start, length)
            position = start + length
        return loaders

    def _variable(self, name: str, kind: int, start: int, length: int) -> Any:
        return self._array(self._body(kind, start, length, whole=True), name)

    def _tag(self, data: bytes | memoryview, offset: int = 0) -> list[int]:
        """The type and the length of the element at `offset`."""
        return list(np.frombuffer(data, f"{self._byte_order}u4", 2, offset).tolist())

    def _body(self, kind: int, start: int, length: int, whole: bool) -> memoryview:
        """The decompressed bytes of a variable: all of them, or only the first few."""
        self._file.seek(start)
        data = self._file.read(length if whole else min(length, PREVIEW_BYTES))
        if kind == MATRIX:
            return memoryview(data)
        _, declared = self._tag(zlib.decompressobj().decompress(data[:PREVIEW_BYTES], TAG_BYTES))
        inflater = zlib.decompressobj()
        data = inflater.decompress(data, declared + 2 * TAG_BYTES if whole else PREVIEW_BYTES)
        if whole and not inflater.eof:  # zlib tests the checksum only at the end
            raise ValueError("a compressed variable is not as long as it declares")
        return memoryview(data)[TAG_BYTES:]

    def _elements(self, data: memoryview) -> Iterator[Element]:
        """Yield the elements in `data`. Asking for one too many raises, since the file is then damaged."""
        at = 0
        while True:
            kind, length = self._tag(data, at)
            if kind >> 16:  # a small element packs its type and length into four bytes, and its data into the next four
                yield kind & 0xFFFF, data[at + 4 : at + 4 + min(kind >> 16, 4)]
                at += TAG_BYTES
            else:
                yield kind, data[at + TAG_BYTES : at + TAG_BYTES + length]
                at += TAG_BYTES + length + -length % 8  # padded to a multiple of 8

    def _next_numbers(self, elements: Iterator[Element]) -> Any:
        kind, data = next(elements)
        return np.frombuffer(data, self._byte_order + DTYPES[kind])

    def _array_header(self, elements: Iterator[Element]) -> tuple[int, tuple[int, ...], str]:
        """Consume the flags, shape and name of an array. The lowest byte of the flags is its class."""
        flags = int(self._next_numbers(elements)[0])
        shape = () if flags & 0xFF == OPAQUE else tuple(map(int, self._next_numbers(elements)[:64]))
        return flags, shape, bytes(next(elements)[1]).decode(errors="replace")

    def _array(self, data: memoryview, name: str) -> Any:
        """Parse an array of any class. `name` is that of the variable that holds it, for messages."""
        if not data:  # a cell or field that was never set
            return np.empty((0, 0))
        elements = self._elements(data)
        flags, shape, _ = self._array_header(elements)
        kind = flags & 0xFF
        if kind == OPAQUE:
            next(elements)  # the type system, which comes before the name of the class
            return NOT_NUMBERS if bytes(next(elements)[1]) == b"string" else OBJECT
        if kind == CHAR:
            return _text(next(elements)[1] if all(shape) else b"")
        if kind not in (CELL, STRUCT, SPARSE, *NUMERIC):
            return OBJECT if kind == OLD_OBJECT else NOT_NUMBERS
        if min(shape, default=-1) < 0:
            raise ValueError("an array has no valid size")
        if kind == SPARSE:
            rows = self._next_numbers(elements)
            starts = self._next_numbers(elements)
            # MATLAB gives the values of a logical sparse matrix the wrong type, so they are not read.
            values = np.ones(len(rows)) if flags & LOGICAL else self._values(elements, flags)
            return _sparse_matrix(shape, values, rows, starts)
        check_size(shape, quoted(name))
        if kind in NUMERIC:
            return self._values(elements, flags).reshape(shape, order="F")
        if not is_vector(shape):
            return UNORDERED
        count = math.prod(shape)
        if kind == CELL:
            return [self._array(next(elements)[1], name) for _ in range(count)]
        width = int(self._next_numbers(elements)[0])  # the names of the fields are padded with NULs to this
        names = bytes(next(elements)[1])
        padded = (names[at : at + width] for at in range(0, len(names), width))
        fields = [field.partition(b"\0")[0].decode(errors="replace") for field in padded]
        if not fields:  # a file could declare any number of such structures in no bytes
            return {}
        structures = [{field: self._array(next(elements)[1], name) for field in fields} for _ in range(count)]
        return structures[0] if count == 1 else structures

    def _values(self, elements: Iterator[Element], flags: int) -> Any:
        """Consume the entries of a logical, real or complex array."""
        real = self._next_numbers(elements)
        if flags & LOGICAL:
            return real != 0
        return real + 1j * self._next_numbers(elements) if flags & COMPLEX else real


class _Hdf5Reader:
    """Reads a file of version 7.3. It opens no other file, and reads no more bytes in all than this one could hold."""

    def __init__(self, root: Any, size: int) -> None:
        self._root = root
        self._bytes_left = MAX_EXPANSION * size

    def variable(self, name: str) -> Any:
        return self._value(self._member(self._root, name), name)

    def _member(self, group: Any, name: str) -> Any:
        import h5py

        if "/" in name or group.id.links.get_info(name.encode()).type != h5py.h5l.TYPE_HARD:
            raise InputError(f"{quoted(name)} is a link, perhaps to another file; the file must hold its own data")
        return group[name]

    def _charge(self, size: int, name: str) -> None:
        self._bytes_left -= size
        if self._bytes_left < 0:
            raise ValueError(f"{quoted(name)} declares more numbers than it holds")

    def _value(self, node: Any, name: str) -> Any:
        """Convert a group or a dataset. Text and objects are saved as integers too, so its MATLAB class decides."""
        import h5py

        self._charge(VISIT_COST, name)
        kind = _matlab_class(node)
        if kind == b"char" and isinstance(node, h5py.Dataset) and (node.size or 0) <= PREVIEW_BYTES:
            codes = self._dataset(node, name)
            return _text(codes.tobytes()) if isinstance(codes, np.ndarray) else NOT_NUMBERS
        if kind in (b"char", b"string", b"function_handle"):
            return NOT_NUMBERS
        if kind not in (None, b"cell", b"struct", b"canonical empty", *NUMERIC_NAMES):
            return OBJECT
        if isinstance(node, h5py.Group):
            members = {key: self._member(node, key) for key in node}
            if "MATLAB_sparse" in node.attrs:
                return self._sparse(node, members, name)
            return self._structure(members, name)
        values = self._dataset(node, name)
        if "MATLAB_empty" in node.attrs:
            return np.empty((0, 0))
        if not _holds_references(node):
            return values != 0 if kind == b"logical" and isinstance(values, np.ndarray) else values
        if not is_vector(node.shape):
            return UNORDERED
        return [self._value(self._root[reference], name) for reference in np.ravel(values)]

    def _structure(self, members: dict[str, Any], name: str) -> Any:
        """Convert a structure, or an array of them, in which each field is a list of references without a class."""
        fields = {key: self._value(member, name) for key, member in members.items()}
        is_array = members and all(_holds_references(item) and not _matlab_class(item) for item in members.values())
        if not is_array:
            return fields
        if any(field is UNORDERED for field in fields.values()):
            return UNORDERED
        return [dict(zip(fields, row, strict=True)) for row in zip(*fields.values(), strict=True)]

    def _sparse(self, group: Any, members: dict[str, Any], name: str) -> Any:
        """Convert a sparse matrix. One that is all zeros has only `jc`, the starts of its columns."""
        if group.attrs.get_id("MATLAB_sparse").dtype.kind not in "iu":
            raise ValueError("a sparse matrix has no valid size")
        values, rows, starts = (
            np.ravel(self._dataset(members[key], name) if key in members else []) for key in ("data", "ir", "jc")
        )
        return _sparse_matrix((group.attrs["MATLAB_sparse"].item(), len(starts) - 1), values, rows, starts)

    def _dataset(self, dataset: Any, name: str) -> Any:
        """Read an array of numbers or references, after checking that it is safe to."""
        import h5py

        if not isinstance(dataset, h5py.Dataset) or dataset.shape is None:
            return NOT_NUMBERS
        settings = dataset.id.get_create_plist()
        if dataset.is_virtual or settings.get_external_count():
            raise InputError(f"{quoted(name)} is virtual or external: it points at other files")
        built_in = {h5py.h5z.FILTER_DEFLATE, h5py.h5z.FILTER_SHUFFLE, h5py.h5z.FILTER_FLETCHER32}
        filters = {settings.get_filter(index)[0] for index in range(settings.get_nfilters())}
        if filters - built_in:  # HDF5 would look for a plugin
            raise InputError(f"{quoted(name)} is not compressed as MATLAB does it")
        check_size(dataset.shape[::-1], quoted(name))
        entry_bytes = 200 if _holds_references(dataset) else 8  # h5py makes a Python object of each reference
        self._charge(max(dataset.size, math.prod(dataset.chunks or ())) * entry_bytes, name)
        if not (_holds_references(dataset) or _is_numeric(dataset.dtype)):
            return NOT_NUMBERS
        values = np.asarray(dataset[()]).T  # MATLAB's order is Fortran's
        return values["real"] + 1j * values["imag"] if values.dtype.names else values


def _matlab_class(node: Any) -> bytes | None:
    if "MATLAB_class" not in node.attrs:
        return None
    label = node.attrs.get_id("MATLAB_class")
    # Reading a string of variable length from a damaged file can crash HDF5, and MATLAB writes none.
    return bytes(node.attrs["MATLAB_class"]) if label.dtype.kind == "S" and label.shape == () else None


def _holds_references(node: Any) -> bool:
    import h5py

    is_array = isinstance(node, h5py.Dataset) and node.shape is not None
    return is_array and h5py.check_ref_dtype(node.dtype) is h5py.Reference


def _is_numeric(dtype: Any) -> bool:
    """Whether an HDF5 type is a number, or MATLAB's pair of a real and an imaginary part."""
    parts = [dtype[part] for part in dtype.names or ()] or [dtype]
    return dtype.names in (None, ("real", "imag")) and all(part.kind in "biufc" for part in parts)
