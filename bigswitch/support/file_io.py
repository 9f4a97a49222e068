"""Write a file so that it appears whole or not at all."""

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


def check_target(path: PathLike, force: bool | None = None) -> Path:
    """Where `path` leads, if it may be written. Call it before long work, to fail early.

    `force` True replaces any file and False none.
    None, for results and pictures, replaces anything but a store.
    """
    target = Path(os.path.realpath(path))
    with _naming_faults(path), suppress(FileNotFoundError, NotADirectoryError):
        target.stat()  # fails on a loop of symbolic links
    if not target.parent.is_dir():
        raise InputError(f"{path}: its folder does not exist")
    if not target.exists():
        return target
    if not target.is_file():
        raise InputError(f"{path}: this is a folder or a device, not a file")
    if force is False:
        raise _exists(path)
    if force is None and _is_hdf5(target):
        raise InputError(f"{path} is a store or another HDF5 file; give the output another name")
    with _naming_faults(path):
        operating_system.check_replaceable(target)
    return target


def check_apart(output: PathLike, inputs: Iterable[object]) -> None:
    """Refuse an output that is one of the `inputs`, or a part of one that is a folder.

    "-" is standard input, and inputs that are no paths are passed over.
    """
    target = Path(os.path.realpath(output))
    for given in inputs:
        if not isinstance(given, str | os.PathLike) or not os.fspath(given):
            continue
        cure = "give the output another name"
        if _is_same(given, target):
            raise InputError(f"{plain(os.fspath(given))} is both an input and the output; {cure}")
        if not os.path.isdir(given):  # noqa: PTH112 (Path raises on odd names)
            continue
        if any(_is_same(part, target) for part in Path(given).rglob("[!_.]*")):  # a part may be a link
            raise InputError(f"{plain(output)} lies in the input {plain(given)}; {cure}, outside that folder")
        if not target.name.startswith(("_", ".")) and any(_is_same(given, folder) for folder in target.parents):
            log.warning(f"{plain(output)} lies in the input {plain(given)}, so a later build will take it for a part")


def _is_same(given: PathLike, target: Path) -> bool:
    with suppress(OSError, ValueError):
        status = os.fstat(0) if given == "-" else Path(given).stat()
        return os.path.samestat(status, target.stat())
    return False


@contextmanager
def replacing(path: PathLike, force: bool | None = None) -> Iterator[BinaryIO]:
    """Yield a temporary file beside `path`, which takes that name if the block ends well."""
    target = check_target(path, force)
    prefix = f".{target.name[:50]}."
    with _naming_faults(path):
        for leftover in target.parent.glob(f"{glob.escape(prefix)}{'[0-9a-f]' * 12}.partial"):
            operating_system.remove_unless_claimed(leftover)
        with _temporary(target.parent, prefix) as (temporary, file):
            operating_system.copy_permissions(target, temporary)
            yield file
            file.flush()
            os.fsync(file.fileno())
            file.close()
            if force is not False:
                operating_system.replace(temporary, target)
            elif not operating_system.name_if_free(temporary, target):
                raise _exists(path)
    operating_system.sync_folder(target.parent)


@contextmanager
def _temporary(folder: Path, prefix: str) -> Iterator[tuple[Path, BinaryIO]]:
    """A new file, claimed while its writer lives: that tells work in progress from leftovers."""
    while True:
        path = folder / f"{prefix}{os.urandom(6).hex()}.partial"
        try:
            with path.open("x+b") as file, operating_system.claimed(file):
                if path.exists():  # else another writer removed it just before we claimed it
                    yield path, file
                    return
        finally:
            with suppress(OSError):
                path.unlink()


@contextmanager
def _naming_faults(path: PathLike) -> Iterator[None]:
    try:
        yield
    except OSError as fault:
        raise InputError(f"{path} was not written: {fault.strerror or fault}") from fault


def _exists(path: PathLike) -> InputError:
    return InputError(f"{path} exists; --force replaces it")


