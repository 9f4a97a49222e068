"""The arrays in .npy and .npz files, loaded only if the file holds all that they declare."""

import io
import math
import zipfile
from typing import IO, Any

import numpy as np

from bigswitch.formats.matrices.variables import MAX_EXPANSION, check_count
from bigswitch.support.errors import InputError, quoted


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
