"""Stream a `Family` into a store.

HDF5 never touches the disk here, because it can crash when the disk is full. It lays the file out
in memory, with every array allocated and none filled. We write the arrays at the offsets that it
reports, and its metadata last.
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
from bigswitch.store.layout import BLOCK, Header, InvariantError, Shapes, Tally, require
from bigswitch.store.rule_arrays import rule_arrays
from bigswitch.support import progress
from bigswitch.support.errors import InputError
from bigswitch.support.file_io import PathLike, replacing
from bigswitch.support.operating_system import nameless_file, reserve, write_at

PIECE = 1 << 18  # numbers handled at a time


def write_store(path: PathLike, family: Family, force: bool = False) -> None:
    """Write `family` to `path`. Whatever goes wrong, an older store there stays whole."""
    folder = Path(path).resolve().parent
    with replacing(path, force) as file:
        _fill(file, family, folder, f"{path} was not written")


def store_bytes(family: Family, folder: Path) -> bytes:
    """What `write_store` would write, by way of a nameless file in `folder`."""
    failure = "the system was not built"
    try:
        with nameless_file(folder) as file:
            _fill(file, family, folder, failure)
            file.seek(0)
            return file.read()
    except OSError as fault:
        raise InputError(f"{failure}: a scratch file in {folder} failed: {fault.strerror or fault}") from None


def _fill(file: IO[bytes], family: Family, folder: Path, failure: str) -> None:
    with nameless_file(folder) as spool:
        try:
            if family.count is None:
                family = _counted(family, spool)
            _write(file.fileno(), family, folder)
        except InvariantError as fault:
            raise InputError(f"{failure}: {fault}") from None


def _counted(family: Family, spool: IO[bytes]) -> Family:
    """A contiguous array needs its length first, so park the switches in `spool` and count them."""
    index = layout.dtypes(family.modes)[layout.INDICES]
    types = [index, index, np.dtype(float)] if family.weighted else [index, index]
    sizes = []
    for batch in _slices(family.switches):
        sizes.append(len(batch.sources))
        for values, dtype in zip(batch, types, strict=False):
            spool.write(np.ascontiguousarray(values, dtype).data)

    def replay() -> Iterator[Switches]:
        spool.seek(0)
        for size in sizes:
            columns = [np.frombuffer(spool.read(size * kind.itemsize), kind) for kind in types]
            yield Switches(columns[0], columns[1], columns[2] if family.weighted else None)

    return replace(family, switches=replay(), count=sum(sizes))


def _slices(batches: Iterable[Switches]) -> Iterator[Switches]:
    for sources, targets, weights in batches:
        for at in range(0, len(sources), PIECE):
            cut = slice(at, at + PIECE)
            yield Switches(sources[cut], targets[cut], None if weights is None else weights[cut])


def _write(descriptor: int, family: Family, folder: Path) -> None:
    require(family.modes > 0, "there are no modes")
    header = Header(family.modes, family.count or 0, first_label=family.first_label, dt=family.dt)
    shapes = {layout.INDPTR: (header.modes + 1,), layout.INDICES: (header.switches,)}
    if family.weighted:
        shapes[layout.DATA] = (header.switches,)
    rules = rule_arrays(family.rules)
    shapes |= {name: array.shape for name, array in rules.items()}
    all_shapes = {f"modes/{name}": column.shape for name, column in family.columns.items()} | shapes
    skeleton, offsets = _lay_out(header, all_shapes)
    try:
        reserve(descriptor, skeleton.size, folder)
    except OSError as fault:
        raise OSError(fault.errno, f"{fault.strerror} (it needs {skeleton.size:,} bytes)") from None
    types = layout.dtypes(header.modes)
    sinks = {name: _Sink(descriptor, offsets[name], offsets[f"checksums/{name}"], types[name]) for name in all_shapes}

    for name, array in rules.items():
        sinks[name].append(array)
    tally = Tally(family.modes, family.dwell)
    for name, column in family.columns.items():
        for piece in column.pieces if isinstance(column, Pieces) else [column]:
            rows = max(1, PIECE // max(1, math.prod(piece.shape[1:])))
            for at in range(0, len(piece), rows):
                tally.column(f"modes/{name}", piece[at : at + rows])
                sinks[f"modes/{name}"].append(piece[at : at + rows])

    indptr = sinks[layout.INDPTR]
    indptr.append(np.zeros(1))
    with progress.task("Writing switches", header.switches) as advance:
        for batch in _slices(family.switches):
            indptr.append(tally.batch(batch))
            sinks[layout.INDICES].append(batch.targets)
            if batch.weights is not None and family.weighted:
                sinks[layout.DATA].append(batch.weights)
            advance(len(batch.sources))
    while indptr.count <= header.modes:
        indptr.append(np.full(min(PIECE, header.modes + 1 - indptr.count), tally.switches))

    digest = 0
    for name in sorted(sinks):
        complete = sinks[name].count == math.prod(all_shapes[name])
        require(complete, f"/{name} is not as long as was announced")
        digest = crc32(sinks[name].finish().to_bytes(4, "little"), digest)
    header = replace(header, digest=digest, **tally.finish())
    skeleton, final_offsets = _lay_out(header, all_shapes)
    require(final_offsets == offsets, "HDF5 moved an array")
    for offset, data in skeleton.writes:
        write_at(descriptor, memoryview(data), offset)


class _Sink:
    """Appends to one array and to its checksums."""

    def __init__(self, descriptor: int, offset: int, sums_offset: int, dtype: np.dtype[Any]) -> None:
        self.count = 0
        self._descriptor, self._dtype = descriptor, dtype
        self._offset, self._sums_offset = offset, sums_offset
        self._tail = b""  # less than a block, not yet written
        self._digest = 0

    def append(self, values: NDArray[Any]) -> None:
        self.count += values.size
        raw = np.ascontiguousarray(values, self._dtype).reshape(-1).view(np.uint8)
        data = memoryview(self._tail + raw.data)
        whole = len(data) - len(data) % BLOCK
        self._flush(data[:whole])
        self._tail = bytes(data[whole:])

    def finish(self) -> int:
        """Returns the CRC-32 of the array's checksums."""
        self._flush(memoryview(self._tail))
        return self._digest

    def _flush(self, data: memoryview) -> None:
        sums = layout.block_sums(data)
        write_at(self._descriptor, data, self._offset)
        write_at(self._descriptor, memoryview(sums), self._sums_offset)
        self._offset += len(data)
        self._sums_offset += len(sums)
        self._digest = crc32(sums, self._digest)


