"""Open any source of matrices as named `Variables`.

A source is a JSON, NumPy or MATLAB file, which is recognised by its first bytes and not by its name, or else a Python
object. What `scipy.io.loadmat` returned is converted to the form in which `mat_file` gives the file itself.
"""

import io
import math
import numbers
import os
import tokenize
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np

from bigswitch.formats.common.signatures import MATLAB, NPY, OCTAVE, is_json
from bigswitch.formats.matrices import mat_file
from bigswitch.formats.matrices.nested_variables import NOTES, Variables, loaders_of
from bigswitch.formats.matrices.real_arrays import MAX_EXPANSION, check_size, describe_size
from bigswitch.support.errors import InputError, log, plain, quoted
from bigswitch.support.json_files import load_json

# What NumPy, zipfile and h5py raise on a damaged file.
DAMAGE = (OSError, ValueError, KeyError, TypeError, EOFError, RuntimeError, OverflowError, SyntaxError, IndexError)
DAMAGE_IN_PARSERS = (zipfile.BadZipFile, zlib.error, tokenize.TokenError)
_LOADMAT_KEYS = ("__header__", "__version__", "__globals__", "__function_workspace__")  # not variables of the file
_MAX_DEPTH = 32  # of nested cells and structures, so that the recursion ends


@contextmanager
def open_variables(source: Any, name: str) -> Iterator[Variables]:
    """Yield the variables of a file or an object. A bare array, in a file or not, becomes the variable `name`.

    Variables are read on demand, so an error from a damaged file may arise within the context. It is turned into an
    `InputError` here.
    """
    if not isinstance(source, str | os.PathLike):
        yield _from_object(source, name)
        return
    path = Path(source)
    try:
        if path.exists() and not path.is_file() and not path.is_dir():
            raise InputError("matrices must come from a file, not from a pipe or a device")
        file = path.open("rb")
    except (OSError, ValueError) as fault:
        raise InputError(getattr(fault, "strerror", None) or plain(fault)) from None
    try:
        with file:
            size = os.fstat(file.fileno()).st_size
            head = file.read(128)
            file.seek(0)
            if head.startswith(NPY):
                yield Variables({name: partial(_load_npy, file, size, name)})
            elif head.startswith(b"PK"):
                with zipfile.ZipFile(file) as archive:
                    load = partial(_load_npz_member, archive, size)
                    members = archive.infolist()
                    yield Variables({member.filename.removesuffix(".npy"): partial(load, member) for member in members})
            elif head.startswith(MATLAB):
                with mat_file.open_mat(file, size) as loaders:
                    yield Variables(loaders, modes_last=True)
            elif head.startswith(OCTAVE):
                raise InputError("this is Octave's own format; in Octave, load it and run `save -v7 modes.mat`")
            elif path.suffix.lower() == ".mat":
                raise InputError("this is not a MAT-file of version 5 or later; save it with the option -v7")
            elif is_json(path, head):
                yield _from_plain_object(load_json(source), name)
            else:
                raise InputError("this is not JSON, .npy, .npz or .mat, which are the formats for matrices")
    except InputError:
        raise
    except DAMAGE + DAMAGE_IN_PARSERS as fault:
        raise InputError(f"the file is damaged: {plain(fault)[:200]}") from None


def read_header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    """Read the header of a .npy file: the shape of its array, whether that is in Fortran's order, and its type."""
    if np.lib.format.read_magic(file) == (1, 0):
        return np.lib.format.read_array_header_1_0(file)
    return np.lib.format.read_array_header_2_0(file)


def _load_npy(file: IO[bytes], size: int, name: str) -> Any:
    """Load the array of a .npy file that has at most `size` bytes.

    NumPy allocates whatever the header declares before it reads, so the header is first compared with `size`.
    """
    head = io.BytesIO(file.read(1 << 14))
    shape, _, dtype = read_header(head)
    if dtype.hasobject:
        raise InputError(f"{name} holds pickled objects, which are never loaded; save one array of numbers")
    check_size(shape, name)
    if min(shape, default=0) < 0 or head.tell() + math.prod(shape) * dtype.itemsize > size:
        raise InputError(f"the file is damaged: {name} declares more numbers than it holds")
    file.seek(0)
    array = np.lib.format.read_array(file, allow_pickle=False)
    if file.read(1):  # in an archive, reaching the end also tests the checksum
        cure = "save all modes as one array, with np.stack"
        raise InputError(f"{name} has more bytes after its array, as when np.save appends to an open file; {cure}")
    return array


def _load_npz_member(archive: zipfile.ZipFile, archive_size: int, member: zipfile.ZipInfo) -> Any:
    """Load one array of a .npz file. The size that the archive declares for it is believed only if it is possible."""
    name = quoted(member.filename)
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise InputError(f"{name} is not compressed as NumPy does it")
    expansion = MAX_EXPANSION if member.compress_type == zipfile.ZIP_DEFLATED else 1
    largest_possible = min(member.compress_size, archive_size) * expansion
    with archive.open(member) as file:
        return _load_npy(file, min(member.file_size, largest_possible), name)


