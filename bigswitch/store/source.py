"""Where the bytes of a store come from. A local file and a buffer in memory are here, and servers are in `remote`."""

import io
import os
import stat
import threading
import weakref
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Any, Protocol

from bigswitch.store.layout import HEAD
from bigswitch.support.errors import StoreError
from bigswitch.support.operating_system import open_for_random_reads, read_at

ReadRequest = tuple[int, memoryview]
"""An offset in bytes, and the buffer to fill with the bytes from there on."""


class Readable(Protocol):
    """Anything from which ranges of bytes can be read: a `Source`, or an array that HDF5 has to decode."""

    def fill(self, requests: Sequence[ReadRequest]) -> None:
        """Fill every buffer or raise StoreError. The requests may be sent together."""


class Source:
    """The bytes of one store, which must not change while it is open. A subclass implements `_fill`."""

    name: str  # for messages, so without secrets
    address: str  # for another process to open
    size: int
    slow = False  # whether a round trip costs so much that reads should be batched

    def __init__(self) -> None:
        self.bytes_read = 0
        self._lock = threading.Lock()

    def fill(self, requests: Sequence[ReadRequest]) -> None:
        """Fill every buffer or raise StoreError, and add their sizes to `bytes_read`."""
        self._fill(requests)
        self.count(sum(len(buffer) for _, buffer in requests))

    def count(self, size: int) -> None:
        with self._lock:
            self.bytes_read += size

    def damage(self, cause: str) -> StoreError:
        """Return the error that reports this store as damaged."""
        return StoreError(f"{self.name} is damaged: {cause}")

    def portable(self) -> "str | Source":
        """Return what another process needs to open the store."""
        return self.address

    def serving_hdf5(self) -> AbstractContextManager[None]:
        """Return a context that must surround every call of h5py that may read this source."""
        return nullcontext()

    def _fill(self, requests: Sequence[ReadRequest]) -> None:
        raise NotImplementedError

    def close(self) -> None:
        """Release the file or the connection, if there is one."""


class LocalFile(Source):
    """A file, read by positioned reads on one descriptor. That is safe in threads, after a fork and after a rename."""

    def __init__(self, path: str) -> None:
        super().__init__()
        self.name, self.address = path, str(Path(path).absolute())
        try:
            if not stat.S_ISREG(os.stat(path).st_mode):  # noqa: PTH116 (Path takes "" for ".")
                raise StoreError(f"{path} is a folder or a device, not a store")
            self._descriptor = open_for_random_reads(path)
        except OSError as fault:
            raise StoreError(f"{path}: {fault.strerror}") from None
        self._closer = weakref.finalize(self, os.close, self._descriptor)
        self.size = os.fstat(self._descriptor).st_size

    def _fill(self, requests: Sequence[ReadRequest]) -> None:
        if not self._closer.alive:
            raise StoreError(f"{self.name} is closed")
        for offset, buffer in requests:
            try:
                size = read_at(self._descriptor, buffer, offset)
            except OSError as fault:
                raise StoreError(f"{self.name} cannot be read: {fault.strerror}") from None
            if size < len(buffer):
                raise self.damage(f"it is truncated before byte {offset + size:,}")

    def close(self) -> None:
        self._closer()


class InMemory(Source):
    """A store whose bytes are in memory. `address` is the file that it was built from, if any.

    Pickles refer to this class by its module and name, so those must not change.
    """

    def __init__(self, data: bytes, name: str, address: str) -> None:
        super().__init__()
        self._data, self.name, self.address = data, name, address
        self.size = len(data)

    def __reduce__(self) -> tuple[Any, ...]:
        return InMemory, (self._data, self.name, self.address)

    def portable(self) -> Source:
        return self

    def _fill(self, requests: Sequence[ReadRequest]) -> None:
        for offset, buffer in requests:
            if offset + len(buffer) > self.size:
                raise self.damage(f"it is truncated before byte {self.size:,}")
            buffer[:] = memoryview(self._data)[offset : offset + len(buffer)]


class SourceFile(io.RawIOBase):
    """A source as a read-only file object for h5py. HDF5 thus sees the same bytes as we do, and locks no file.

    The first `HEAD` bytes, which normally hold all the metadata, are read at once.
    """

    def __init__(self, source: Source) -> None:
        self._source, self._position = source, 0
        self._head = memoryview(bytearray(min(HEAD, source.size)))
        source.fill([(0, self._head)])

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self._source.size)[whence]
        return self._position

    def readinto(self, buffer: Any) -> int:
        view = memoryview(buffer).cast("B")[: max(0, self._source.size - self._position)]
        if self._position + len(view) <= len(self._head):
            view[:] = self._head[self._position : self._position + len(view)]
        else:
            self._source.fill([(self._position, view)])
        self._position += len(view)
        return len(view)
