"""Every call that differs between Linux, macOS and Windows.

Each function uses the fast system call where it exists, and a portable fallback where it does not. None asks for the
name of the system, so the tests reach the fallbacks by taking the calls away.
"""

import errno
import importlib
import io
import os
import shutil
import signal
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO, cast

import numpy as np
from numpy.typing import DTypeLike, NDArray

try:
    _fcntl: Any = importlib.import_module("fcntl")
    _resource: Any = importlib.import_module("resource")
except ImportError:
    _fcntl = _resource = None

POSIX = _fcntl is not None  # else Windows, where a file that is open cannot be renamed or removed
SIGPIPE: int = getattr(signal, "SIGPIPE", 13)
LARGEST_TRANSFER = 1 << 30  # macOS refuses 2 GiB in one call
M_ARENA_MAX = -8  # from glibc's malloc.h
RENAME_PAUSES = (0.01, 0.05, 0.2, 0.5)  # seconds after each attempt; a virus scanner keeps a new file open for a moment

_seek_lock = threading.Lock()


# Reading and writing


def open_for_random_reads(path: str) -> int:
    """Open a file for reading and return its descriptor. Read-ahead is turned off, and a pipe does not block."""
    flags = os.O_RDONLY | getattr(os, "O_BINARY", 0) | getattr(os, "O_NONBLOCK", 0)
    descriptor = os.open(path, flags)
    if hasattr(os, "posix_fadvise"):
        with suppress(OSError):  # this fails on a pipe
            os.posix_fadvise(descriptor, 0, 0, getattr(os, "POSIX_FADV_RANDOM", 0))
    return descriptor


def read_at(descriptor: int, buffer: memoryview, offset: int) -> int:
    """Fill `buffer` from `offset` on, as far as the file goes, and return the bytes read. Threads may read at once."""
    piece = buffer if len(buffer) <= LARGEST_TRANSFER else buffer[:LARGEST_TRANSFER]
    size: int = _preadv(descriptor, [piece], offset)
    done = size
    while size and done < len(buffer):
        size = _preadv(descriptor, [buffer[done : done + LARGEST_TRANSFER]], offset + done)
        done += size
    return done


def write_at(descriptor: int, data: memoryview, offset: int) -> None:
    """Write all of `data` at `offset`, without moving the file's position."""
    done = 0
    while done < len(data):
        piece = data[done : done + LARGEST_TRANSFER]
        if hasattr(os, "pwrite"):
            done += os.pwrite(descriptor, piece, offset + done)
        else:
            with _positioned_at(descriptor, offset + done) as file:
                done += file.write(piece)


@contextmanager
def _positioned_at(descriptor: int, offset: int) -> Iterator[io.FileIO]:
    """Yield the file at `offset`. Threads share a file's position, so they take turns, and each restores it."""
    with _seek_lock, io.FileIO(descriptor, "r+", closefd=False) as file:
        position = file.tell()
        file.seek(offset)
        try:
            yield file
        finally:
            file.seek(position)


def _seek_and_read(descriptor: int, buffers: list[memoryview], offset: int) -> int:
    with _positioned_at(descriptor, offset) as file:
        return file.readinto(buffers[0]) or 0


_preadv = getattr(os, "preadv", _seek_and_read)  # chosen once, since a walk makes many small reads


# Space on the disk


def reserve(descriptor: int, size: int, folder: Path) -> None:
    """Extend a new file in `folder` to `size` bytes, so that a disk that is too small fails now and not hours later."""
    if not _try_preallocating(descriptor, size):
        disk = shutil.disk_usage(folder)
        if disk.total and disk.free < size:  # some network drives report no size at all
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
    os.ftruncate(descriptor, size)


def _try_preallocating(descriptor: int, size: int) -> bool:
    """Allocate `size` bytes on disk for a file. Return False if the system or the file system cannot do that."""
    try:
        if hasattr(os, "posix_fallocate"):
            os.posix_fallocate(descriptor, 0, size)
            return True
    except OSError as fault:
        if fault.errno not in (errno.EINVAL, errno.ENOTSUP):
            raise
    return False


def nameless_file(folder: Path | None = None, buffering: int = -1) -> BinaryIO:
    """Open a scratch file that the system removes however the process ends."""
    with tempfile.TemporaryFile(dir=folder) as file:  # on Windows a wrapper, not a real file object
        return os.fdopen(os.dup(file.fileno()), "r+b", buffering)


def mapped_array(count: int, dtype: DTypeLike, folder: Path | None = None) -> NDArray[Any]:
    """Return `count` zeros that are memory-mapped from a nameless file, by default in the temporary folder.

    All the space is allocated at once, since a disk that fills up under a mapping would kill the process. Raises
    OSError if there is no room.
    """
    size = count * np.dtype(dtype).itemsize
    if not size:
        return np.zeros(0, dtype)
    with nameless_file(folder) as file:
        if not _try_preallocating(file.fileno(), size):
            zeros = memoryview(bytes(1 << 20))
            for offset in range(0, size, len(zeros)):
                file.write(zeros[: size - offset])
            file.flush()
        return np.asarray(np.memmap(file, dtype, "r+", shape=count))


