"""File input and output that leaves nothing half done, and reports a failure as an `InputError`.

An output is written under a temporary name and then renamed, so it appears whole or not at all (`replacing`,
`save_json`). Scratch data lie in files without a name, so nothing is left of them however the process ends (`Scratch`,
`Spool`). The calls that differ between systems are in `operating_system`.
"""

import glob
import json
import math
import os
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from itertools import accumulate
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import DTypeLike, NDArray

from bigswitch.support import operating_system
from bigswitch.support.errors import InputError, log, plain, quoted
from bigswitch.support.limits import MAX_JSON_DEPTH
from bigswitch.support.operating_system import LARGEST_TRANSFER, nameless_file, read_at

PathLike = str | os.PathLike[str]

HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
SCRATCH_ADVICE = "; a build needs up to 32 bytes a switch there"


def check_target(path: PathLike, force: bool | None = None) -> Path:
    """Return the real path of an output, or raise InputError if it may not be written. Call it before long work.

    With `force` True any existing file may be replaced, and with False none. None, which is for results and pictures,
    allows replacing anything but a store or another HDF5 file.
    """
    target = Path(os.path.realpath(path))
    with _as_input_error(f"{path} was not written"), suppress(FileNotFoundError, NotADirectoryError):
        target.stat()  # fails on a loop of symbolic links
    if not target.parent.is_dir():
        raise InputError(f"{path}: its folder does not exist")
    if not target.exists():
        return target
    if not target.is_file():
        raise InputError(f"{path}: this is a folder or a device, not a file")
    if force is False:
        raise _exists_error(path)
    if force is None and _is_hdf5(target):
        raise InputError(f"{path} is a store or another HDF5 file; give the output another name")
    with _as_input_error(f"{path} was not written"):
        operating_system.check_replaceable(target)
    return target


def check_apart(output: PathLike, inputs: Iterable[object]) -> None:
    """Raise InputError if `output` is one of the `inputs`, or an existing part of an input that is a folder.

    An output that would become a new part of such a folder only causes a warning. Files whose names start with "_" or
    "." are not parts. The input "-" is standard input, and inputs that are not paths are skipped.
    """
    target = Path(os.path.realpath(output))
    cure = "give the output another name"
    for given in inputs:
        if not isinstance(given, str | os.PathLike) or not os.fspath(given):
            continue
        if _is_same_file(given, target):
            raise InputError(f"{plain(os.fspath(given))} is both an input and the output; {cure}")
        if not os.path.isdir(given):  # noqa: PTH112 (Path raises on odd names)
            continue
        if any(_is_same_file(part, target) for part in Path(given).rglob("[!_.]*")):  # a part may be a link
            raise InputError(f"{plain(output)} lies in the input {plain(given)}; {cure}, outside that folder")
        if not target.name.startswith(("_", ".")) and any(_is_same_file(given, folder) for folder in target.parents):
            log.warning(f"{plain(output)} lies in the input {plain(given)}, so a later build will take it for a part")


def _is_same_file(given: PathLike, target: Path) -> bool:
    with suppress(OSError, ValueError):
        status = os.fstat(0) if given == "-" else Path(given).stat()
        return os.path.samestat(status, target.stat())
    return False


@contextmanager
def replacing(path: PathLike, force: bool | None = None) -> Iterator[BinaryIO]:
    """Write a file atomically: yield a temporary file beside `path`, and rename it to `path` if the block succeeds.

    `force` is as in `check_target`. The data are flushed to the disk before the rename. Temporary files that killed
    writers of the same `path` left behind are removed first.
    """
    target = check_target(path, force)
    prefix = f".{target.name[:50]}."
    with _as_input_error(f"{path} was not written"):
        for leftover in target.parent.glob(f"{glob.escape(prefix)}{'[0-9a-f]' * 12}.partial"):
            operating_system.remove_unless_claimed(leftover)
        with _partial_file(target.parent, prefix) as (temporary, file):
            operating_system.copy_permissions(target, temporary)
            yield file
            file.flush()
            os.fsync(file.fileno())
            file.close()
            if force is not False:
                operating_system.replace(temporary, target)
            elif not operating_system.name_if_free(temporary, target):
                raise _exists_error(path)
    operating_system.sync_folder(target.parent)


@contextmanager
def _partial_file(folder: Path, prefix: str) -> Iterator[tuple[Path, BinaryIO]]:
    """Yield the path and handle of a new file. It is locked while its writer lives, which tells it from a leftover."""
    while True:
        path = folder / f"{prefix}{os.urandom(6).hex()}.partial"
        try:
            with path.open("x+b") as file, operating_system.claimed(file):
                if path.exists():  # else another writer took it for a leftover just before we claimed it
                    yield path, file
                    return
        finally:
            with suppress(OSError):
                path.unlink()


@contextmanager
def _as_input_error(failure: str, advice: str = "") -> Iterator[None]:
    """Turn an OSError in the block into an InputError that gives `failure`, the system's reason and `advice`."""
    try:
        yield
    except OSError as fault:
        raise InputError(f"{failure}: {fault.strerror or fault}{advice}") from fault


def _exists_error(path: PathLike) -> InputError:
    return InputError(f"{path} exists; --force replaces it")


