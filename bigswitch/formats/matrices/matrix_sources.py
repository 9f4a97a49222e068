"""The variables in a JSON, NumPy or MATLAB file.
The first bytes say which it is, whatever its name."""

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

from bigswitch.formats.matrices import mat_file
from bigswitch.formats.matrices.real_arrays import MAX_EXPANSION, NOTES, Variables, check_count, in_memory, shape_of
from bigswitch.support.errors import InputError, log, plain, quoted
from bigswitch.support.json_files import load_json

# What NumPy, zipfile and h5py make of a damaged file.
DAMAGE = (OSError, ValueError, KeyError, TypeError, EOFError, RuntimeError, OverflowError, SyntaxError, IndexError)
DAMAGE_IN_PARSERS = (zipfile.BadZipFile, zlib.error, tokenize.TokenError)
OCTAVE = (b"# Created by Octave", b"# name: ", b"Octave-1-")  # its text, with or without a header, and its binary


@contextmanager
def opened(source: Any, name: str) -> Iterator[Variables]:
    """The variables of a file or a mapping. A bare array, in a file or not, is called `name`."""
    if not isinstance(source, str | os.PathLike):
        yield _from_python(source, name)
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
            head, size = file.read(128), os.fstat(file.fileno()).st_size
            file.seek(0)
            if head.startswith(b"\x93NUMPY"):
                yield Variables({name: partial(load_npy, file, size, name)})
            elif head.startswith(b"PK"):
                with zipfile.ZipFile(file) as archive:
                    members = {member.filename.removesuffix(".npy"): member for member in archive.infolist()}
                    yield Variables(
                        {key: partial(load_member, archive, member, size) for key, member in members.items()}
                    )
            elif head.startswith(b"MATLAB"):
                with mat_file.opened(file, size) as variables:
                    yield variables
            elif head.startswith(OCTAVE):
                raise InputError("this is Octave's own format; in Octave, load it and run `save -v7 modes.mat`")
            elif path.suffix.lower() == ".mat":
                raise InputError("this is not a MAT-file of version 5 or later; save it with the option -v7")
            elif is_json(path, head):
                yield _in_memory(load_json(source), name)
            else:
                raise InputError("this is not JSON, .npy, .npz or .mat, which are the formats for matrices")
    except InputError:
        raise
    except DAMAGE + DAMAGE_IN_PARSERS as fault:
        raise InputError(f"the file is damaged: {plain(fault)[:200]}") from None


def is_json(path: Path, head: bytes) -> bool:
    return path.suffix.lower() == ".json" or head.lstrip(b"\0\t\n\r \xef\xbb\xbf\xfe\xff")[:1] in (b"{", b"[")


def _from_python(content: Any, name: str) -> Variables:
    if is_loaded(content):
        return variables_of(content)
    if is_part(content):
        return variables_of({name: content})
    return _in_memory(content, name)


def _in_memory(content: Any, name: str) -> Variables:
    if not isinstance(content, Mapping):
        return Variables({name: lambda: content})
    keys = [key for key in content if str(key).lower() not in NOTES]
    if empty := [quoted(key) for key in keys if content[key] is None]:  # some writers turn NaN into null
        log.warning(f"taken as not given, because it is null: {', '.join(empty[:8])}")
    return Variables(in_memory(content))


def read_header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    """The shape of the array, whether it is in Fortran's order, and its type."""
    if np.lib.format.read_magic(file) == (1, 0):
        return np.lib.format.read_array_header_1_0(file)
    return np.lib.format.read_array_header_2_0(file)


def load_npy(file: IO[bytes], size: int, name: str) -> Any:
    """NumPy allocates what the header declares before it reads, so hold the header against `size`
    first."""
    head = io.BytesIO(file.read(1 << 14))
    shape, _, dtype = read_header(head)
    if dtype.hasobject:
        cure = "save one array of numbers"
        raise InputError(f"{name} holds pickled objects, which are never loaded; {cure}")
    check_count(shape, name)
    if min(shape, default=0) < 0 or head.tell() + math.prod(shape) * dtype.itemsize > size:
        raise InputError(f"the file is damaged: {name} declares more numbers than it holds")
    file.seek(0)
    array = np.lib.format.read_array(file, allow_pickle=False)
    if file.read(1):  # in an archive, reaching the end also tests the checksum
        cure = "save all modes as one array, with np.stack"
        raise InputError(f"{name} has more bytes after its array, as when np.save appends to an open file; {cure}")
    return array


def load_member(archive: zipfile.ZipFile, member: zipfile.ZipInfo, size: int) -> Any:
    name = quoted(member.filename)
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise InputError(f"{name} is not compressed as NumPy does it")
    expansion = MAX_EXPANSION if member.compress_type == zipfile.ZIP_DEFLATED else 1
    most = min(member.compress_size, size) * expansion
    with archive.open(member) as file:
        return load_npy(file, min(member.file_size, most), name)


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
            return mat_file.OBJECT
        if kind == "MatlabFunction" or depth > MAX_DEPTH:
            return mat_file.NOT_NUMBERS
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
            return array.item() if array.size == 1 else mat_file.NOT_NUMBERS
        self.has_single_side |= 1 in array.shape
        if not array.dtype.hasobject:
            return _numbers(array, name)
        if not mat_file.is_vector(array.shape):
            return mat_file.UNORDERED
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
