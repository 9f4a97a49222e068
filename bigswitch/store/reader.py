"""An open store: the graph protocol, answered from the few blocks that each question needs."""

import copy
import functools
import math
import os
import random
import re
from collections.abc import Callable, Hashable, Iterator, Sequence
from itertools import pairwise
from typing import Any, Concatenate, ParamSpec, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from bigswitch.model.graph import Flags, Floats, Ints, Modes, Rows, Stays
from bigswitch.model.polytopes import Corners
from bigswitch.model.rules import Rules
from bigswitch.store import layout
from bigswitch.store.block_cache import CACHE_BYTES, Blocks
from bigswitch.store.hdf5_metadata import read_header
from bigswitch.store.layout import (
    BLOCK,
    DATA,
    DWELL,
    INDICES,
    INDPTR,
    STABLE,
    WEIGHT,
    InvariantError,
    check_values,
    require,
)
from bigswitch.store.mode_labels import Labels
from bigswitch.store.rule_arrays import stored_rules
from bigswitch.store.source import InMemory, LocalFile, Source
from bigswitch.store.switch_rows import ROWS_AT_A_TIME, SwitchRows
from bigswitch.support.csr import expand_ranges, offsets_of
from bigswitch.support.errors import BigswitchError, InputError, StoreError
from bigswitch.support.file_io import PathLike, check_apart, replacing
from bigswitch.support.limits import ENDLESS, shown_dwell
from bigswitch.support.operating_system import mapped_array

Arguments = ParamSpec("Arguments")
Answer = TypeVar("Answer")

SWEPT = (INDPTR, INDICES, DATA, WEIGHT)  # the arrays that a sweep reads, the dwells aside
COPIED = 1 << 23  # bytes at a time
SWITCHES_IN_A_PART = 1 << 17  # at least, or a task would cost more than it saves


def _naming_damage(
    method: Callable[Concatenate["Store", Arguments], Answer],
) -> Callable[Concatenate["Store", Arguments], Answer]:
    """Checksums catch accidents. Another writer's file can pass them and still hold nonsense."""

    @functools.wraps(method)
    def guarded(store: "Store", /, *args: Arguments.args, **kwargs: Arguments.kwargs) -> Answer:
        try:
            return method(store, *args, **kwargs)
        except InvariantError as fault:
            raise store.damage(str(fault)) from None

    return guarded


def _source(address: str) -> Source:
    if re.match(r"[a-z][a-z0-9+]+://", address, re.IGNORECASE):
        from bigswitch.store.remote import connect

        return connect(address)
    return LocalFile(address)