def _is_hdf5(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(len(HDF5_SIGNATURE)) == HDF5_SIGNATURE


def load_json(path: PathLike) -> Any:
    """A JSON file in UTF-8, UTF-16 or UTF-32, with or without a mark."""
    text = _text(path)
    if _depth(text) > MAX_JSON_DEPTH:
        raise InputError(f"{path}: its JSON nesting is deeper than the limit of {MAX_JSON_DEPTH}")
    try:
        return json.loads(text, object_pairs_hook=_unique)
    except json.JSONDecodeError as fault:
        raise InputError(f"{path}, line {fault.lineno}: this is not valid JSON: {fault.msg}") from None
    except ValueError as fault:
        raise InputError(f"{path}: this is not valid JSON: {fault}") from None


def dump_json(content: Mapping[str, Any]) -> str:
    """One key a line, so that the verdict stays readable above a long cycle."""

    def convert(value: Any) -> Any:
        if isinstance(value, np.generic):
            return value.item()
        raise InputError(f"the mode {quoted(value)} cannot be written as JSON; use numbers, strings or tuples of them")

    encode = json.JSONEncoder(default=convert, allow_nan=False).encode
    lines = [f'"{key}": {encode(value)}' for key, value in content.items()]
    return "{" + ",\n ".join(lines) + "}\n"


def save_json(path: PathLike, content: Mapping[str, Any]) -> None:
    with replacing(path) as file:
        file.write(dump_json(content).encode())


def _text(path: PathLike) -> str:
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


def _depth(text: str) -> int:
    outside_strings = re.sub(r'"(?:[^"\\]++|\\.)*+"?', "", text)
    brackets = re.findall(r"[][{}]", outside_strings)
    return max(accumulate(1 if bracket in "[{" else -1 for bracket in brackets), default=0)


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    content = dict(pairs)
    if len(content) < len(pairs):
        raise ValueError("a key is given twice")
    return content


class Scratch:
    """An array on disk that grows at its end.

    It lies beside the output, since the temporary folder is often held in memory.
    """

    def __init__(self, folder: Path, dtype: DTypeLike) -> None:
        self.count = 0
        self._folder, self._dtype = folder, np.dtype(dtype)
        with self._naming_faults():
            self.file = nameless_file(folder, buffering=0)

    def append(self, values: NDArray[Any]) -> None:
        data = np.ascontiguousarray(values, self._dtype).data.cast("B")
        with self._naming_faults():
            while data:
                written = os.write(self.file.fileno(), data[:LARGEST_TRANSFER])
                data = data[written:]
        self.count += len(values)

    def read(self, start: int, stop: int) -> NDArray[Any]:
        """Threads may read at once, but not while one appends."""
        values = np.empty(min(stop, self.count) - start, self._dtype)
        data, offset = values.data.cast("B"), start * self._dtype.itemsize
        with self._naming_faults():
            if read_at(self.file.fileno(), data, offset) < len(data):
                raise OSError("it was cut short")
        return values

    def close(self) -> None:
        self.file.close()

    @contextmanager
    def _naming_faults(self) -> Iterator[None]:
        try:
            yield
        except OSError as fault:
            raise InputError(
                f"a scratch file in {plain(self._folder)} failed: {fault.strerror or fault}; "
                "a build needs up to 32 bytes a switch there"
            ) from None


class Spool:
    """An array that grows at its end. Beyond `memory` bytes it lies in a scratch file, and is mapped."""

    def __init__(self, dtype: DTypeLike, memory: float = math.inf) -> None:
        self._dtype, self._room = np.dtype(dtype), memory
        self._pieces: list[NDArray[Any]] = [np.empty(0, dtype)]
        self._file: BinaryIO | None = None

    def append(self, values: NDArray[Any]) -> None:
        self._pieces.append(np.ascontiguousarray(values, self._dtype))
        self._room -= self._pieces[-1].nbytes
        if self._room < 0:
            self._file = self._file or nameless_file()
            self._file.writelines(piece.data for piece in self._pieces)
            self._pieces.clear()

    def array(self) -> NDArray[Any]:
        """Call it once, at the end."""
        if not self._file:
            pieces, self._pieces = self._pieces, []
            return np.concatenate(pieces)
        with self._file as file:
            file.flush()
            return np.asarray(np.memmap(file, self._dtype, "r+"))
