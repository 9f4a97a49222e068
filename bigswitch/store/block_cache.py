"""Arrays that are read a block at a time, and checked before any number in a block is used."""

import copy
import math
import threading
from collections import OrderedDict, defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import pairwise, starmap
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from bigswitch.model.graph import Ints
from bigswitch.store import layout
from bigswitch.store.layout import BLOCK
from bigswitch.store.source import Readable, Request, Source
from bigswitch.support.parallel import spread

CACHE_BYTES = 16 << 20
FEW = 1000  # a request for more blocks than this would flush the cache, so it goes around it
BATCH = 1024  # the blocks that a large request holds at a time
PIECE = 1 << 18  # the items that `holding` loads at a time: whole blocks, which stay in the cache until checked


class Region(NamedTuple):
    source: Readable
    offset: int


@dataclass(eq=False)
class Array:
    """Where one array and its checksums lie."""

    name: str
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    values: Region
    sums: Region

    def __post_init__(self) -> None:
        self.width = math.prod(self.shape[1:])  # the numbers in one item
        self.size = self.shape[0] * self.width * self.dtype.itemsize
        self.per_block = BLOCK // self.dtype.itemsize


Run = tuple[Array, int, memoryview]
"""A block of an array, and a buffer for it and for those that follow."""

Gathered = tuple[slice, NDArray[Any], Ints]
"""A bounded batch of ranges: which ones, a buffer, and where each of them starts in that."""


