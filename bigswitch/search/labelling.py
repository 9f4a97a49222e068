"""Find a cycle whose gamma per step is below a rate, or potentials that rule one out, with O(N) state.

Only an *active set*, a few switches of each mode, is in memory. `relax` runs on that until it settles; then a sweep
of the store chooses the active set anew by the labels reached. A sweep that finds nothing to relax ends the search.
Labels only fall, and each is the cost of a simple path, so that must come. Nothing here depends on how a sweep is
cut into runs and parts, so neither does the answer.

Float64 labels can be too coarse: beside a label of 1e12, a cycle of 1e-12 is noise. Then a cycle turns up that is
not really negative, and `sharpen` adds a level: settle with sums rounded up, freeze those labels, and start again on
the costs that remain, which are tiny wherever they matter.
"""

import os
from concurrent.futures import Executor

import numpy as np

from bigswitch import progress
from bigswitch.graph import Flags, Floats, Ints, WholeGraph
from bigswitch.parallel import PARTS, cores, spread
from bigswitch.proof import MAX_LEVELS
from bigswitch.search import relax
from bigswitch.search.relax import DOWN, RAISE, SHAVE, UP, WIDTH

E = lambda k, d: float(os.environ.get(k, d))


class Labelling:
    """The search among the modes below `size`, or those of them that are `reached`."""

    def __init__(self, graph: WholeGraph, size: int, reached: Flags | None, memory: int, executor: Executor | None):
        self._graph, self._size, self._reached, self._executor = graph, size, reached, executor
        self._memory = memory // (4 * cores())
        index = np.int32 if WIDTH * size < 2**31 else np.int64
        self.stays = graph.all_stays(size)
        stay, label, via = np.empty((3, size))
        active = np.empty((size, WIDTH), index), np.empty((size, WIDTH))
        self._state = relax.State(stay, label, np.full(size, -1, index), via, *active)
        self._all, (self._wave, self._fallen) = np.arange(size, dtype=index), np.empty((2, size), index)
        self._frozen: Floats | None = None
        self._toward = DOWN
        self._by_target: tuple[Ints, Ints] | None = None
        self._sweeps = self._scans = 0
        self._falls = size  # since the last sweep
        self._work = 0.0
        self.log = []

    def aim_below(self, rate: float) -> None:
        """Set the rate. The labels are priced anew along the parents, which keeps what the search has learnt."""
        (weight, shortest, longest), stay = self.stays, self._state.stay
        np.abs(weight, out=stay)
        stay *= RAISE
        stay += weight
        stay -= rate + SHAVE * abs(rate)
        self._dwell = np.where(stay < 0, longest, shortest)
        stay *= self._dwell
        self._frozen, self._toward = None, DOWN
        self._state.label[:] = stay
        if self._reached is not None:
            stay[~self._reached[: self._size]] = np.inf
        if self._sweeps:
            self._follow_parents(np.zeros(self._size, bool))

    def sharpen(self) -> bool:
        """Call this when the last cycle was not below the rate after all. Returns False if no precision will help."""
        if self._toward == UP or (self._frozen is not None and len(self._frozen) + 1 >= MAX_LEVELS):
            return False
        self._restart(UP)
        return True

    def cycle(self) -> tuple[Ints, Floats] | None:
        """The modes and switch weights of a cycle that seems below the rate; None once the labels have settled.

        On a part of the graph one active set is all that is tried, since nothing is proved there anyway.
        """
        if not self._sweeps:
            self._sweep()
        modes = self._all
        while not len(cycle := self._settle(modes)):
            if self._size < self._graph.modes:
                return None
            before = self._falls, self._work
            modes = self._sweep()
            count = relax.relax(self._state, self._frozen, self._toward, modes, self._fallen)
            self._falls += count
            self.log.append(f"S{len(modes)}:{count}")
            if count:
                modes = self._dependents(count)
            elif self._toward == DOWN:
                return None
            else:
                levels = [] if self._frozen is None else [self._frozen]
                self._frozen, modes = np.vstack([*levels, self._state.label]), self._all
                self._restart(DOWN)
        return cycle.astype(np.int64), self._state.via[cycle]

    def potentials(self) -> Floats:
        """The proof, once `cycle` has returned None. This ends the search, and frees its memory."""
        potentials = -np.vstack([*([] if self._frozen is None else [self._frozen]), self._state.label])
        if self._reached is not None:
            potentials[0, ~self._reached] = np.inf
        if E("LOG", 0):
            print(*self.log)
        vars(self).clear()
        return potentials

    def _restart(self, toward: float) -> None:
        self._state.label[:], self._state.parent[:], self._toward, self._falls = 0, -1, toward, self._size

    def _sweep(self) -> Ints:
        """Choose active switches anew, and return the modes for which it did."""
        state, parts = self._state, self._graph.parts(self._size, PARTS)
        thorough = self._falls > self._size * E("TH", 0.1)
        shared = (state.label, self._frozen, self._toward, thorough, state.parent.dtype, self._memory)
        count, self._by_target, self._falls, self._scans, self._work = 0, None, 0, 0, 0.0
        with progress.task(f"Sweep {self._sweeps + 1} of the switches", len(parts)) as advance:
            tasks = ((self._graph, start, state.stay[start:stop], *shared) for start, stop in parts)
            for modes, targets, weights in spread(_select, tasks, self._executor):
                rows = slice(count, count + len(modes)) if thorough else modes
                state.targets[rows], state.weights[rows], self._wave[count : count + len(modes)] = (
                    targets,
                    weights,
                    modes,
                )
                count += len(modes)
                advance(1)
        self._sweeps += 1
        return self._wave[:count]

    def _settle(self, modes: Ints) -> Ints:
        """Relax the active set, from `modes` on, until the parents form a cycle, which is returned, or all is still."""
        arguments = (self._state, self._frozen, self._toward)
        work, due = 0.0, E("DUE", 2) * self._size
        sweep_cost = self._graph.switches / E("SC", 3) + self._size
        with progress.task("Relaxing") as advance:
            while True:
                count = relax.relax(*arguments, modes, self._fallen)
                step = len(modes) + self._size / 4
                if self._scans > 16 and 0 < count < self._size / 64:
                    count = relax.relax_waves(*arguments, *self._index(), self._wave, self._fallen, count)
                    step += self._size
                    self.log.append("w")
                self.log.append(count)
                self._falls += count
                work += step
                self._work += step
                stale = self._size == self._graph.modes and self._work > sweep_cost * E("G", 2) ** (self._sweeps - 1)
                if work >= due or stale or (not count and self._sweeps % 4 == 0):
                    due = work + min(work * E("GR", 0.5), E("GAP", 4) * self._size)
                    fell = np.zeros(self._size, bool)
                    fell[self._fallen[:count]] = True
                    self.log.append("F")
                    if len(cycle := self._follow_parents(fell)):
                        self.log.append(f"C{len(cycle)}\n")
                        return cycle
                    count = np.count_nonzero(fell)
                    self._fallen[:count] = np.flatnonzero(fell)
                if not count or stale:
                    return self._all[:0]
                modes = self._dependents(count)
                advance(1)

    def _dependents(self, count: int) -> Ints:
        if count > self._size / 8:
            return self._all
        self._scans += 1
        return self._wave[: relax.dependents(self._state.targets, self._fallen[:count], self._wave)]

    def _index(self) -> tuple[Ints, Ints]:
        if self._by_target is None:
            self._by_target = np.zeros(self._size + 1, self._all.dtype), np.empty(WIDTH * self._size, self._all.dtype)
            relax.reverse(self._state.targets, *self._by_target)
        return self._by_target

    def _follow_parents(self, fell: Flags) -> Ints:
        cycle = np.empty_like(self._all)
        return cycle[
            : relax.follow_parents(self._state, self._frozen, self._toward, self._dwell, self._wave, fell, cycle)
        ]


def _select(
    graph: WholeGraph,
    start: int,
    stay: Floats,
    label: Floats,
    frozen: Floats | None,
    toward: float,
    thorough: bool,
    index: np.dtype,
    memory: int,
) -> tuple[Ints, Ints, Floats]:
    """One part of a sweep. It may run in another process, which reads its own rows."""
    out = np.empty(len(stay), index), np.empty((len(stay), WIDTH), index), np.empty((len(stay), WIDTH))
    count = 0
    for rows in graph.rows(start, start + len(stay), memory):
        count += relax.select(
            *rows, stay[rows.first - start :], label, frozen, toward, thorough, *(a[count:] for a in out)
        )
    return out[0][:count], out[1][:count], out[2][:count]
