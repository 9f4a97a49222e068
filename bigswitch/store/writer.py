"""Writes a `Family` as a store, in one streaming pass and with bounded memory.

HDF5 never touches the disk here, because it can crash when the disk is full. It only lays the file out in memory, with
every array allocated and none filled. This module writes the arrays at the offsets that HDF5 reports, and HDF5's
metadata last.
"""

import io
import math
import os
from collections.abc import Iterable, Iterator
from dataclasses import asdict, replace
from pathlib import Path
from typing import IO, Any

import h5py
import numpy as np
from numpy.typing import NDArray
from zlib_ng.zlib_ng import crc32

from bigswitch.model.family import Family, Pieces, Switches
from bigswitch.store import layout
from bigswitch.store.layout import BLOCK, Header, HeaderStatistics, InvariantError, Shapes, require
from bigswitch.store.saved_rules import rule_arrays
from bigswitch.support import progress
from bigswitch.support.errors import InputError
from bigswitch.support.operating_system import nameless_file, reserve, write_at
from bigswitch.support.safe_writing import PathLike, replacing

PIECE = 1 << 18  # numbers written at a time; more would mean fewer system calls, and more memory


def write_store(path: PathLike, family: Family, force: bool = False) -> None:
    """Write `family` to `path`, replacing a file only with `force`. If that fails, an older store stays whole."""
    folder = Path(path).resolve().parent
    with replacing(path, force) as file:
        _write_to_file(file, family, folder, f"{path} was not written")


def store_bytes(family: Family, folder: Path) -> bytes:
    """Return the bytes that `write_store` would write. They pass through a nameless file in `folder`."""
    failure = "the system was not built"
    try:
        with nameless_file(folder) as file:
            _write_to_file(file, family, folder, failure)
            file.seek(0)
            return file.read()
    except OSError as fault:
        raise InputError(f"{failure}: a scratch file in {folder} failed: {fault.strerror or fault}") from None


def _write_to_file(file: IO[bytes], family: Family, folder: Path, failure: str) -> None:
    """Write a store into an open file in `folder`. A broken invariant is an InputError that starts with `failure`."""
    with nameless_file(folder) as spool:
        try:
            if family.count is None:
                family = _with_switch_count(family, spool)
            _write_arrays_and_metadata(file.fileno(), family, folder)
        except InvariantError as fault:
            raise InputError(f"{failure}: {fault}") from None


def _with_switch_count(family: Family, spool: IO[bytes]) -> Family:
    """Count the switches of a family, since a contiguous HDF5 array needs its length in advance.

    They can be read only once, so they are copied to `spool`, and the returned family reads them from there.
    """
    index = layout.dtypes(family.modes)[layout.INDICES]
    types = [index, index, np.dtype(float)] if family.weighted else [index, index]
    sizes = []
    for batch in _in_pieces(family.switches):
        sizes.append(len(batch.sources))
        for values, dtype in zip(batch, types, strict=False):
            spool.write(np.ascontiguousarray(values, dtype).data)

    def replay() -> Iterator[Switches]:
        spool.seek(0)
        for size in sizes:
            columns = [np.frombuffer(spool.read(size * kind.itemsize), kind) for kind in types]
            yield Switches(columns[0], columns[1], columns[2] if family.weighted else None)

    return replace(family, switches=replay(), count=sum(sizes))


def _in_pieces(batches: Iterable[Switches]) -> Iterator[Switches]:
    """Split batches so that none is empty and none has more than PIECE switches."""
    for sources, targets, weights in batches:
        for at in range(0, len(sources), PIECE):
            part = slice(at, at + PIECE)
            yield Switches(sources[part], targets[part], None if weights is None else weights[part])


