"""Breadth-first search from a starting mode, in O(N) memory: the modes within reach, and shortest paths to them."""

from collections import deque
from typing import Any

import numpy as np

from bigswitch.model.graph import Candidate, Graph, Ints, WholeGraph
from bigswitch.support import progress
from bigswitch.support.csr import index_type

SMALL_FRONTIER = 16  # up to here a Python loop beats the overhead of NumPy, which matters on a long chain
BATCH = 1 << 16  # modes of a frontier at a time. More save calls, and take more memory
MODES_PER_STEP = 1000  # reaching this many modes of a store takes about as long as one step of a walk


class BreadthFirstTree:
    """The tree of shortest paths from `start`, built one level at a time. `reached` flags its modes.

    If `goals` are given, it ends with the first level that holds one of them.
    """

    def __init__(self, graph: WholeGraph, start: int, goals: Ints | None = None) -> None:
        self._parent: Ints = np.full(graph.modes, -1, index_type(graph.modes))
        self._parent[start] = start
        self._depth: Ints = np.zeros_like(self._parent)
        frontier, depth = np.array([start]), 0
        with progress.task("Following the switches from the start", graph.modes) as advance:
            while len(frontier):
                advance(len(frontier))
                self._depth[frontier] = depth
                if goals is not None and (self._parent[goals] >= 0).any():
                    break
                frontier = np.sort(self._expand(graph, frontier))
                depth += 1
        self.reached = self._parent >= 0

    def _expand(self, graph: WholeGraph, frontier: Ints) -> Ints:
        """Return the new successors of an ascending frontier. The parent of each is the lowest mode before it."""
        parent = self._parent
        if len(frontier) <= SMALL_FRONTIER:
            found = []
            for mode in frontier.tolist():
                for target in graph.successors(mode):
                    if parent[target] < 0:
                        parent[target] = mode
                        found.append(target)
            return np.array(found, np.int64)
        batches: list[Ints] = [np.empty(0, np.int64)]
        for at in range(0, len(frontier), BATCH):
            for sources, targets in graph.targets(frontier[at : at + BATCH]):
                is_new = parent[targets] < 0
                new_modes, first = np.unique(targets[is_new], return_index=True)
                parent[new_modes] = sources[is_new][first]
                batches.append(new_modes)
        return np.concatenate(batches)

    def with_lead_in(self, found: Candidate) -> Candidate:
        """The same cycle, begun at its mode nearest to the start, with a shortest path there as its lead-in."""
        cycle = np.asarray(found.cycle)
        entry = int(np.argmin(self._depth[cycle]))
        return Candidate(np.roll(cycle, -entry), np.roll(found.dwell, -entry), self.path_to(int(cycle[entry]))[:-1])

    def path_to(self, mode: int) -> list[int]:
        """The path from the start to a mode that was reached, with both its ends."""
        path = [mode]
        while self._parent[path[-1]] != path[-1]:
            path.append(int(self._parent[path[-1]]))
        return path[::-1]


def shortest_path(graph: Graph, start: Any, goals: frozenset[Any], budget: int) -> tuple[list[Any], int]:
    """The modes after `start` on a shortest path to any of `goals`, and what finding it cost in steps of a walk.

    The list is empty if no path was found. In an implicit graph, the search reads `budget` rows at most.
    """
    if isinstance(graph, WholeGraph):
        ends = np.array(sorted(goals))
        tree = BreadthFirstTree(graph, start, ends)
        met = ends[tree.reached[ends]]
        path = tree.path_to(int(met[0]))[1:] if len(met) else []
        return path, int(tree.reached.sum()) // MODES_PER_STEP
    parent, queue, rows_read = {start: start}, deque([start]), 0
    while queue and rows_read < budget:
        mode = queue.popleft()
        rows_read += 1
        for target in graph.successors(mode):
            if target in goals:
                path = [target]
                while mode != start:
                    path.append(mode)
                    mode = parent[mode]
                return path[::-1], rows_read
            if target not in parent:
                parent[target] = mode
                queue.append(target)
    return [], rows_read