def _from_object(value: Any, name: str) -> Variables:
    if _is_cell_or_struct(value):
        value = {name: value}
    if not is_from_loadmat(value):
        return _from_plain_object(value, name)
    converter = _LoadmatConverter()
    converted = {key: converter.convert(item, str(key)) for key, item in value.items() if key not in _LOADMAT_KEYS}
    return Variables(loaders_of(converted), modes_last=True, squeezed=not converter.saw_unit_axis)


def _from_plain_object(value: Any, name: str) -> Variables:
    if not isinstance(value, Mapping):
        return Variables({name: lambda: value})
    nulls = [quoted(key) for key in value if str(key).lower() not in NOTES and value[key] is None]
    if nulls:  # some writers turn NaN into null
        log.warning(f"taken as not given, because it is null: {', '.join(nulls[:8])}")
    return Variables(loaders_of(value))


def is_from_loadmat(value: Any) -> bool:
    """Whether `value` is what `loadmat` returned, or a dictionary with cell arrays or structures taken from that."""
    return isinstance(value, dict) and any(key in _LOADMAT_KEYS or _is_cell_or_struct(value[key]) for key in value)


def _is_mat_struct(value: Any) -> bool:
    return type(value).__name__ == "mat_struct"


def _is_cell_or_struct(value: Any) -> bool:
    """Whether `value` is a cell array of matrices or a structure, as `loadmat` represents them."""
    if not isinstance(value, np.ndarray) or not value.dtype.hasobject or not value.size:
        return _is_mat_struct(value)
    first = value.flat[0]
    is_cell = value.ndim == 2 and isinstance(first, np.ndarray) and first.ndim > 1 and 1 in value.shape
    return bool(value.dtype.names) or is_cell or _is_mat_struct(first)


class _LoadmatConverter:
    """Converts the values from `loadmat` to arrays, dictionaries and lists, whichever options it was called with.

    Those options change the types of cells and structures, and `squeeze_me` and `simplify_cells` drop every axis of
    length 1. So if `saw_unit_axis` is true afterwards, nothing was squeezed.
    """

    def __init__(self) -> None:
        self.saw_unit_axis = False

    def convert(self, value: Any, name: str, depth: int = 0) -> Any:
        kind = type(value).__name__
        if kind in ("MatlabObject", "MatlabOpaque"):
            return mat_file.OBJECT
        if kind == "MatlabFunction" or depth > _MAX_DEPTH:
            return mat_file.NOT_NUMBERS
        if _is_mat_struct(value):
            value = {field: getattr(value, field) for field in value._fieldnames}
        if isinstance(value, Mapping):
            return {field: self.convert(item, name, depth + 1) for field, item in value.items()}
        if isinstance(value, list) and any(isinstance(item, Mapping) for item in value):
            return [self.convert(item, name, depth + 1) for item in value]
        if isinstance(value, numbers.Number):
            return np.full((1, 1), value)
        return self._convert_array(value, name, depth) if isinstance(value, np.ndarray) else value

    def _convert_array(self, array: Any, name: str, depth: int) -> Any:
        if array.dtype.kind == "U":
            return array.item() if array.size == 1 else mat_file.NOT_NUMBERS
        self.saw_unit_axis |= 1 in array.shape
        if not array.dtype.hasobject:
            return _split_if_modes_first(array, name)
        if not mat_file.is_vector(array.shape):
            return mat_file.UNORDERED
        items = list(array.ravel())
        is_structure = array.dtype.names or (items and _is_mat_struct(items[0]))
        if array.dtype.names:
            items = [{field: item[field] for field in array.dtype.names} for item in items]
        items = [self.convert(item, name, depth + 1) for item in items]
        return items[0] if is_structure and len(items) == 1 else items


def _split_if_modes_first(array: Any, name: str) -> Any:
    """Turn a stack with its modes first into a list of matrices, and return any other array as it is.

    `loadmat` returns arrays in Fortran's order. A stack in another order was put into its dictionary afterwards.
    """
    if array.ndim != 3 or array.flags.f_contiguous:
        return array
    if len(set(array.shape)) == 1:
        log.warning(f"{quoted(name)} is not as loadmat returned it, so mode k is taken to be [k], not [:, :, k]")
    return list(array)


def unsqueeze(value: Any, role: str, modes: int, states: int) -> Any:
    """Restore the axes of length 1 that `loadmat` dropped from B, C or P.

    The value may have been one matrix for all modes, or a stack with a page for each. If both fit, it is one matrix.
    """
    if isinstance(value, list):
        is_cell = all(isinstance(item, np.ndarray) for item in value)
        return [unsqueeze(item, role, 1, states) for item in value] if is_cell else value
    if not isinstance(value, np.ndarray) or not value.size or value.ndim > 2:
        return value
    fitting = []
    for pages in sorted({1, modes}):
        channels = value.size // (states * pages)  # the number of inputs or outputs
        matrix = {"B": (states, channels), "C": (channels, states), "P": (states, states)}[role]
        shape = (*matrix, pages) if pages > 1 else matrix
        if tuple(side for side in shape if side != 1) == value.shape:
            fitting.append(shape)
    if len(fitting) > 1:
        log.warning(
            f"{role} of {describe_size(value)} is taken as one matrix for all modes; if it has a page for each, "
            "call loadmat without squeeze_me and simplify_cells"
        )
    return value.reshape(fitting[0]) if fitting else value