class Store:
    """A switched system on disk or on a server, from `bigswitch.open`; or in memory, from `bigswitch.system`.

    Opening reads the header and the rules alone. Threads may share a store, and pickling one sends its address,
    or its bytes if it is in memory. The members in docs/api.md are public; the others serve `graph.WholeGraph`.
    """

    def __init__(self, address: PathLike | Source) -> None:
        self.source = address if isinstance(address, Source) else _source(os.fspath(address))
        try:
            self.header, self.arrays = read_header(self.source)
            self.blocks = Blocks(self.source)
            self.rules = self._stored_rules()
        except BaseException:
            self.source.close()
            raise
        self.ids = Labels(self.header, self.arrays, self.blocks)
        self._rows = SwitchRows(self.header, self.arrays, self.blocks)
        self.opening_bytes = self.source.bytes_read
        self.modes, self.switches = self.header.modes, self.header.switches
        self.least_degree = self.header.degree_min
        self.remote = self.source.slow
        self.weighted = DATA in self.arrays
        self.stable_share = self.header.stable_modes / self.modes
        self.largest_weight = self.header.largest_weight
        linear = self.arrays.get("modes/A") or self.arrays.get(layout.CORNERS)
        self.dimension = linear.shape[-1] if linear else 0
        self.corner_count = self.arrays[layout.CORNERS].shape[0] if layout.CORNERS in self.arrays else 0
        self._least_dwell = 1
        self._dwell: tuple[int, int] | None = None
        if DWELL not in self.arrays:
            self._dwell = (self.header.dwell_min, self.header.dwell_max)

    @_naming_damage
    def _stored_rules(self) -> Rules:
        arrays = [self.arrays[name] for name in layout.RULES if name in self.arrays]
        values = {array.name: self.blocks.stream(array, 0, array.shape[0]) for array in arrays}
        return stored_rules(values, self.header.modes)

    def __repr__(self) -> str:
        counts = f"{self.modes:,} modes, {self.switches:,} switches"
        return f"<bigswitch.Store {self.source.name!r}: {counts}>"

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *fault: object) -> None:
        self.close()

    def __reduce__(self) -> tuple[Any, ...]:
        return _reopen, (self.source.portable(), self.header, self._dwell, self._least_dwell, self.rules)

    def __copy__(self) -> Self:
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        return twin

    def close(self) -> None:
        self.source.close()

    @property
    def bytes_read(self) -> int:
        """The bytes really read from the file or the server so far."""
        return self.source.bytes_read

    def save(self, path: PathLike, *, force: bool = False) -> None:
        """Write the store to a file, for `bigswitch.open`. An existing one is replaced only with `force`."""
        if isinstance(self.source, InMemory):
            check_apart(path, [self.source.address])
        with replacing(path, bool(force)) as file:
            for offset in range(0, self.source.size, COPIED):
                piece = memoryview(bytearray(min(COPIED, self.source.size - offset)))
                self.source.fill([(offset, piece)])
                file.write(piece)

    def to_scipy(self) -> Any:
        """The switches as a `scipy.sparse.csr_array`, in the order of `labels()`.

        A stored zero is a switch.
        """
        from scipy.sparse import csr_array

        _, indptr, targets, weights = self._rows.whole()
        values = weights if self.weighted else np.ones(self.switches, bool)
        return csr_array((values, targets, indptr), shape=(self.modes, self.modes))

    def to_igraph(self) -> Any:
        """A directed `igraph.Graph`.

        Vertices have `name`, `weight`, `stable`, `dwell_min` and `dwell_max`. Rules are left out.
        """
        import igraph

        rows = self._rows.whole()
        edges = np.column_stack([rows.sources(), rows.targets])
        graph = igraph.Graph(self.modes, edges, directed=True)
        graph.vs["name"] = [str(label) for label in self.labels()]
        graph.vs["stable"] = self.stable(np.arange(self.modes)).tolist()
        stays = self.all_stays(self.modes)
        graph.vs["weight"] = stays.weight.tolist()
        graph.vs["dwell_min"] = stays.shortest.tolist()
        graph.vs["dwell_max"] = list(map(shown_dwell, stays.longest.tolist()))
        if self.weighted:
            graph.es["weight"] = rows.weights.tolist()
        return graph

    @_naming_damage
    def labels(self, modes: Modes | None = None) -> list[Hashable]:
        """The ids of all modes, in the order of the rows; or of the given rows."""
        return self.ids.of(np.arange(self.modes) if modes is None else np.asarray(modes, np.int64))

    @_naming_damage
    def find(self, labels: Sequence[Hashable]) -> list[Any]:
        return self.ids.find(labels)

    def damage(self, cause: str) -> StoreError:
        return self.source.damage(cause)

    def limit_cache(self, memory: int) -> None:
        self.blocks.capacity = min(CACHE_BYTES, memory // 4) // BLOCK

    def with_dwell(self, dwell: tuple[int, int] | None) -> Self:
        twin = copy.copy(self)
        twin._dwell = dwell or self._dwell
        return twin

    def with_rules(self, rules: Rules) -> Self:
        twin = copy.copy(self)
        twin.rules = rules
        return twin

    def with_least_dwell(self, least: int) -> Self:
        twin = copy.copy(self)
        twin._least_dwell = least
        return twin

    @property
    def endless(self) -> bool:
        return (self._dwell[1] if self._dwell else self.header.dwell_max) == ENDLESS

    def random_start(self, rng: random.Random, stable: bool) -> int | None:
        if not stable or self.stable_share == 1:
            return rng.randrange(self.modes)
        if not self.stable_share:
            return None
        while self.stable_share > 1 / 64:
            draws = [rng.randrange(self.modes) for _ in range(int(3 / self.stable_share))]
            flags = self.stable(draws)
            if flags.any():
                return draws[int(np.argmax(flags))]
            if rng.random() < 1 / 64:  # so that a header which lies cannot keep us here
                break
        skip = rng.randrange(self.header.stable_modes)
        for start in range(0, self.modes, ROWS_AT_A_TIME):
            stop = min(start + ROWS_AT_A_TIME, self.modes)
            found = np.flatnonzero(self.blocks.read(self.arrays[STABLE], start, stop))
            if skip < len(found):
                return start + int(found[skip])
            skip -= len(found)
        raise self.damage("it has fewer stable modes than its header says")

    def successors(self, mode: int) -> list[int]:
        return self._rows.successors(mode)

    def stable(self, modes: Modes) -> Flags:
        if self.stable_share == 1:
            return np.ones(len(modes), bool)
        return self._take(STABLE, modes).astype(bool)

    def dwell_limits(self, modes: Modes) -> tuple[Ints, Ints]:
        if self._dwell:
            return np.full(len(modes), max(self._dwell[0], self._least_dwell)), np.full(len(modes), self._dwell[1])
        shortest, longest = self._take(DWELL, modes).astype(np.int64).T
        return np.maximum(shortest, self._least_dwell), longest

    def stays(self, modes: Modes) -> Stays:
        return Stays(self._take(WEIGHT, modes), *self.dwell_limits(modes))

    @_naming_damage
    def all_stays(self, stop: int) -> Stays:
        weight = self.blocks.stream(self.arrays[WEIGHT], 0, stop)
        check_values(WEIGHT, weight)
        if self._dwell:
            limits = max(self._dwell[0], self._least_dwell), self._dwell[1]
            return Stays(weight, *(np.broadcast_to(np.int32(limit), stop) for limit in limits))
        dwell = self.blocks.stream(self.arrays[DWELL], 0, stop)
        check_values(DWELL, dwell)
        return Stays(weight, np.maximum(dwell[:, 0], self._least_dwell), dwell[:, 1])

    @_naming_damage
    def loop_weights(self) -> Floats:
        """For each mode, ln μ of its self-loop, or inf if it has none. It is empty if no mode has one."""
        if layout.LOOP_WEIGHT not in self.arrays:
            return np.empty(0)
        weights = self.blocks.stream(self.arrays[layout.LOOP_WEIGHT], 0, self.modes)
        check_values(layout.LOOP_WEIGHT, weights)
        return weights

    def steps(self, modes: Modes, slots: Sequence[int]) -> tuple[Stays, Floats]:
        rows = np.asarray(modes, np.int64)
        places = self.blocks.take(self.arrays[INDPTR], rows) + np.asarray(slots, np.int64)
        wanted = [(DATA, places), (WEIGHT, rows)]
        if not self._dwell:
            wanted.append((DWELL, rows))
        self.blocks.prefetch((self.arrays[name], items) for name, items in wanted)
        return self.stays(rows), self._take(DATA, places)

    def switch_weights(self, sources: Modes, targets: Modes) -> Floats:
        return self._rows.weights(np.asarray(sources, np.int64), np.asarray(targets, np.int64))

    def targets(self, modes: Ints) -> Iterator[tuple[Ints, Ints]]:
        return self._rows.targets(modes)

    def matrices(self, modes: Modes, name: str = "A") -> Floats | None:
        if name == "A" and self.corner_count:
            raise InputError(f"the modes of {self.source.name} have corners, and this needs one matrix for each mode")
        return self._take(f"modes/{name}", modes) if f"modes/{name}" in self.arrays else None

    @_naming_damage
    def corners(self, modes: Modes) -> Corners:
        places = np.asarray(modes, np.int64)[:, None] + np.arange(2)
        ends = self.blocks.take(self.arrays[layout.CORNER_OFFSETS], places.ravel()).reshape(-1, 2)
        check_values(layout.CORNER_OFFSETS, ends)
        require(ends.max(initial=0) <= self.corner_count, "a mode's corners lie outside their array")
        starts, stops = ends.T
        _, rows = expand_ranges(starts, stops)
        return Corners(self._take(layout.CORNERS, rows), offsets_of(stops - starts))

    def parts(self, stop: int, count: int) -> list[tuple[int, int]]:
        switches = stop * self.switches // self.modes
        count = max(1, min(count, stop, switches // SWITCHES_IN_A_PART))
        return list(pairwise(stop * part // count for part in range(count + 1)))

    def rows(self, start: int, stop: int, memory: int, weights: bool = True) -> Iterator[Rows]:
        return self._rows.sweep(start, stop, memory, weights)

    def all_rows(self) -> Rows:
        return self._rows.whole()

    @property
    def cached_bytes(self) -> int:
        return sum(self.arrays[name].size for name in SWEPT if name in self.arrays)

    def cached(self, memory: float = math.inf) -> Self:
        if self.blocks.preloaded:
            return self
        allocate = np.empty if self.cached_bytes <= memory else mapped_array
        arrays = [self.arrays[name] for name in SWEPT if name in self.arrays]
        try:
            room = {array: allocate(math.prod(array.shape), array.dtype).reshape(array.shape) for array in arrays}
        except OSError as fault:
            cure = f"give --memory {(self.cached_bytes >> 20) + 1}M, or a TMPDIR with room"
            raise BigswitchError(f"this graph must be held whole: {cure} ({fault.strerror})") from None
        twin = copy.copy(self)
        twin.blocks = self.blocks.holding(room, self._rows.check_piece)
        twin._rows = SwitchRows(self.header, self.arrays, twin.blocks)
        return twin

    @_naming_damage
    def _take(self, name: str, items: Modes) -> NDArray[Any]:
        values = self.blocks.take(self.arrays[name], np.asarray(items, np.int64))
        check_values(name, values)
        return values


def _reopen(
    address: str | Source, header: layout.Header, dwell: tuple[int, int] | None, least_dwell: int, rules: Rules
) -> Store:
    store = Store(address)
    if store.header != header:
        store.close()
        raise StoreError(f"{store.source.name} changed after it was opened")
    return store.with_dwell(dwell).with_least_dwell(least_dwell).with_rules(rules)
