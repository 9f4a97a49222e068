"""The rules as the beam asks about them: many stays at a time, and closed walks with their lead-in."""

from collections import deque
from typing import Any

import numpy as np

from bigswitch.constraints.monitor import Monitor, MonitorState
from bigswitch.model.graph import Candidate, Ints, WholeGraph
from bigswitch.search.periodic.region import Region
from bigswitch.support.limits import MAX_DWELL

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
