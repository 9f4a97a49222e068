"""Write an output under a temporary name and then rename it, so that it appears whole or not at all."""

import glob
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from bigswitch.support import operating_system
from bigswitch.support.errors import InputError, log, plain

PathLike = str | os.PathLike[str]

HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"


def check_target(path: PathLike, force: bool | None = None) -> Path:
    """Return the real path of an output, or raise InputError if it may not be written. Call it before long work.

    With `force` True any existing file may be replaced, and with False none. None, which is for results and pictures,
    allows replacing anything but a store or another HDF5 file.
    """
    target = Path(os.path.realpath(path))
    with as_input_error(f"{path} was not written"), suppress(FileNotFoundError, NotADirectoryError):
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
    with as_input_error(f"{path} was not written"):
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
    with as_input_error(f"{path} was not written"):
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
def as_input_error(failure: str, advice: str = "") -> Iterator[None]:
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