class _Skeleton(io.RawIOBase):
    """A file that only notes what is written to it, and where."""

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


def _lay_out(header: Header, shapes: Shapes) -> tuple[_Skeleton, dict[str, int]]:
    """The metadata of a store, and the offset of each array.

    All strings have a fixed length, since HDF5's checksums cover only those.
    """
    skeleton, offsets = _Skeleton(), {}
    types = layout.dtypes(header.modes)
    arrays = {name: (shapes[name], types[name]) for name in sorted(shapes)}
    for name in sorted(shapes):
        blocks = layout.block_count(math.prod(shapes[name]) * types[name].itemsize)
        arrays[f"checksums/{name}"] = ((blocks,), np.dtype("<u4"))
    alignment = {"alignment_threshold": BLOCK, "alignment_interval": BLOCK}
    with h5py.File(skeleton, "w", libver=("v110", "v110"), **alignment) as file:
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
        # An array gets its place when it is first written to: now, so after the metadata.
        for name, (shape, _) in arrays.items():
            if math.prod(shape):
                file[name][(0,) * len(shape)] = 0
            offsets[name] = file[name].id.get_offset() or 0
    array_starts = set(offsets.values()) - {0}
    skeleton.writes = [(at, data) for at, data in skeleton.writes if at not in array_starts]
    return skeleton, offsets
