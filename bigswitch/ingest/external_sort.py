"""Sort more switches than fit in memory, and keep the cheapest of parallel ones.

This is an external merge sort. A switch is one integer key, with its source in the high bits and its target in the
low bits. Batches that fit in memory are sorted and written to disk as runs, and passes then merge groups of runs until
one is left.

The merge departs from the textbook's, which takes one key at a time from a heap. As in sample sort, regular samples of
the runs give splitters, which cut the keys into ranges that fit in memory. Each range is gathered from all runs and
sorted by itself. So all the work is done by NumPy on whole arrays, and ranges can be sorted on several threads.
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

Chunk = tuple[Ints, Floats | None]
"""The keys of some switches, and their weights if they have any."""

_BYTES_PER_SWITCH = 80  # of memory, while a thread is sorting it
_LONGEST_CHUNK = 1 << 20  # longer ones mean fewer runs, but fall out of the processor's cache and are no faster
OUTPUT_BATCH = 1 << 17  # switches passed on at a time: fewer would cost more calls, and more would cost memory


def chunk_size(memory: int) -> int:
    """How many switches a thread may sort at a time, so that all threads together stay within `memory` bytes."""
    return max(1 << 10, min(_LONGEST_CHUNK, memory // (2 * _BYTES_PER_SWITCH * (stage_threads() + 1))))


class _SortedRun(NamedTuple):
    """The span of a run in its file, and a sample of its keys: the first, and then one in every stride."""

    start: int
    stop: int
    samples: Ints


class _RunFile:
    """The output of one pass: sorted runs of unique keys, one after another on disk."""

    def __init__(self, folder: Path, stride: int) -> None:
        self.keys = Scratch(folder, np.int64)
        self.weights = Scratch(folder, np.float64)
        self.runs: list[_SortedRun] = []
        self._stride = stride

    def add_run(self, chunks: Iterable[Chunk]) -> None:
        """Append one run, which is given as chunks in ascending order."""
        start = self.keys.count
        samples = [np.zeros(0, np.int64)]
        for keys, weights in chunks:
            first_sample = (start - self.keys.count) % self._stride
            samples.append(keys[first_sample :: self._stride].astype(np.int64))
            self.keys.append(keys)
            if weights is not None:
                self.weights.append(weights)
        self.runs.append(_SortedRun(start, self.keys.count, np.concatenate(samples)))

    def read(self, start: int, stop: int) -> Chunk:
        weights = self.weights.read(start, stop) if self.weights.count else None
        return self.keys.read(start, stop), weights

    def merge(self, runs: Sequence[_SortedRun], size: int, advance: progress.Advance) -> Iterator[Chunk]:
        """Yield the union of some runs in ascending order, in chunks of about `size` keys."""
        samples = np.sort(np.concatenate([run.samples for run in runs]))
        samples_per_chunk = size // self._stride
        splitters = np.unique(samples[samples_per_chunk::samples_per_chunk]).tolist()
        ranges = pairwise([0, *splitters, 2**63 - 1])
        for keys, weights in staged(self._merge_range, ((runs, low, high) for low, high in ranges)):
            advance(len(keys))
            yield keys, weights

    def _merge_range(self, runs: Sequence[_SortedRun], low: int, high: int) -> Chunk:
        """Gather and sort the keys from `low` up to `high`. The samples tell which strides of each run to read."""
        keys, weights = [], []
        for run in runs:
            samples_below, samples_up_to = run.samples.searchsorted((low, high)).tolist()
            start = run.start + max(0, samples_below - 1) * self._stride
            candidates = self.keys.read(start, min(run.stop, run.start + samples_up_to * self._stride))
            first, last = candidates.searchsorted((low, high)).tolist()
            keys.append(candidates[first:last])
            if self.weights.count:
                weights.append(self.weights.read(start + first, start + last))
        return _sort_unique(np.concatenate(keys), np.concatenate(weights) if weights else None)

    def close(self) -> None:
        self.keys.close()
        self.weights.close()


def _sort_unique(keys: Ints, weights: Floats | None) -> Chunk:
    """Return the distinct keys in ascending order, with the least weight of each. Overwrites `keys`."""
    if not len(keys):
        return keys, weights
    lowest = int(keys.min())
    index_bits = len(keys).bit_length()
    if weights is None:
        keys.sort()
    elif (int(keys.max()) - lowest).bit_length() + index_bits < 64:
        # Sorting values is several times faster than argsort, so each key carries its index in its low bits.
        keys -= lowest
        keys <<= index_bits
        keys |= np.arange(len(keys))
        keys.sort()
        weights = weights.take(keys & ((1 << index_bits) - 1))
        keys >>= index_bits
        keys += lowest
    else:
        order = keys.argsort()
        keys, weights = keys.take(order), weights.take(order)
    is_first = np.concatenate([[True], keys[1:] != keys[:-1]])
    repeats = np.flatnonzero(~is_first)
    if not len(repeats):
        return keys, weights
    if weights is None:
        return keys[is_first], None
    least = weights[is_first]
    among_distinct = repeats - np.arange(1, len(repeats) + 1)  # the index of each repeat's key, once repeats are gone
    np.minimum.at(least, among_distinct, weights[repeats])
    return keys[is_first], least


class SortedSwitches:
    """The switches of `batches`, ascending by source and target. They can be iterated over many times.

    The sort runs on construction, with scratch files in `folder` that `stack` closes. Self-loops, switches of weight
    inf, and all but the cheapest of parallel switches are left out.

    Attributes
    ----------
    count
        The number of switches that are kept.
    loops, forbidden, parallel
        The numbers that were left out for each of those three reasons.
    loop_weights
        The greatest weight of each mode's self-loops, and -inf where it has none. It is None if no mode has any.
    """

    def __init__(self, batches: Iterable[Switches], modes: int, folder: Path, memory: int, stack: ExitStack) -> None:
        self.loops = self.forbidden = 0
        self.loop_weights: Floats | None = None
        self._target_bits = (modes - 1).bit_length()
        self._chunk_size = chunk_size(memory)
        stride = math.isqrt(self._chunk_size)
        fan_in = stride // 2  # each run is read in whole strides, so more runs at once would overfill a chunk

        file = stack.enter_context(closing(_RunFile(folder, stride)))
        total = 0
        for chunk, size, loops in staged(self._sort_batch, ((batch,) for batch in batches)):
            file.add_run([chunk])
            total += size
            self._record_loops(loops, modes)
        is_last_pass = False
        while not is_last_pass:
            is_last_pass = len(file.runs) <= fan_in
            with closing(file) as previous, progress.task("Merging switches", file.keys.count) as advance:
                file = stack.enter_context(closing(_RunFile(folder, stride)))
                for first in range(0, len(previous.runs), fan_in):
                    chunks = previous.merge(previous.runs[first : first + fan_in], self._chunk_size, advance)
                    file.add_run(map(self._drop_forbidden, chunks) if is_last_pass else chunks)
        self._file = file
        self.count = file.keys.count
        self.parallel = total - self.loops - self.forbidden - self.count

    def _sort_batch(self, batch: Switches) -> tuple[Chunk, int, Switches]:
        """Return a batch as a sorted run, its original size, and its self-loops. This runs on several threads."""
        sources, targets, weights = batch
        keys = sources.astype(np.int64)
        keys <<= self._target_bits
        keys |= targets
        is_proper = sources != targets
        looped = np.flatnonzero(~is_proper)
        loops = Switches(sources[looped], targets[looped], None if weights is None else weights[looped])
        if len(looped):
            keys = keys[is_proper]
            weights = None if weights is None else weights[is_proper]
        return _sort_unique(keys, weights), len(sources), loops

    def _record_loops(self, loops: Switches, modes: int) -> None:
        weights = np.zeros(len(loops.sources)) if loops.weights is None else loops.weights + 0.0  # -0.0 becomes 0.0
        allowed = weights < np.inf
        self.loops += int(allowed.sum())
        self.forbidden += int((~allowed).sum())
        if allowed.any():
            if self.loop_weights is None:
                self.loop_weights = np.full(modes, -np.inf)
            np.maximum.at(self.loop_weights, loops.sources[allowed], weights[allowed])

    def _drop_forbidden(self, chunk: Chunk) -> Chunk:
        keys, weights = chunk
        if weights is None:
            return chunk
        # This turns -0.0 into 0.0. They are equally cheap, and the result must not depend on which came first.
        weights += 0.0
        allowed = weights < np.inf
        self.forbidden += len(keys) - int(np.count_nonzero(allowed))
        return chunk if allowed.all() else (keys[allowed], weights[allowed])

    def __iter__(self) -> Iterator[Switches]:
        size = min(self._chunk_size, OUTPUT_BATCH)
        for start in range(0, self.count, size):
            keys, weights = self._file.read(start, start + size)
            yield Switches(keys >> self._target_bits, keys & ((1 << self._target_bits) - 1), weights)
