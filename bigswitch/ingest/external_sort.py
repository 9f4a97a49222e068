"""Sort switches out of core, and keep the cheapest of parallel ones.

A switch is one integer key, its source above its target. Pieces that fit in memory are sorted into
runs on disk. To merge them, samples of the runs cut the keys into ranges that fit in memory; each
range is gathered from all runs and sorted by itself. So all work is whole-array NumPy on threads,
and no heap is needed.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, closing
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bigswitch.model.family import Switches
from bigswitch.model.graph import Floats, Ints
from bigswitch.support import progress
from bigswitch.support.parallel import stage_threads, staged
from bigswitch.support.scratch import Scratch

Piece = tuple[Ints, Floats | None]

BYTES_IN_FLIGHT = 80  # for each switch that a thread is sorting
LONGEST_PIECE = 1 << 20  # longer ones fall out of the processor's cache and are no faster


def piece_size(memory: int) -> int:
    return max(1 << 10, min(LONGEST_PIECE, memory // (2 * BYTES_IN_FLIGHT * (stage_threads() + 1))))


class _Run(NamedTuple):
    start: int
    stop: int
    samples: Ints  # every `stride`-th key


class _Level:
    """Sorted runs of unique keys, one after another on disk."""

    def __init__(self, folder: Path, stride: int) -> None:
        self.keys, self.weights = Scratch(folder, np.int64), Scratch(folder, np.float64)
        self.runs: list[_Run] = []
        self._stride = stride

    def add(self, pieces: Iterable[Piece]) -> None:
        start, samples = self.keys.count, [np.zeros(0, np.int64)]
        for keys, weights in pieces:
            first = (start - self.keys.count) % self._stride
            samples.append(keys[first :: self._stride].astype(np.int64))
            self.keys.append(keys)
            if weights is not None:
                self.weights.append(weights)
        self.runs.append(_Run(start, self.keys.count, np.concatenate(samples)))

    def read(self, start: int, stop: int) -> Piece:
        weights = self.weights.read(start, stop) if self.weights.count else None
        return self.keys.read(start, stop), weights

    def merged(self, runs: Sequence[_Run], size: int, advance: progress.Advance) -> Iterator[Piece]:
        step = size // self._stride
        cuts = np.unique(np.sort(np.concatenate([run.samples for run in runs]))[step::step]).tolist()
        for piece in staged(self._gather, ((runs, *ends) for ends in pairwise([0, *cuts, 2**63 - 1]))):
            advance(len(piece[0]))
            yield piece

    def _gather(self, runs: Sequence[_Run], low: int, high: int) -> Piece:
        keys, weights = [], []
        for run in runs:
            before, after = run.samples.searchsorted((low, high)).tolist()
            start = run.start + max(0, before - 1) * self._stride
            near = self.keys.read(start, min(run.stop, run.start + after * self._stride))
            first, last = near.searchsorted((low, high)).tolist()
            keys.append(near[first:last])
            if self.weights.count:
                weights.append(self.weights.read(start + first, start + last))
        return _sort(np.concatenate(keys), np.concatenate(weights) if weights else None)

    def close(self) -> None:
        self.keys.close()
        self.weights.close()


def _sort(keys: Ints, weights: Floats | None) -> Piece:
    """Sorted, unique keys with the least weight of each. Overwrites `keys`."""
    if not len(keys):
        return keys, weights
    low, spare = int(keys.min()), len(keys).bit_length()
    if weights is None:
        keys.sort()
    elif (int(keys.max()) - low).bit_length() + spare < 64:
        # Sorting values is several times faster than argsort, so each key carries its position in
        # its low bits.
        keys -= low
        keys <<= spare
        keys |= np.arange(len(keys))
        keys.sort()
        weights = weights.take(keys & ((1 << spare) - 1))
        keys >>= spare
        keys += low
    else:
        order = keys.argsort()
        keys, weights = keys.take(order), weights.take(order)
    fresh = np.concatenate([[True], keys[1:] != keys[:-1]])
    repeats = np.flatnonzero(~fresh)
    if not len(repeats):
        return keys, weights
    if weights is None:
        return keys[fresh], None
    least = weights[fresh]
    np.minimum.at(least, repeats - np.arange(1, len(repeats) + 1), weights[repeats])
    return keys[fresh], least


class Sorted:
    """The switches of `batches` in order, without self-loops, parallel and forbidden ones.
    It can be read many times.

    `loop_weights` holds the greatest weight of each mode's self-loops, and -inf where it has none. It
    is None if there are none at all.

    `stack` closes its scratch files.
    """

    def __init__(self, batches: Iterable[Switches], modes: int, folder: Path, memory: int, stack: ExitStack) -> None:
        self.loops = self.forbidden = 0
        self.loop_weights: Floats | None = None
        self._bits, self._size = (modes - 1).bit_length(), piece_size(memory)
        stride = math.isqrt(self._size)
        # A range is read in whole strides, so more runs at once would overfill it.
        fan_in = stride // 2
        level, given = stack.enter_context(closing(_Level(folder, stride))), 0
        for piece, rows, loops in staged(self._run, ((batch,) for batch in batches)):
            level.add([piece])
            given += rows
            self._record(loops, modes)
        while True:
            last = len(level.runs) <= fan_in
            with closing(level) as old, progress.task("Merging switches", level.keys.count) as advance:
                level = stack.enter_context(closing(_Level(folder, stride)))
                for at in range(0, len(old.runs), fan_in):
                    pieces = old.merged(old.runs[at : at + fan_in], self._size, advance)
                    level.add(map(self._allowed, pieces) if last else pieces)
            if last:
                break
        self._level, self.count = level, level.keys.count
        self.parallel = given - self.loops - self.forbidden - self.count

    def _run(self, batch: Switches) -> tuple[Piece, int, Switches]:
        sources, targets, weights = batch
        keys, proper = sources.astype(np.int64), sources != targets
        keys <<= self._bits
        keys |= targets
        looped = np.flatnonzero(~proper)
        loops = Switches(sources[looped], targets[looped], None if weights is None else weights[looped])
        if len(looped):
            keys, weights = keys[proper], None if weights is None else weights[proper]
        return _sort(keys, weights), len(sources), loops

    def _record(self, loops: Switches, modes: int) -> None:
        weights = np.zeros(len(loops.sources)) if loops.weights is None else loops.weights + 0.0
        allowed = weights < np.inf
        self.loops += int(allowed.sum())
        self.forbidden += int((~allowed).sum())
        if allowed.any():
            if self.loop_weights is None:
                self.loop_weights = np.full(modes, -np.inf)
            np.maximum.at(self.loop_weights, loops.sources[allowed], weights[allowed])

    def _allowed(self, piece: Piece) -> Piece:
        keys, weights = piece
        if weights is None:
            return piece
        # -0.0 and 0.0 are equally cheap, and which is kept must not depend on the order of the
        # rows.
        weights += 0.0
        allowed = weights < np.inf
        self.forbidden += len(keys) - int(np.count_nonzero(allowed))
        return piece if allowed.all() else (keys[allowed], weights[allowed])

    def __iter__(self) -> Iterator[Switches]:
        size = min(self._size, 1 << 17)
        for start in range(0, self.count, size):
            keys, weights = self._level.read(start, start + size)
            yield Switches(keys >> self._bits, keys & ((1 << self._bits) - 1), weights)
