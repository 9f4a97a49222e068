"""The part of a graph that `product` searches: all of a small graph, and a bounded, promising piece of a large one."""

import random
from collections import deque
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from bigswitch.constraints.monitor import Monitor, MonitorState
from bigswitch.model.graph import Candidate, Ints, WholeGraph
from bigswitch.support.limits import MAX_DWELL

CHOICES = (2, 8)  # how many successors are compared at a step; drawn, so that the seed counts in a sparse graph too


class Region(NamedTuple):
    """Some modes and the switches among them. In `links`, a SciPy CSR array, a mode is its position in `modes`."""

    modes: Ints
    links: Any

    def part(self, places: Ints) -> "Region":
        return Region(self.modes[places], self.links[places][:, places])

    def cyclic(self) -> "Region":
        """Without the modes that lie on no cycle."""
        from scipy.sparse.csgraph import connected_components

        components = connected_components(self.links, connection="strong")[1]
        return self.part(np.flatnonzero(np.bincount(components)[components] > 1))

    def way(self, goals: Ints) -> list[int]:
        """A shortest way from the first mode to any of `goals`, with both its ends."""
        from scipy.sparse.csgraph import breadth_first_order

        order, before = breadth_first_order(self.links, 0)
        places = [order[np.isin(self.modes[order], goals)][0]]
        while places[-1]:
            places.append(before[places[-1]])
        return list(self.modes[places[::-1]].tolist())


def explore(graph: WholeGraph, rng: random.Random, start: int | None, size: int, most: int, share: float) -> Region:
    """About `size` modes within reach of `start`; up to `most`, until more than `share` of them lie on cycles."""
    rows: dict[int, Ints] = {}
    switches = 0
    for mode, row in _depth_first(graph, rng, start):
        rows[mode] = row
        switches += len(row)
        if len(rows) + switches // 256 >= size:  # a dense graph has its cycles early
            region = _region(rows)
            if size >= most or len(region.cyclic().modes) > share * len(rows):
                return region
            size = min(2 * size, most)
    return _region(rows)


def _depth_first(graph: WholeGraph, rng: random.Random, start: int | None) -> Iterator[tuple[int, Ints]]:
    """Each mode with its successors. It prefers modes of low weight, since a weight bounds the mode's own rate."""
    seen: set[int] = set()
    first = rng.randrange(graph.modes) if start is None else start
    for offset in range(graph.modes if start is None else 1):
        path = [[(first + offset) % graph.modes]]
        while path:
            untried, count = path[-1], rng.randint(*CHOICES)
            choices: list[int] = []
            while untried and len(choices) < count:
                choices.append(untried.pop(rng.randrange(len(untried))))
                if choices[-1] in seen:
                    choices.pop()
            if not choices:
                path.pop()
                continue
            mode = choices.pop(int(graph.stays(choices).weight.argmin()) if len(choices) > 1 else 0)
            untried += choices
            seen.add(mode)
            path.append(list(graph.successors(mode)))
            yield mode, np.array(path[-1], np.int64)


def _region(rows: dict[int, Ints]) -> Region:
    from scipy.sparse import csr_array

    modes, targets = np.array(list(rows)), np.concatenate(list(rows.values()))
    sources = np.repeat(np.arange(len(modes), dtype=np.int32), [len(row) for row in rows.values()])
    order = np.argsort(modes).astype(np.int32)
    places = order[np.searchsorted(modes[order][:-1], targets)]
    inside = modes[places] == targets
    switches = sources[inside], places[inside]
    return Region(modes, csr_array((np.ones(inside.sum()), switches), (len(modes), len(modes))))


ARRIVALS = 50_000  # lead-ins in all
EACH = 64  # and to one mode at most

Trail = tuple[Any, int, int] | None
"""A lead-in: what came before its last stay, and that stay's mode and dwell."""


class Memories:
    """Numbers for the memories that one round of the beam meets. The blank one is 0."""

    def __init__(self, monitor: Monitor, modes: Ints, dwell: Ints) -> None:
        self._monitor, self._moves = monitor, list(zip(modes.tolist(), dwell.tolist(), strict=True))
        self._memories, self._numbers = [monitor.blank], {monitor.blank: 0}

    def after(self, memory: Ints, move: Ints) -> Ints:
        """The memory after each move; -1 where it breaks a rule."""
        pairs, inverse = np.unique(memory * len(self._moves) + move, return_inverse=True)
        numbers = [self._after(*divmod(pair, len(self._moves))) for pair in pairs.tolist()]
        return np.array(numbers, np.int64)[inverse]

    def _after(self, memory: int, move: int) -> int:
        later = self._monitor.after(self._memories[memory], *self._moves[move])
        if not later:
            return -1
        if later not in self._numbers:
            self._numbers[later] = len(self._memories)
            self._memories.append(later)
        return self._numbers[later]


class Signals:
    """Makes signals that keep the rules out of closed walks. A `start` is the first mode of the region."""

    def __init__(self, graph: WholeGraph, explored: Region, start: int | None) -> None:
        self.monitor = Monitor(graph.rules)
        self._arrivals = None if start is None else self._lead_ins(graph, explored)

    def of(self, cycle: Ints, dwell: Ints) -> Candidate | None:
        if self.monitor.breach(cycle.tolist())(dwell):
            return None
        if self._arrivals is None:
            return Candidate(cycle, dwell)
        entries = [
            (stays, turn, trail)
            for turn, mode in enumerate(cycle.tolist())
            for stays, trail in self._arrivals.get(mode, {}).values()
        ]
        for _, turn, trail in sorted(entries, key=lambda entry: entry[0])[: 2 * EACH]:
            lead_in, lead_in_dwell = _unwound(trail)
            found = Candidate(np.roll(cycle, -turn), np.roll(dwell, -turn), lead_in, lead_in_dwell)
            breach = self.monitor.breach([*lead_in, *found.cycle], len(lead_in))
            if not breach(np.concatenate([lead_in_dwell, found.dwell])):
                return found
        return None

    def _lead_ins(self, graph: WholeGraph, region: Region) -> dict[int, dict[MonitorState, tuple[int, Trail]]]:
        """For each mode, the ways there of fewest stays that leave different memories, and their lengths."""
        monitor, links, modes = self.monitor, region.links, region.modes.tolist()
        shortest, longest = (limits.tolist() for limits in graph.dwell_limits(region.modes))
        each = min(EACH, max(2, ARRIVALS // len(modes)))
        arrivals: dict[int, dict[MonitorState, tuple[int, Trail]]] = {modes[0]: {monitor.blank: (0, None)}}
        queue = deque([(0, monitor.blank)])
        while queue:
            place, memory = queue.popleft()
            mode, low = modes[place], shortest[place]
            stays, trail = arrivals[mode][memory]
            high = monitor.longest(memory, mode, low, min(longest[place], low + monitor.span, MAX_DWELL))
            for dwell in dict.fromkeys([low, high, *range(low, min(high, low + 4))]):
                later = monitor.after(memory, mode, dwell)
                if not later:
                    continue
                for target in links.indices[links.indptr[place] : links.indptr[place + 1]].tolist():
                    known = arrivals.setdefault(modes[target], {})
                    if len(known) < each and later not in known:
                        known[later] = stays + 1, (trail, mode, dwell)
                        queue.append((target, later))
        return arrivals


def _unwound(trail: Trail) -> tuple[list[int], Ints]:
    modes, dwells = [], []
    while trail:
        trail, mode, dwell = trail
        modes.append(mode)
        dwells.append(dwell)
    return modes[::-1], np.array(dwells[::-1], np.int64)