def _is_hdf5(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(len(HDF5_SIGNATURE)) == HDF5_SIGNATURE


def load_json(path: PathLike) -> Any:
    """Read a JSON file in UTF-8, UTF-16 or UTF-32, with or without a byte order mark.

    Repeated keys and very deep nesting are refused.
    """
    text = _read_json_text(path)
    if _nesting_depth(text) > MAX_JSON_DEPTH:
        raise InputError(f"{path}: its JSON nesting is deeper than the limit of {MAX_JSON_DEPTH}")
    try:
        return json.loads(text, object_pairs_hook=_dict_of_unique_keys)
    except json.JSONDecodeError as fault:
        raise InputError(f"{path}, line {fault.lineno}: this is not valid JSON: {fault.msg}") from None
    except ValueError as fault:
        raise InputError(f"{path}: this is not valid JSON: {fault}") from None


def dump_json(content: Mapping[str, Any]) -> str:
    """Format `content` as JSON with one key a line, so that the verdict stays readable above a long cycle."""

    def as_python_number(value: Any) -> Any:
        if isinstance(value, np.generic):
            return value.item()
        raise InputError(f"the mode {quoted(value)} cannot be written as JSON; use numbers, strings or tuples of them")

    encode = json.JSONEncoder(default=as_python_number, allow_nan=False).encode
    lines = [f'"{key}": {encode(value)}' for key, value in content.items()]
    return "{" + ",\n ".join(lines) + "}\n"


def save_json(path: PathLike, content: Mapping[str, Any]) -> None:
    with replacing(path) as file:
        file.write(dump_json(content).encode())


def _read_json_text(path: PathLike) -> str:
    try:
        with Path(path).open("rb") as file:
            if file.peek(8).startswith(HDF5_SIGNATURE):
                raise InputError(f"{path} is a store or another HDF5 file, where JSON is expected")
            data = file.read()
        return data.decode(json.detect_encoding(data))
    except OSError as fault:
        raise InputError(f"{path}: {fault.strerror}") from None
    except UnicodeError as fault:
        line = data[: getattr(fault, "start", 0)].count(b"\n") + 1
        raise InputError(f"{path}, line {line}: this is not JSON in UTF-8 or UTF-16; save it as UTF-8") from None


def _nesting_depth(text: str) -> int:
    """Measure how deeply brackets nest. Unlike the JSON parser, this cannot overflow the stack."""
    outside_strings = re.sub(r'"(?:[^"\\]++|\\.)*+"?', "", text)
    brackets = re.findall(r"[][{}]", outside_strings)
    return max(accumulate(1 if bracket in "[{" else -1 for bracket in brackets), default=0)


def _dict_of_unique_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    content = dict(pairs)
    if len(content) < len(pairs):
        raise ValueError("a key is given twice")
    return content


class Scratch:
    """A one-dimensional array in a nameless file, which grows at its end and is read in slices.

    `folder` should be that of the output, since the system's temporary folder is often held in memory. `count` is the
    number of items so far.
    """

    def __init__(self, folder: Path, dtype: DTypeLike) -> None:
        self.count = 0
        self._dtype = np.dtype(dtype)
        self._failure = f"a scratch file in {plain(folder)} failed"
        with _as_input_error(self._failure, SCRATCH_ADVICE):
            self.file = nameless_file(folder, buffering=0)

    def append(self, values: NDArray[Any]) -> None:
        data = np.ascontiguousarray(values, self._dtype).data.cast("B")
        with _as_input_error(self._failure, SCRATCH_ADVICE):
            while data:
                written = os.write(self.file.fileno(), data[:LARGEST_TRANSFER])
                data = data[written:]
        self.count += len(values)

    def read(self, start: int, stop: int) -> NDArray[Any]:
        """Return the items from `start` up to `stop`. Threads may read at once, but not while one appends."""
        values = np.empty(min(stop, self.count) - start, self._dtype)
        data, offset = values.data.cast("B"), start * self._dtype.itemsize
        with _as_input_error(self._failure, SCRATCH_ADVICE):
            if read_at(self.file.fileno(), data, offset) < len(data):
                raise OSError("it was cut short")
        return values

    def close(self) -> None:
        self.file.close()


class Spool:
    """A one-dimensional array that is built piece by piece: in memory up to `memory` bytes, and beyond that on disk."""

    def __init__(self, dtype: DTypeLike, memory: float = math.inf) -> None:
        self._dtype, self._memory_left = np.dtype(dtype), memory
        self._pieces: list[NDArray[Any]] = [np.empty(0, dtype)]
        self._file: BinaryIO | None = None

    def append(self, values: NDArray[Any]) -> None:
        self._pieces.append(np.ascontiguousarray(values, self._dtype))
        self._memory_left -= self._pieces[-1].nbytes
        if self._memory_left < 0:
            self._file = self._file or nameless_file()
            self._file.writelines(piece.data for piece in self._pieces)
            self._pieces.clear()

    def array(self) -> NDArray[Any]:
        """Return all that was appended, memory-mapped if it is on disk. Call this once, at the end."""
        if not self._file:
            pieces, self._pieces = self._pieces, []
            return np.concatenate(pieces)
        with self._file as file:
            file.flush()
            return np.asarray(np.memmap(file, self._dtype, "r+"))
