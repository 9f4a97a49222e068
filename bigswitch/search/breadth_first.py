"""What can be reached from a starting mode, and by which shortest way: breadth-first search with O(N) state."""

from collections import deque
from typing import Any

import numpy as np

from bigswitch.model.graph import Candidate, Graph, Ints, WholeGraph
from bigswitch.support import progress

NARROW = 16  # a frontier this small is quicker without NumPy, which matters on a long chain
MODES_PER_STEP = 1000  # reaching this many modes of a store costs about as much as a step of a walk


class Reach:
    """It stops early at the depth where it meets any of the `goals`."""

    def __init__(self, graph: WholeGraph, start: int, goals: Ints | None = None) -> None:
        self._before: Ints = np.full(graph.modes, -1, np.int32 if graph.modes < 2**31 else np.int64)
        self._before[start] = start
        self._depth: Ints = np.zeros_like(self._before)
        frontier, depth = np.array([start]), 0
        with progress.task("Following the switches from the start", graph.modes) as advance:
            while len(frontier):
                advance(len(frontier))
                self._depth[frontier], depth = depth, depth + 1
                if goals is not None and (self._before[goals] >= 0).any():
                    break
                frontier = np.sort(self._expand(graph, frontier))
        self.reached = self._before >= 0

    def _expand(self, graph: WholeGraph, frontier: Ints) -> Ints:
        """Mark the successors of the frontier, each with the least mode that leads to it, and return the new ones."""
        before = self._before
        if len(frontier) <= NARROW:
            found = []
            for mode in frontier.tolist():
                for target in graph.successors(mode):
                    if before[target] < 0:
                        before[target] = mode
                        found.append(target)
            return np.array(found, np.int64)
        batches: list[Ints] = [np.empty(0, np.int64)]
        for at in range(0, len(frontier), 1 << 16):
            for sources, targets in graph.targets(frontier[at : at + (1 << 16)]):
                new = before[targets] < 0
                fresh, first = np.unique(targets[new], return_index=True)
                before[fresh] = sources[new][first]
                batches.append(fresh)
        return np.concatenate(batches)

    def lead_to(self, found: Candidate) -> Candidate:
        """The same cycle, begun at its mode nearest to the start, with a shortest way there as its lead-in."""
        cycle = np.asarray(found.cycle)
        turn = int(np.argmin(self._depth[cycle]))
        return Candidate(np.roll(cycle, -turn), np.roll(found.dwell, -turn), self.way(int(cycle[turn]))[:-1])

    def way(self, mode: int) -> list[int]:
        """From the start to a mode that was reached, with both ends."""
        way = [mode]
        while self._before[way[-1]] != way[-1]:
            way.append(int(self._before[way[-1]]))
        return way[::-1]


def way_to(graph: Graph, start: Any, goals: frozenset[Any], budget: int) -> tuple[list[Any], int]:
    """The modes after `start` on a shortest way to any of `goals`, or none; and its cost in steps of a walk."""
    if isinstance(graph, WholeGraph):
        ends = np.array(sorted(goals))
        ways = Reach(graph, start, ends)
        met = ends[ways.reached[ends]]
        return ways.way(int(met[0]))[1:] if len(met) else [], int(ways.reached.sum()) // MODES_PER_STEP
    before, queue, read = {start: start}, deque([start]), 0
    while queue and read < budget:
        mode = queue.popleft()
        read += 1
        for target in graph.successors(mode):
            if target in goals:
                way = [target]
                while mode != start:
                    way.append(mode)
                    mode = before[mode]
                return way[::-1], read
            if target not in before:
                before[target] = mode
                queue.append(target)
    return [], read
