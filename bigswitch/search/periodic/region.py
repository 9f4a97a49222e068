"""The part of a graph that the method `product` searches, and how a closed walk in it becomes a schedule.

The *region* is all of a small graph, and a bounded, promising piece of a large one. Its modes are
numbered from 0 in the order in which they were found, and these numbers are called *nodes*. With a
`start`, that is the node 0, and a schedule needs a lead-in from there to its cycle.
"""

import random
from collections import deque
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from bigswitch.constraints.monitor import Monitor, MonitorState
from bigswitch.linear.approximate.scaled_products import Scaled
from bigswitch.model.graph import Candidate, Ints, WholeGraph
from bigswitch.support.limits import MAX_DWELL

COMPARED = (2, 8)  # successors compared at a step: lower weights against variety. Drawn, so that the seed always counts
LEAD_INS_PER_MODE = 64  # kept under rules. More let more cycles be entered, and make each cycle slower to test
LEAD_INS_IN_ALL = 50_000  # the same over all modes, against the time and memory to list them
UNLIMITED = 1 << 62  # the longest period, when the user sets none

LeadIn = tuple[Any, int, int] | None
"""A lead-in as a linked list: the lead-in before its last stay, and that stay's mode and dwell. None is empty."""
LeadIns = dict[int, dict[MonitorState, tuple[int, LeadIn]]]


class SearchRegion(NamedTuple):
    """The mode of each node, and the switches between the nodes as a SciPy CSR array."""

    modes: Ints
    adjacency: Any

    def successors(self, node: int) -> list[int]:
        indptr = self.adjacency.indptr
        return list(self.adjacency.indices[indptr[node] : indptr[node + 1]].tolist())

    def cyclic_part(self) -> "SearchRegion":
        """The region without the modes that lie on no cycle. Its nodes are numbered anew."""
        from scipy.sparse.csgraph import connected_components

        _, component = connected_components(self.adjacency, connection="strong")
        nodes = np.flatnonzero(np.bincount(component)[component] > 1)
        return SearchRegion(self.modes[nodes], self.adjacency[nodes][:, nodes])

    def path_to(self, goals: Ints) -> list[int]:
        """The modes on a shortest path from the node 0 to any of the modes `goals`, with both its ends."""
        from scipy.sparse.csgraph import breadth_first_order

        order, predecessor = breadth_first_order(self.adjacency, 0)
        nodes = [order[np.isin(self.modes[order], goals)][0]]
        while nodes[-1] != 0:
            nodes.append(predecessor[nodes[-1]])
        return list(self.modes[nodes[::-1]].tolist())


def explore_region(graph: WholeGraph, seed: int, start: int | None, size: int, most: int, share: float) -> SearchRegion:
    """Collect about `size` modes that can be reached from `start`, or from anywhere if that is None.

    The size doubles, up to `most`, until more than the given `share` of the modes lie on cycles.
    """
    rows: dict[int, Ints] = {}
    switches = 0
    for mode, successors in _depth_first(graph, random.Random(seed), start):
        rows[mode] = successors
        switches += len(successors)
        if len(rows) + switches // 256 >= size:  # switches count too, since a dense graph has its cycles early
            region = _induced_region(rows)
            if size >= most or len(region.cyclic_part().modes) > share * len(rows):
                return region
            size = min(2 * size, most)
    return _induced_region(rows)


def _depth_first(graph: WholeGraph, rng: random.Random, start: int | None) -> Iterator[tuple[int, Ints]]:
    """Yield each mode with its successors, in the order of a randomised depth-first search.

    Of a few random unseen successors it enters that of the least weight, which bounds the mode's own rate.
    """
    seen: set[int] = set()
    first = rng.randrange(graph.modes) if start is None else start
    for offset in range(graph.modes if start is None else 1):
        stack = [[(first + offset) % graph.modes]]  # the untried successors of each mode on the path
        while stack:
            untried, count = stack[-1], rng.randint(*COMPARED)
            drawn: list[int] = []
            while untried and len(drawn) < count:
                successor = untried.pop(rng.randrange(len(untried)))
                if successor not in seen:
                    drawn.append(successor)
            if not drawn:
                stack.pop()
                continue
            mode = drawn.pop(int(graph.stays(drawn).weight.argmin()) if len(drawn) > 1 else 0)
            untried += drawn
            seen.add(mode)
            stack.append(list(graph.successors(mode)))
            yield mode, np.array(stack[-1], np.int64)


def _induced_region(rows: dict[int, Ints]) -> SearchRegion:
    """The subgraph induced by some modes, given all the successors of each."""
    from scipy.sparse import csr_array

    modes, target_modes = np.array(list(rows)), np.concatenate(list(rows.values()))
    sources = np.repeat(np.arange(len(modes), dtype=np.int32), [len(row) for row in rows.values()])
    order = np.argsort(modes).astype(np.int32)
    targets = order[np.searchsorted(modes[order][:-1], target_modes)]
    inside = modes[targets] == target_modes
    switches = sources[inside], targets[inside]
    return SearchRegion(modes, csr_array((np.ones(inside.sum()), switches), (len(modes), len(modes))))