# Putting a new file in the place of an old one


@contextmanager
def claimed(file: BinaryIO) -> Iterator[None]:
    """Lock a file, so that `remove_unless_claimed` leaves it alone. On Windows the claim ends when it is closed."""
    if not POSIX:
        yield
        return
    holder = os.dup(file.fileno())
    try:
        with suppress(OSError):  # where locks are unsupported nobody can remove the file either
            _fcntl.flock(holder, _fcntl.LOCK_EX)
        yield
    finally:
        os.close(holder)


def remove_unless_claimed(path: Path) -> None:
    """Remove a file, unless a living process has `claimed` it. Failures are ignored."""
    with suppress(OSError):
        if POSIX:
            with path.open("r+b") as file:
                _fcntl.flock(file, _fcntl.LOCK_EX | _fcntl.LOCK_NB)
                path.unlink()
        else:
            path.unlink()  # refused while its writer has it open


def copy_permissions(old: Path, new: Path) -> None:
    """Give `new` the permissions of `old`. Not on Windows, where a read-only flag would prevent removing `new`."""
    if POSIX:
        with suppress(OSError):  # there is no old file, or this file system has no permissions
            new.chmod(old.stat().st_mode & 0o777)


def check_replaceable(path: Path) -> None:
    """Raise now the error that `replace` would raise later because the file is open, as happens on Windows."""
    if not POSIX:
        replace(path, path)


def replace(source: Path, target: Path) -> None:
    """Rename a closed file over another, atomically. On Windows a refusal is retried a few times."""
    for pause in RENAME_PAUSES:
        try:
            source.replace(target)
            return
        except PermissionError:
            if POSIX:
                raise
            time.sleep(pause)
    cause = "it is read-only, or open here or in another program; close it, or choose another name"
    raise PermissionError(errno.EACCES, cause)


def name_if_free(source: Path, target: Path) -> bool:
    """Give a closed file the name `target` unless that is taken, and tell whether it worked.

    The file may keep its old name too.
    """
    try:
        if hasattr(os, "link"):
            with suppress(OSError):  # the name is taken, or this file system has no hard links
                os.link(source, target)
                return True
        if target.exists():
            return False
        source.rename(target)  # on Windows this too refuses a name that is taken
    except FileExistsError:
        return False
    return True


def sync_folder(folder: Path) -> None:
    """Flush a folder, so that a new name in it survives a power cut. Windows and some file systems cannot do so."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


# Processes and their output


def cores() -> int:
    """Return the number of cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def address_space_limit() -> int | None:
    """Return the bytes of virtual memory that this process may have, or None if there is no limit."""
    if _resource is None:
        return None
    limit: int = _resource.getrlimit(_resource.RLIMIT_AS)[0]
    return None if limit == _resource.RLIM_INFINITY else limit


def share_one_heap() -> None:
    """Keep glibc from reserving a heap for each new thread. Other C libraries have no such setting."""
    import ctypes

    with suppress(AttributeError, OSError):
        ctypes.CDLL(None).mallopt(M_ARENA_MAX, 1)


def around_fork(before: Callable[[], object], after: Callable[[], object]) -> None:
    """Register functions to run before each fork, and after it in both parent and child. Spawning runs neither."""
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(before=before, after_in_parent=after, after_in_child=after)


def event_loop() -> Any:
    """Create an asyncio loop that shares no state with a forked child, as one based on epoll or kqueue would."""
    import asyncio
    import selectors

    if hasattr(selectors, "PollSelector"):
        return asyncio.SelectorEventLoop(selectors.PollSelector())
    # Windows has no fork. Its `select` would end the loop at 512 sockets.
    return getattr(asyncio, "ProactorEventLoop", asyncio.new_event_loop)()


def prepare_output() -> None:
    """Send a pipe or a file the bytes that `-o` would write: UTF-8, with lines that end in \\n.

    A terminal keeps its encoding, and PYTHONIOENCODING is obeyed. What those lack is escaped.
    """
    output, notices = cast(io.TextIOWrapper, sys.stdout), cast(io.TextIOWrapper, sys.stderr)
    if not output.isatty():
        encoding = None if os.environ.get("PYTHONIOENCODING") else "utf-8"
        output.reconfigure(encoding=encoding, newline="\n")
    for stream in (output, notices):
        stream.reconfigure(errors="backslashreplace")


def is_broken_pipe(fault: BaseException) -> bool:
    """Tell whether `fault` means that the reader of our output has gone. Windows calls that an invalid argument."""
    if not POSIX and isinstance(fault, OSError) and fault.errno == errno.EINVAL:
        return fault.filename is None
    return isinstance(fault, BrokenPipeError)
