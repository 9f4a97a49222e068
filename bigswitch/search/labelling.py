"""Find a cycle whose gamma per step is below a rate, or potentials that rule one out, with O(N) state.

Only an *active set*, a few switches of each mode, is in memory. `relax` runs on that until it settles; then a sweep
of the store chooses the active set anew by the labels reached. A sweep that finds nothing to relax ends the search.
Labels only fall, and each is the cost of a simple path, so that must come. Nothing here depends on how a sweep is
cut into runs and parts, so neither does the answer.

Float64 labels can be too coarse: beside a label of 1e12, a cycle of 1e-12 is noise. Then a cycle turns up that is
not really negative, and `sharpen` adds a level: settle with sums rounded up, freeze those labels, and start again on
the costs that remain, which are tiny wherever they matter.
"""

from concurrent.futures import Executor

import numpy as np

from bigswitch import progress
from bigswitch.graph import Flags, Floats, Ints, WholeGraph
from bigswitch.parallel import PARTS, cores, spread
from bigswitch.proof import MAX_LEVELS
from bigswitch.search import relax
from bigswitch.search.relax import DOWN, FOUND, LABEL, PARENT, RAISE, SHAVE, STAY, UP, WAITING, WORK_LEFT


class Labelling:
    """The search among the modes below `size`, or those of them that are `reached`."""

    def __init__(self, graph: WholeGraph, size: int, reached: Flags | None, memory: int, executor: Executor | None):
        self._graph, self._size, self._reached, self._executor = graph, size, reached, executor
        self._memory = memory // (4 * cores())
        self._index = np.int32 if 8 * size < 2**31 else np.int64
        self._width = 4 if size <= 1 << 22 else 3
        self.stays = graph.all_stays(size)
        self._values = np.empty((size, 2))
        self._tree = np.empty((size, 4), self._index)
        self._frozen, self._toward = np.empty((0, size)), DOWN
        self._settled: Floats | None = None  # the labels that chose the active set, unless that is the first
        self._active: tuple[Ints, Ints, Floats] | None = None
        self._complete = False  # whether the active set holds every switch

    def aim_below(self, rate: float) -> None:
        """Set the rate. Labels reached on the way to a cycle are dropped: they are too low, and slow to mend."""
        weight, shortest, longest = self.stays
        stay = weight + RAISE * np.abs(weight) - rate - SHAVE * abs(rate)
        self._dwell = np.where(stay < 0, longest, shortest)
        stay *= self._dwell
        if len(self._frozen):
            self._frozen, self._settled = np.empty((0, self._size)), None
        self._values[:, STAY] = stay
        if self._reached is not None:
            self._values[~self._reached[: self._size], STAY] = np.inf
        self._first_labels = stay if self._settled is None else self._settled
        self._restart(DOWN)

    def sharpen(self) -> bool:
        """Call this when the last cycle was not below the rate after all. Returns False if no precision will help."""
        if self._toward == UP or len(self._frozen) + 1 >= MAX_LEVELS:
            return False
        self._restart(UP)
        return True

    def cycle(self, best_of_many: bool) -> tuple[Ints, Floats] | None:
        """The modes and switch weights of a cycle that seems below the rate; None once the labels have settled.

        On a part of the graph one active set is all that is tried, since nothing is proved there anyway.
        """
        if self._active is None and not self._sweep():
            return None
        while not (found := self._relax(best_of_many)):
            if self._size < self._graph.modes:
                return None
            self._first_labels = self._settled = self._values[:, LABEL].copy()
            if not self._complete and self._sweep():
                continue
            if self._toward == DOWN:
                return None
            self._frozen = np.vstack([self._frozen, self._settled])
            self._first_labels = np.zeros(self._size)
            self._restart(DOWN)
            self._sweep()
        return found

    def potentials(self) -> Floats:
        """The proof, once `cycle` has returned None. This ends the search, and frees its memory."""
        potentials = -np.vstack([self._frozen, self._values[:, LABEL]])
        if self._reached is not None:
            potentials[0, ~self._reached] = np.inf
        vars(self).clear()
        return potentials

    def _restart(self, toward: float) -> None:
        self._values[:, LABEL], self._toward = self._first_labels, toward
        relax.uproot(self._tree)

    def _sweep(self) -> bool:
        """Choose the active set. Returns whether any switch can be relaxed."""
        self._active = None
        labels, parts = self._first_labels, self._graph.parts(self._size, PARTS)
        shared = (labels, self._frozen, self._toward, self._width, self._memory)
        tasks = ((self._graph, a, self._values[a:b, STAY], self._tree[a:b, PARENT], *shared) for a, b in parts)
        ends = np.zeros(self._size + 1, self._index)
        chosen, violated, overfull = [], 0, 0
        with progress.task("Sweeping the switches", len(parts)) as advance:
            for targets, weights, counts in spread(_select, tasks, self._executor):
                relax.count_targets(targets, ends)
                chosen.append((targets, weights))
                violated, overfull = violated + counts[0], overfull + counts[1]
                advance(1)
        np.cumsum(ends, out=ends)
        sources, weights = np.empty(ends[-1], self._index), np.empty(ends[-1])
        for first, _ in reversed(parts):  # the last row first, whatever the parts
            relax.reverse(first, *chosen.pop(), ends, sources, weights)
        self._active, self._complete = (ends, sources, weights), not overfull
        return violated > 0

    def _relax(self, best_of_many: bool) -> tuple[Ints, Floats] | None:
        assert self._active is not None
        queue, queued = np.arange(self._size, dtype=self._index), np.ones(self._size, bool)
        cursor, lowest, cycle = np.zeros(4, np.int64), np.zeros(1), np.empty(self._size, self._index)
        cursor[WAITING], cursor[WORK_LEFT] = self._size, best_of_many * 4 * self._size
        state = (
            self._values,
            self._frozen,
            self._toward,
            self._tree,
            queue,
            queued,
            cursor,
            lowest,
            self._dwell,
            cycle,
        )
        with progress.task("Relaxing") as advance:
            while cursor[WAITING] and (cursor[WORK_LEFT] > 0 or not cursor[FOUND]):
                relax.relax(*self._active, *state)
                advance(1)
        if not cursor[FOUND]:
            return None
        cycle, weights = cycle[: cursor[FOUND]], np.empty(cursor[FOUND])
        relax.cycle_weights(*self._active, cycle, weights)
        return cycle.astype(np.int64), weights


def _select(
    graph: WholeGraph,
    start: int,
    stays: Floats,
    parents: Ints,
    labels: Floats,
    frozen: Floats,
    toward: float,
    width: int,
    memory: int,
) -> tuple[Ints, Floats, Ints]:
    """One part of a sweep. It may run in another process, which reads its own rows."""
    targets, weights = np.empty((len(stays), width), parents.dtype), np.empty((len(stays), width))
    stays, parents, counts = np.ascontiguousarray(stays), np.ascontiguousarray(parents), np.zeros(2, np.int64)
    for rows in graph.rows(start, start + len(stays), memory):
        at = rows.first - start
        counts += relax.select(*rows, stays[at:], parents[at:], labels, frozen, toward, targets[at:], weights[at:])
    return targets, weights, counts