def _write_arrays_and_metadata(descriptor: int, family: Family, folder: Path) -> None:
    """Write the rules, the modes and the switches, while checking them, and finally the metadata.

    The file is laid out twice: first to learn the offsets, and again once the statistics in the header are known.
    """
    require(family.modes > 0, "there are no modes")
    header = Header(family.modes, family.count or 0, first_label=family.first_label, dt=family.dt)
    shapes = {layout.INDPTR: (header.modes + 1,), layout.INDICES: (header.switches,)}
    if family.weighted:
        shapes[layout.DATA] = (header.switches,)
    rules = rule_arrays(family.rules)
    shapes |= {name: array.shape for name, array in rules.items()}
    all_shapes = {f"modes/{name}": column.shape for name, column in family.columns.items()} | shapes
    metadata, offsets = _lay_out(header, all_shapes)
    try:
        reserve(descriptor, metadata.size, folder)
    except OSError as fault:
        raise OSError(fault.errno, f"{fault.strerror} (it needs {metadata.size:,} bytes)") from None
    types = layout.dtypes(header.modes)
    writers = {name: _ArrayWriter(descriptor, name, offsets, types[name]) for name in all_shapes}

    for name, array in rules.items():
        writers[name].append(array)
    statistics = HeaderStatistics(family.modes, family.dwell)
    for name, column in family.columns.items():
        for piece in column.pieces if isinstance(column, Pieces) else [column]:
            rows = max(1, PIECE // max(1, math.prod(piece.shape[1:])))
            for at in range(0, len(piece), rows):
                statistics.column(f"modes/{name}", piece[at : at + rows])
                writers[f"modes/{name}"].append(piece[at : at + rows])

    indptr = writers[layout.INDPTR]
    indptr.append(np.zeros(1))
    with progress.task("Writing switches", header.switches) as advance:
        for batch in _in_pieces(family.switches):
            indptr.append(statistics.batch(batch))
            writers[layout.INDICES].append(batch.targets)
            if batch.weights is not None and family.weighted:
                writers[layout.DATA].append(batch.weights)
            advance(len(batch.sources))
    while indptr.count <= header.modes:  # the end of the last row with switches, and of the empty rows after it
        indptr.append(np.full(min(PIECE, header.modes + 1 - indptr.count), statistics.switches))

    digest = 0
    for name in sorted(writers):
        complete = writers[name].count == math.prod(all_shapes[name])
        require(complete, f"/{name} is not as long as was announced")
        digest = crc32(writers[name].finish().to_bytes(4, "little"), digest)
    header = replace(header, digest=digest, **statistics.finish())
    metadata, final_offsets = _lay_out(header, all_shapes)
    require(final_offsets == offsets, "HDF5 moved an array")
    for offset, data in metadata.writes:
        write_at(descriptor, memoryview(data), offset)


class _ArrayWriter:
    """Appends to the array `name` and to the array of its blocks' checksums. `count` is the numbers so far."""

    def __init__(self, descriptor: int, name: str, offsets: dict[str, int], dtype: np.dtype[Any]) -> None:
        self.count = 0
        self._descriptor, self._dtype = descriptor, dtype
        self._offset, self._sums_offset = offsets[name], offsets[f"checksums/{name}"]
        self._tail = b""  # less than a block, not yet written
        self._digest = 0

    def append(self, values: NDArray[Any]) -> None:
        self.count += values.size
        raw = np.ascontiguousarray(values, self._dtype).reshape(-1).view(np.uint8)
        data = memoryview(self._tail + raw.data)
        in_whole_blocks = len(data) - len(data) % BLOCK
        self._flush(data[:in_whole_blocks])
        self._tail = bytes(data[in_whole_blocks:])

    def finish(self) -> int:
        """Write the last, partial block, and return the CRC-32 of all the array's checksums."""
        self._flush(memoryview(self._tail))
        return self._digest

    def _flush(self, data: memoryview) -> None:
        sums = layout.block_sums(data)
        write_at(self._descriptor, data, self._offset)
        write_at(self._descriptor, memoryview(sums), self._sums_offset)
        self._offset += len(data)
        self._sums_offset += len(sums)
        self._digest = crc32(sums, self._digest)


class _RecordingFile(io.RawIOBase):
    """A file object for h5py that only records what is written to it, and at which offsets."""

    def __init__(self) -> None:
        self.writes: list[tuple[int, bytes]] = []
        self.size = self._position = 0

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self.size)[whence]
        return self._position

    def write(self, data: Any) -> int:
        written = bytes(data)
        self.writes.append((self._position, written))
        self._position += len(written)
        self.size = max(self.size, self._position)
        return len(written)

    def truncate(self, size: int | None = None) -> int:
        self.size = self._position if size is None else size
        return self.size


def _lay_out(header: Header, shapes: Shapes) -> tuple[_RecordingFile, dict[str, int]]:
    """Have HDF5 lay out a store in memory. Return its writes of metadata, and the offset of each array.

    All strings have a fixed length, since HDF5's checksums cover only those.
    """
    metadata, offsets = _RecordingFile(), {}
    types = layout.dtypes(header.modes)
    arrays = {name: (shapes[name], types[name]) for name in sorted(shapes)}
    for name in sorted(shapes):
        blocks = layout.block_count(math.prod(shapes[name]) * types[name].itemsize)
        arrays[f"checksums/{name}"] = ((blocks,), np.dtype("<u4"))
    alignment = {"alignment_threshold": BLOCK, "alignment_interval": BLOCK}
    with h5py.File(metadata, "w", libver=("v110", "v110"), **alignment) as file:
        for name, (shape, dtype) in arrays.items():
            file.create_dataset(name, shape, dtype, fill_time="never", track_times=False)
        file["switches"].attrs.update(
            {"encoding-type": np.bytes_("csr_matrix"), "encoding-version": np.bytes_("0.1.0")},
            shape=np.array([header.modes, header.modes], "<i8"),
        )
        file.attrs.update(asdict(header), checksum=header.checksum(shapes))
        file.attrs.update(version=layout.version(shapes, header.dwell_max), format=np.bytes_(layout.FORMAT))
        if header.dt and layout.A_ERROR not in shapes:
            file.attrs["discrete"] = 1
        if layout.LOOP_WEIGHT in shapes:
            file.attrs["self_loops"] = 1
        file.flush()
        # HDF5 places an array when it is first written to. Doing that only now puts all arrays after the metadata.
        for name, (shape, _) in arrays.items():
            if math.prod(shape):
                file[name][(0,) * len(shape)] = 0
            offsets[name] = file[name].id.get_offset() or 0
    array_starts = set(offsets.values()) - {0}
    metadata.writes = [(at, data) for at, data in metadata.writes if at not in array_starts]  # not those zeros
    return metadata, offsets
