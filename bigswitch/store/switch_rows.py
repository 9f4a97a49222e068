"""The switches of a store: single rows for walks, scattered ones for checks, runs for sweeps."""

import functools
from collections.abc import Iterator
from itertools import starmap
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bigswitch.model.graph import Floats, Ints, Rows
from bigswitch.store.block_cache import Array, Blocks
from bigswitch.store.layout import DATA, INDICES, INDPTR, Header, InvariantError, check_values
from bigswitch.support.parallel import cores, spread

ROWS_AT_A_TIME = 1 << 16
SWITCH_BYTES = 12  # a target and a weight
LOCAL_RUN_BYTES = 3 << 20  # stays in the processor's cache from the read to the kernel
REMOTE_RUN_BYTES = 32 << 20


class SwitchRows:
    """Nothing leaves here unchecked, since kernels index by it without a check of their own."""

    def __init__(self, header: Header, arrays: dict[str, Array], blocks: Blocks) -> None:
        self._modes, self._count = header.modes, header.switches
        self._arrays, self._blocks = arrays, blocks
        self._weighted = DATA in arrays
        self._damage = blocks.source.damage

    def successors(self, mode: int) -> list[int]:
        start, stop = self._blocks.read(self._arrays[INDPTR], mode, mode + 2).tolist()
        if not 0 <= start <= stop <= self._count:
            raise self._damage(f"row {mode} is out of place")
        targets: list[int] = self._blocks.read(self._arrays[INDICES], start, stop).tolist()
        if targets and not 0 <= min(targets) <= max(targets) < self._modes:
            raise self._damage("a switch names no mode")
        return targets

    def weights(self, sources: Ints, targets: Ints) -> Floats:
        """The weight of each switch, or infinity where there is no such switch."""
        batches = np.array_split(np.argsort(sources), 1 + len(sources) // ROWS_AT_A_TIME)
        found = spread(self._look_up, ((sources[batch], targets[batch]) for batch in batches))
        weights = np.empty(len(sources))
        for batch, values in zip(batches, found, strict=True):
            weights[batch] = values
        return weights

    def _look_up(self, sources: Ints, targets: Ints) -> Floats:
        """`weights` for ascending sources."""
        starts, stops = self._extents(sources)
        filled = np.flatnonzero(stops > starts)
        starts, stops, wanted = starts[filled], stops[filled], targets[filled]
        places = np.empty(len(filled), np.int64)
        for cut, values, local in self._blocks.gather(self._arrays[INDICES], starts, stops):
            at, size = local.copy(), stops[cut] - starts[cut]
            for _ in range(int(size.max() - 1).bit_length()):  # a binary search in all rows at once
                half = size >> 1
                at += half * (values[at + half] <= wanted[cut])
                size -= half
            places[cut] = np.where(values[at] == wanted[cut], starts[cut] + at - local, -1)
        present = places >= 0
        weights = np.full(len(sources), np.inf)
        if self._weighted:
            stored = self._blocks.take(self._arrays[DATA], places[present])
            weights[filled[present]] = self._finite(stored)
        else:
            weights[filled[present]] = 0.0
        return weights

    def targets(self, modes: Ints) -> Iterator[tuple[Ints, Ints]]:
        """The sources and targets of the switches out of ascending `modes`, a batch at a time."""
        starts, stops = self._extents(modes)
        filled = stops > starts
        modes, starts, stops = modes[filled], starts[filled], stops[filled]
        for cut, values, local in self._blocks.gather(self._arrays[INDICES], starts, stops):
            degrees = stops[cut] - starts[cut]
            before = np.cumsum(degrees) - degrees
            places = np.repeat(local - before, degrees) + np.arange(degrees.sum())
            yield np.repeat(modes[cut], degrees), self._in_range(values[places])

    def check_piece(self, array: Array, values: NDArray[Any]) -> None:
        """For `Blocks.holding`. What passed here is not checked again."""
        if array.name == INDICES:
            self._in_range(values)
        elif array.name == DATA:
            self._finite(values)

    def whole(self) -> Rows:
        return self._load(0, self._offsets(0, self._modes), self._weighted)

    def sweep(self, start: int, stop: int, memory: int, weights: bool) -> Iterator[Rows]:
        load = functools.partial(self._load, weights=weights and self._weighted)
        if (
            self._blocks.source.slow and not self._blocks.preloaded
        ):  # fetch the next runs while this one is being worked on
            size = min(memory // (cores() + 2), REMOTE_RUN_BYTES)
            return spread(load, self._runs(start, stop, size))
        return starmap(load, self._runs(start, stop, min(memory, LOCAL_RUN_BYTES)))

    def _runs(self, start: int, stop: int, size: int) -> Iterator[tuple[int, Ints]]:
        """The first row and the offsets of each run: whole rows of `size` bytes at most, or one."""
        for first in range(start, stop, ROWS_AT_A_TIME):
            indptr = self._offsets(first, min(first + ROWS_AT_A_TIME, stop))
            low = 0
            while low < len(indptr) - 1:
                limit = indptr[low] + size // SWITCH_BYTES
                high = max(low + 1, int(np.searchsorted(indptr, limit, "right")) - 1)
                yield first + low, indptr[low : high + 1]
                low = high

    def _load(self, first: int, indptr: Ints, weights: bool) -> Rows:
        arrays = [self._arrays[INDICES], self._arrays[DATA]] if weights else [self._arrays[INDICES]]
        loaded = self._blocks.streams(arrays, int(indptr[0]), int(indptr[-1]))
        if not self._blocks.preloaded:
            for array, values in zip(arrays, loaded, strict=True):
                self.check_piece(array, values)
        offsets = indptr - indptr[0] if indptr[0] else indptr
        return Rows(first, offsets, loaded[0], loaded[1] if weights else np.empty(0))

    def _offsets(self, start: int, stop: int) -> Ints:
        indptr = self._blocks.stream(self._arrays[INDPTR], start, stop + 1)
        inside = indptr[0] >= 0 and indptr[-1] <= self._count
        opens_well = start > 0 or indptr[0] == 0
        closes_well = stop < self._modes or indptr[-1] == self._count
        if not (inside and opens_well and closes_well and _ascending(indptr)):
            raise self._damage("a row is out of place")
        return indptr

    def _extents(self, modes: Ints) -> tuple[Ints, Ints]:
        ends = self._blocks.take(self._arrays[INDPTR], np.concatenate([modes, modes + 1]))
        starts, stops = ends.reshape(2, -1)
        inside = ((starts >= 0) & (starts <= stops) & (stops <= self._count)).all()
        if not (inside and _ascending(starts) and _ascending(stops)):
            raise self._damage("a row is out of place")
        return starts, stops

    def _in_range(self, targets: Ints) -> Ints:
        unsigned = targets.view(f"<u{targets.itemsize}")  # so a negative one is too large
        if len(targets) and unsigned.max() >= self._modes:
            raise self._damage("a switch names no mode")
        return targets

    def _finite(self, weights: Floats) -> Floats:
        try:
            check_values(DATA, weights)
        except InvariantError as fault:
            raise self._damage(str(fault)) from None
        return weights


def _ascending(values: Ints) -> bool:
    return bool((values[1:] >= values[:-1]).all())
