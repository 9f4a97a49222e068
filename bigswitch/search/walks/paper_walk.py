"""Algorithm 1 of Kundu's paper, with its tail cut off and a step back from each dead end.

Start at a random stable mode, move to a uniformly random stable successor not yet visited until
there is none, and close with the switch to the earliest visited one. No weight is read until the
cycle is fixed.

The walk visits most modes of a dense family, and a million random reads are slow. So the dice are
thrown ahead: the k-th draw from a mode's row is a hash of (seed, mode, k), and the walk moves to
the first draw that is still free, which is uniform among the free ones. One sequential sweep puts
the first few free draws of every mode in a table, and the kernel walks on that. Only where they are
all taken is the row itself read. The table is a mere cache of the draws, so the cycle does not
depend on its size.
"""

import random
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bigswitch.model.graph import Candidate, Ints, WholeGraph
from bigswitch.search.walks.closing_walk import ROW_PER_STEP
from bigswitch.support import progress
from bigswitch.support.parallel import PARTS, kernel, spread

FREE, BARRED, ON_PATH, CLOSES = range(4)
DRAWS = 64  # after this many misses, list the free successors and pick among them
WIDEST = 24
STEPS_PER_CALL = 1 << 20
SWITCHES_PER_READ = 4000  # a sweep passes this many switches in the time of one random read

Marks = NDArray[np.uint8]


def cycles(graph: WholeGraph, seed: int) -> Iterator[Candidate]:
    """The cycle of each of an endless run of walks, in a graph where walks close."""
    walker = Walker(graph, seed)
    while True:
        if cycle := walker.walk():
            yield cycle


class Walker:
    """Walks that share a stream of random numbers and a count of their steps."""

    def __init__(self, graph: WholeGraph, seed: int, memory: int = 1 << 26) -> None:
        self.steps = self.dead_ends = 0
        self._graph, self._rng, self._memory = graph, random.Random(seed), memory
        self._index: type[Any] = np.int32 if graph.modes < 2**31 else np.int64
        self._unstable = np.empty(graph.modes, np.uint8)
        for start in range(0, graph.modes, 1 << 16):
            modes = np.arange(start, min(start + (1 << 16), graph.modes))
            self._unstable[modes] = ~graph.stable(modes)
        self.visited = np.zeros(graph.modes, bool)

    def walk(self, start: int | None = None, dead_ends: float = np.inf) -> Candidate | None:
        """One walk, with the longest dwells. None if it runs out of modes, or all walks have met `dead_ends`."""
        graph, marks = self._graph, self._unstable.copy()
        first = graph.random_start(self._rng, True) if start is None else start
        if first is None:
            return None
        key = np.uint64(self._rng.getrandbits(64))
        path = np.empty(graph.modes, self._index)
        path[0], length = first, 1
        marks[first] = marks[first] or ON_PATH
        stepped_back = False
        table = np.empty((0, 0), self._index)
        sweep_cost = (graph.switches + 20 * graph.modes) // SWITCHES_PER_READ // (100 if graph.remote else 1)
        reads_left = sweep_cost // 64  # a walk that ends soon is spared the sweep
        with progress.task("Walking") as advance:
            while length and self.dead_ends < dead_ends:
                if reads_left <= 0:
                    del table
                    table, reads_left = self._table(marks, key), sweep_cost + 16
                reached = _advance(table, marks, path, length) if len(table) else length
                mode = int(path[reached - 1])
                row = np.array(graph.successors(mode), np.int64)
                step = _first_free_draw(row, marks, key, mode)
                if step < 0:
                    step = _pick(row, marks, key, mode)
                    # Reading a row again costs budget, or a hub of sinks takes quadratic time. Only the reads that
                    # no table could spare are counted, so that the table's size does not decide when a walk gives up.
                    if stepped_back and reached == length:
                        self.dead_ends += len(row) // ROW_PER_STEP
                advance(reached - length + 1)
                self.steps += reached - length + 1
                length = reached
                reads_left -= 1
                stepped_back = step < 0
                if step >= 0:
                    path[length], marks[step] = step, ON_PATH
                    length += 1
                elif (marks[row] == ON_PATH).any():
                    self.visited |= marks == ON_PATH
                    marks[row[marks[row] == ON_PATH]] = CLOSES
                    depth = int(np.argmax(marks[path[:length]] == CLOSES))
                    cycle = path[depth:length].astype(np.int64)
                    lead_in = [] if start is None else path[:depth].tolist()
                    return Candidate(cycle, graph.dwell_limits(cycle)[1], lead_in)
                else:
                    length -= 1
                    self.dead_ends += 1
                    marks[path[length]], self.visited[path[length]] = BARRED, True
        return None

    def _table(self, marks: Marks, key: np.uint64) -> Ints:
        graph = self._graph
        affordable = max(1, self._memory * 3 // 4 // (4 * graph.modes))
        useful = 2 * graph.switches // graph.modes + 1
        width = min(WIDEST, affordable, useful)
        table = np.empty((graph.modes, width), self._index)

        def fill(start: int, stop: int) -> None:
            for rows in graph.rows(start, stop, self._memory // 16, weights=False):
                _draw_ahead(rows.first, rows.indptr, rows.targets, marks, key, table)

        for _ in spread(fill, graph.parts(graph.modes, PARTS)):
            pass
        return table


@kernel
def _draw(key: Any, mode: int, k: int, choices: int) -> int:
    """Uniform below `choices`, by the mixing function of SplitMix64."""
    x = key + np.uint64(mode + (k << 40)) * np.uint64(0x9E3779B97F4A7C15)
    x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return int(np.int64((x ^ (x >> np.uint64(31))) >> np.uint64(12)) * 2.0**-52 * choices)


@kernel
def _draw_ahead(first: int, indptr: Ints, targets: Ints, marks: Marks, key: np.uint64, table: Ints) -> None:
    for row in range(len(indptr) - 1):
        mode, degree, kept = first + row, indptr[row + 1] - indptr[row], 0
        for k in range(DRAWS if degree and marks[mode] == FREE else 0):
            table[mode, kept] = target = targets[indptr[row] + _draw(key, mode, k, degree)]
            kept += marks[target] == FREE
            if kept == table.shape[1]:
                break
        table[mode, kept:] = -1


@kernel
def _advance(table: Ints, marks: Marks, path: Ints, length: int) -> int:
    """Extend the path for as long as the table knows the next step. Returns its new length."""
    for _ in range(STEPS_PER_CALL):
        step = -1
        for target in table[path[length - 1]]:
            if target < 0 or marks[target] == FREE:
                step = target
                break
        if step < 0:
            break
        path[length], marks[step] = step, ON_PATH
        length += 1
    return length


@kernel
def _first_free_draw(row: Ints, marks: Marks, key: np.uint64, mode: int) -> int:
    """The step that a table of any width would give if it knew one, or -1."""
    for k in range(DRAWS if len(row) else 0):
        target = row[_draw(key, mode, k, len(row))]
        if marks[target] == FREE:
            return int(target)
    return -1


@kernel
def _pick(row: Ints, marks: Marks, key: np.uint64, mode: int) -> int:
    """One of the free successors, once all draws have missed; or -1."""
    free = 0
    for target in row:
        free += marks[target] == FREE
    skip = _draw(key, mode, DRAWS + free, free)
    for target in row:
        skip -= marks[target] == FREE
        if skip < 0:
            return int(target)
    return -1
