"""The variables in a JSON, NumPy or MATLAB file.
The first bytes say which it is, whatever its name."""

import os
import tokenize
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from bigswitch.formats.matrices import loadmat, matlab
from bigswitch.formats.matrices.numpy_files import load_member, load_npy
from bigswitch.formats.matrices.variables import NOTES, Variables, in_memory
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
                with matlab.opened(file, size) as variables:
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
    if loadmat.is_loaded(content):
        return loadmat.variables_of(content)
    if loadmat.is_part(content):
        return loadmat.variables_of({name: content})
    return _in_memory(content, name)


def _in_memory(content: Any, name: str) -> Variables:
    if not isinstance(content, Mapping):
        return Variables({name: lambda: content})
    keys = [key for key in content if str(key).lower() not in NOTES]
    if empty := [quoted(key) for key in keys if content[key] is None]:  # some writers turn NaN into null
        log.warning(f"taken as not given, because it is null: {', '.join(empty[:8])}")
    return Variables(in_memory(content))
