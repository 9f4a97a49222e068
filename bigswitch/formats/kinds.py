"""What a file that is given in place of a store holds. The first bytes decide, before the name."""

import zipfile
from contextlib import suppress
from pathlib import Path
from typing import IO, Literal

import numpy as np

from bigswitch.formats.matrices.opening import DAMAGE, DAMAGE_IN_PARSERS, OCTAVE, is_json
from bigswitch.formats.unsupported import is_anndata
from bigswitch.support.atomic import HDF5_SIGNATURE

HEAD = 4096
STORE_SUFFIXES = (".h5", ".hdf5", ".hdf")
HDF5_MARKS = (HDF5_SIGNATURE, b"OHDR\x02")  # the second begins an object, and outlives damage to the first


def kind_of(path: Path) -> Literal["store", "matrices", "switches"]:
    """A damaged store is a store, and so is whatever cannot be read."""
    with suppress(OSError, ValueError):
        if path.is_dir() and any(path.iterdir()):
            return "switches"
        if path.is_file():
            with path.open("rb") as file:
                return _by_content(file, path)
    return "store"


def _by_content(file: IO[bytes], path: Path) -> Literal["store", "matrices", "switches"]:
    head, suffix = file.read(HEAD), path.suffix.lower()
    if head.startswith((b"MATLAB", *OCTAVE)):
        return "matrices"
    if head.startswith((b"\x93NUMPY", b"PK\x03\x04")):
        return "matrices" if _holds_stacks(file, head) else "switches"
    if is_anndata(head, suffix):
        return "switches"  # their reader says how to convert it
    if HDF5_SIGNATURE.startswith(head) or any(mark in head for mark in HDF5_MARKS) or suffix in STORE_SUFFIXES:
        return "store"
    return "matrices" if suffix == ".mat" or is_json(path, head) else "switches"


def _holds_stacks(file: IO[bytes], head: bytes) -> bool:
    """Switches come as a table, a square matrix, SciPy's sparse archive or a workbook."""
    file.seek(0)
    with suppress(*DAMAGE, *DAMAGE_IN_PARSERS):
        if head.startswith(b"PK"):
            names = zipfile.ZipFile(file).namelist()
            return "format.npy" not in names and all(name.endswith(".npy") for name in names)
        is_first_version = np.lib.format.read_magic(file) == (1, 0)
        read = np.lib.format.read_array_header_1_0 if is_first_version else np.lib.format.read_array_header_2_0
        return len(read(file)[0]) > 2
    return False
