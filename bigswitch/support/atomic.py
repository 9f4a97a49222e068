"""Write a file so that it appears whole or not at all."""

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
