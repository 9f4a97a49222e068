"""Arrays in scratch files. The files have no name, so nothing is left of them however the process ends."""

import math
import os
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import DTypeLike, NDArray

from bigswitch.support.errors import plain
from bigswitch.support.operating_system import LARGEST_TRANSFER, nameless_file, read_at
from bigswitch.support.safe_writing import as_input_error

SCRATCH_ADVICE = "; a build needs up to 32 bytes a switch there"


class Scratch:
    """A one-dimensional array in a nameless file, which grows at its end and is read in slices.

    `folder` should be that of the output, since the system's temporary folder is often held in memory. `count` is the
    number of items so far.
    """

    def __init__(self, folder: Path, dtype: DTypeLike) -> None:
        self.count = 0
        self._dtype = np.dtype(dtype)
        self._failure = f"a scratch file in {plain(folder)} failed"
        with as_input_error(self._failure, SCRATCH_ADVICE):
            self.file = nameless_file(folder, buffering=0)

    def append(self, values: NDArray[Any]) -> None:
        data = np.ascontiguousarray(values, self._dtype).data.cast("B")
        with as_input_error(self._failure, SCRATCH_ADVICE):
            while data:
                written = os.write(self.file.fileno(), data[:LARGEST_TRANSFER])
                data = data[written:]
        self.count += len(values)

    def read(self, start: int, stop: int) -> NDArray[Any]:
        """Return the items from `start` up to `stop`. Threads may read at once, but not while one appends."""
        values = np.empty(min(stop, self.count) - start, self._dtype)
        data, offset = values.data.cast("B"), start * self._dtype.itemsize
        with as_input_error(self._failure, SCRATCH_ADVICE):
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