def balanced_matrices(graph: WholeGraph, modes: Ints) -> Scaled:
    """The modes' matrices, with the state rescaled by a Lyapunov function so that norms do not depend on its units."""
    matrices, factors = graph.matrices(modes), graph.matrices(modes[:1], "R")
    assert matrices is not None and factors is not None
    units = np.clip(np.abs(factors[0]).max(axis=0), 1e-70, 1e70)
    given = Scaled.of(matrices, padded=True)
    return Scaled.of(given.unit * (units[:, None] / units), given.log, padded=True)


class LengthLimits(NamedTuple):
    """A closed walk is repeated until it has `min_length` stays, and may then last `max_period` steps."""

    min_length: int
    max_period: int = UNLIMITED

    def laps(self, stays: int) -> int:
        """How often a walk of so many stays must be run. That leaves its spectral rate as it is."""
        return -(-self.min_length // stays)


class ScheduleBuilder:
    """Turns closed walks in a region into schedules that begin at the start and keep the rules.

    The `rules` are the constraints with memory: (m,k)-firm constraints and an automaton. `monitor`
    follows them along a signal, and is None if there are none.
    """

    def __init__(self, graph: WholeGraph, region: SearchRegion, start: int | None, length: LengthLimits) -> None:
        self.region, self.length, self._has_start = region, length, start is not None
        self.monitor = Monitor(graph.rules) if graph.rules else None
        self._lead_ins = _lead_ins(graph, region, self.monitor) if self.monitor and self._has_start else {}

    def under_rules(self, cycle: Ints, dwell: Ints) -> Candidate | None:
        """A cycle of modes as a candidate; None if it breaks a rule, by itself or after every lead-in that is tried.

        Under rules the lead-in is part of the test, so it is added here, the shortest that works.
        """
        if self.monitor and self.monitor.violation(cycle.tolist())(dwell):
            return None
        if not self.monitor or not self._has_start:
            return Candidate(cycle, dwell)
        options = [
            (stays, entry, linked)
            for entry, mode in enumerate(cycle.tolist())
            for stays, linked in self._lead_ins.get(mode, {}).values()
        ]
        for _, entry, linked in sorted(options, key=lambda option: option[0])[: 2 * LEAD_INS_PER_MODE]:
            lead_in, lead_in_dwell = _modes_and_dwells(linked)
            found = Candidate(np.roll(cycle, -entry), np.roll(dwell, -entry), lead_in, lead_in_dwell)
            breach = self.monitor.violation([*lead_in, *found.cycle], len(lead_in))
            if not breach(np.concatenate([lead_in_dwell, found.dwell])):
                return found
        return None

    def complete(self, found: Candidate) -> Candidate:
        """Repeat the cycle of a candidate from `under_rules` until it is long enough, and add any missing lead-in."""
        if self._has_start and not self.monitor:
            *lead_in, entry_mode = self.region.path_to(np.asarray(found.cycle))
            entry = int(np.argmax(np.asarray(found.cycle) == entry_mode))
            found = Candidate(np.roll(found.cycle, -entry), np.roll(found.dwell, -entry), lead_in)
        laps = max(1, self.length.laps(len(found.cycle)))
        return found._replace(cycle=np.tile(found.cycle, laps), dwell=np.tile(found.dwell, laps))


def _lead_ins(graph: WholeGraph, region: SearchRegion, monitor: Monitor) -> LeadIns:
    """For each mode, and some states in which the monitor can arrive there, the fewest stays and their lead-in.

    This is a breadth-first search from the node 0. It tries a few short dwells, and the longest that is allowed.
    """
    modes = region.modes.tolist()
    shortest, longest = (limits.tolist() for limits in graph.dwell_limits(region.modes))
    per_mode = min(LEAD_INS_PER_MODE, max(2, LEAD_INS_IN_ALL // len(modes)))
    lead_ins: LeadIns = {modes[0]: {monitor.initial: (0, None)}}
    queue = deque([(0, monitor.initial)])
    while queue:
        node, state = queue.popleft()
        mode, low = modes[node], shortest[node]
        stays, lead_in = lead_ins[mode][state]
        high = monitor.longest(state, mode, low, min(longest[node], low + monitor.span, MAX_DWELL))
        for dwell in dict.fromkeys([low, high, *range(low, min(high, low + 4))]):
            next_state = monitor.after(state, mode, dwell)
            if not next_state:
                continue
            for target in region.successors(node):
                known = lead_ins.setdefault(modes[target], {})
                if len(known) < per_mode and next_state not in known:
                    known[next_state] = stays + 1, (lead_in, mode, dwell)
                    queue.append((target, next_state))
    return lead_ins


def _modes_and_dwells(lead_in: LeadIn) -> tuple[list[int], Ints]:
    modes, dwells = [], []
    while lead_in:
        lead_in, mode, dwell = lead_in
        modes.append(mode)
        dwells.append(dwell)
    return modes[::-1], np.array(dwells[::-1], np.int64)