class Blocks:
    """Reads the arrays of a store through a cache of the blocks last used. Threads may share it."""

    def __init__(self, source: Source) -> None:
        self.source = source
        self.weight_bytes_read = 0
        self.capacity = CACHE_BYTES // BLOCK
        self._cache: OrderedDict[tuple[Array, int], bytearray] = OrderedDict()
        self._lock = threading.Lock()
        self.preloaded: dict[Array, NDArray[Any]] = {}

    def holding(self, room: dict[Array, NDArray[Any]], check: Callable[[Array, NDArray[Any]], object]) -> Self:
        """A twin that answers from these arrays, which are filled on all cores and checked piece by piece."""

        def fill(array: Array, start: int) -> None:
            piece = room[array][start : start + PIECE]
            self._load([(array, start * array.width // array.per_block, piece.reshape(-1).view(np.uint8).data)])
            check(array, piece)

        pieces = [(array, start) for array in room for start in range(0, array.shape[0], PIECE)]
        small = sum(array.size for array in room) < 8 * PIECE
        list(starmap(fill, pieces) if small else spread(fill, pieces))
        twin = copy.copy(self)
        twin.preloaded = room
        return twin

    def read(self, array: Array, start: int, stop: int) -> NDArray[Any]:
        """The items `start` to `stop - 1`, through the cache."""
        first, skip = divmod(start * array.width, array.per_block)
        count = (stop - start) * array.width
        end = first + layout.block_count((skip + count) * array.dtype.itemsize)
        keys = [(array, block) for block in range(first, end)]
        if not count or len(keys) > FEW:
            return self.stream(array, start, stop)
        data = b"".join(self.read_blocks(keys))
        values = np.frombuffer(data, array.dtype, count, skip * array.dtype.itemsize)
        return values if len(array.shape) == 1 else values.reshape(-1, *array.shape[1:])

    def stream(self, array: Array, start: int, stop: int) -> NDArray[Any]:
        """The items `start` to `stop - 1`, around the cache."""
        return self.streams([array], start, stop)[0]

    def streams(self, arrays: list[Array], start: int, stop: int) -> list[NDArray[Any]]:
        """The same items of several arrays, in one round trip."""
        runs, results = [], []
        for array in arrays:
            if array in self.preloaded:
                results.append(self.preloaded[array][start:stop])
                continue
            low, high = (item * array.width * array.dtype.itemsize for item in (start, stop))
            first = low // BLOCK
            end = min(layout.block_count(high) * BLOCK, array.size)
            buffer = np.empty(end - first * BLOCK, np.uint8)
            if high > low:
                runs.append((array, first, buffer.data))
            values = buffer[low - first * BLOCK : high - first * BLOCK].view(array.dtype)
            results.append(values.reshape(stop - start, *array.shape[1:]))
        self._load(runs)
        return results

    def take(self, array: Array, items: Ints) -> NDArray[Any]:
        """The items at some positions, in any order."""
        if array in self.preloaded:
            return self.preloaded[array][items]
        if len(items) <= FEW and array.width == 1:
            return self._take_few(array, items)
        order = np.argsort(items)
        starts = items[order].astype(np.int64) * array.width
        result = np.empty((len(items), array.width), array.dtype)
        for cut, values, local in self.gather(array, starts, starts + array.width):
            result[order[cut]] = values[local[:, None] + np.arange(array.width)]
        return result.reshape(len(items), *array.shape[1:])

    def _take_few(self, array: Array, items: Ints) -> NDArray[Any]:
        """A walk's usual request, where NumPy's overhead would dominate."""
        size = array.dtype.itemsize
        places = [divmod(item * size, BLOCK) for item in items.tolist()]
        blocks = self.read_blocks([(array, block) for block, _ in places])
        pieces = [block[at : at + size] for block, (_, at) in zip(blocks, places, strict=True)]
        return np.frombuffer(b"".join(pieces), array.dtype).reshape(-1, *array.shape[1:])

    def gather(self, array: Array, starts: Ints, stops: Ints) -> Iterator[Gathered]:
        """Load ascending ranges of numbers, none empty, and no block that they do not touch."""
        if not len(starts):
            return
        if array in self.preloaded:
            for low in range(0, len(starts), BATCH * 64):
                cut = slice(low, low + BATCH * 64)
                yield cut, self.preloaded[array].reshape(-1), starts[cut]
            return
        first, end = starts // array.per_block, (stops - 1) // array.per_block + 1
        fresh = end - np.maximum(first, np.concatenate([[0], end[:-1]]))
        batch = np.cumsum(fresh) // BATCH
        borders = (np.flatnonzero(np.diff(batch)) + 1).tolist()
        for low, high in pairwise([0, *borders, len(starts)]):
            cut = slice(low, high)
            # Whether each range starts a new run of blocks.
            opens = np.concatenate([[True], first[cut][1:] > end[cut][:-1]])
            run_first, run_end = first[cut][opens], end[cut][np.roll(opens, -1)]
            places = np.concatenate([[0], np.cumsum(run_end - run_first)])
            shift = (run_first - places[:-1]) * array.per_block
            runs = list(zip(run_first.tolist(), run_end.tolist(), strict=True))
            local = starts[cut] - shift[np.cumsum(opens) - 1]
            yield cut, self._runs(array, runs, int(places[-1])), local

    def _runs(self, array: Array, runs: list[tuple[int, int]], blocks: int) -> NDArray[Any]:
        if blocks <= FEW:
            keys = [(array, block) for first, end in runs for block in range(first, end)]
            return np.frombuffer(b"".join(self.read_blocks(keys)), array.dtype)
        buffer, at, wanted = np.empty(blocks * BLOCK, np.uint8), 0, []
        for first, end in runs:
            size = min(end * BLOCK, array.size) - first * BLOCK
            wanted.append((array, first, buffer.data[at : at + size]))
            at += size
        self._load(wanted)
        return buffer[:at].view(array.dtype)

    def prefetch(self, wanted: Iterable[tuple[Array, Ints]]) -> None:
        """Where round trips are slow, fetch the blocks of these items of several arrays in one."""
        if self.source.slow:
            blocks = [(array, items * array.width // array.per_block) for array, items in wanted]
            keys = {(array, block) for array, numbers in blocks for block in numbers.tolist()}
            if len(keys) <= self.capacity:
                self.read_blocks(list(keys))

    def read_blocks(self, keys: list[tuple[Array, int]]) -> list[bytearray]:
        """Some blocks. Those that the cache lacks are fetched together."""
        with self._lock:
            found = {key: self._cache[key] for key in keys if key in self._cache}
        missing = {
            (array, block): bytearray(min(BLOCK, array.size - block * BLOCK))
            for array, block in keys
            if (array, block) not in found
        }
        if missing:
            self._load([(*key, memoryview(buffer)) for key, buffer in missing.items()])
            found |= missing
        with self._lock:
            for key, block in found.items():
                self._cache[key] = block
                self._cache.move_to_end(key)
            while len(self._cache) > self.capacity:
                self._cache.popitem(last=False)
        return [found[key] for key in keys]

    def _load(self, runs: list[Run]) -> None:
        requests: dict[Readable, list[Request]] = defaultdict(list)
        sums = [bytearray(4 * layout.block_count(len(buffer))) for _, _, buffer in runs]
        for (array, block, buffer), stored in zip(runs, sums, strict=True):
            requests[array.values.source].append((array.values.offset + block * BLOCK, buffer))
            requests[array.sums.source].append((array.sums.offset + block * 4, memoryview(stored)))
        for source, batch in requests.items():
            source.fill(batch)
        for (array, block, buffer), stored in zip(runs, sums, strict=True):
            actual = layout.block_sums(buffer)
            if actual != stored:
                wrong = np.frombuffer(actual, "<u4") != np.frombuffer(stored, "<u4")
                block += int(np.argmax(wrong))
                raise self.source.damage(f"block {block} of /{array.name} fails its checksum")
            if array.name in (layout.DATA, layout.WEIGHT):
                with self._lock:
                    self.weight_bytes_read += len(buffer)
