"""Drive `forest` until no switch is violated: refill its queue, and read what it lacks.

A mode under its floor waits until the queue is empty, and then all such rows are read together.
Where that goes on and on, as along a chain whose links each hide behind cheaper switches, all
switches are held instead: in memory if they fit, and else in a mapped temporary file.
"""

import numpy as np

from bigswitch.model.graph import Flags, Floats, Ints, Rows
from bigswitch.model.streamed import StreamedGraph
from bigswitch.search.cycle_ratio.bellman_ford import COUNT, GOING, QUEUED, TURNS, UNDER_FLOOR, WAITING, Forest, scan
from bigswitch.search.cycle_ratio.parametric_costs import AIM, DOWN, Best, Frozen, Stays, propose, stay_cost
from bigswitch.support import progress
from bigswitch.support.kernels import kernel

STALLED = -1  # beside the outcomes of `forest`

TURNS_PER_MODE, LEAST_TURNS = 2, 2048  # for which the rate may go on falling
READ_COST = 10_000  # the switches that a sweep passes in the time of one scattered read
PATIENCE = 6  # so many sweeps' worth is read before all switches are held
MODERATE = 1 << 25  # switches that are held at the first sign of trouble. `--memory` has no say in it,
# since the answer must not depend on that
NOBODY = np.empty(0, np.int64)


class Settler:
    """`rows` are all switches, or else a selection with its `floor`. Only a `whole` graph is read."""

    def __init__(
        self,
        graph: StreamedGraph,
        rows: Rows,
        floor: Floats,
        stays: Stays,
        best: Best,
        label: Floats,
        violated: Flags,
        memory: int,
    ) -> None:
        self.graph, self.rows = graph, rows
        self._stays, self._best, self._memory = stays, best, memory
        size, index = len(label), rows.targets.dtype
        self.forest = Forest(
            label=label,
            floor=floor,
            state=violated.view(np.uint8),  # true is WAITING
            links=np.zeros((size, 4), index),
            via=np.empty(size),
            queue=np.empty(size, index),
            counters=np.zeros(3, np.int64),
            path=np.empty(size, index),
        )
        self._read = 0
        self.gain = 0.0  # by how much the rate fell while it stalled

    def settle(self, frozen: Frozen | None = None, toward: float = DOWN) -> int:
        """Returns GOING once nothing is violated; else FOUND, NOISE or STALLED."""
        counters, size = self.forest.counters, len(self.forest.label)
        context = self._stays, self._best, frozen, toward
        turns = min(size // 2 + LEAST_TURNS, 1 << 21)
        falls: list[tuple[int, float]] = [(0, self._best.rates[AIM])]  # the turn and the aim after each
        outcome = GOING
        with progress.task("Relaxing") as advance:
            while outcome == GOING and (counters[COUNT] or self._refill()):
                outcome = scan(self.forest, self.rows, *context, NOBODY, turns)
                if outcome == GOING and len(self.forest.floor):
                    outcome = self._supply_rows()
                if outcome == GOING and self._best.rates[AIM] < falls[-1][1]:
                    falls.append((counters[TURNS], self._best.rates[AIM]))
                    if falls[-1][0] - falls[1][0] > self._patience():
                        self.gain = falls[1][1] - falls[-1][1]
                        return STALLED
                advance(1)
        return outcome

    def look(self) -> None:
        """Guess a cycle from settled labels. This spoils the forest."""
        forest = self.forest
        scratch = np.empty_like(forest.label), forest.queue, forest.path, forest.via
        follow_back(self.rows, self._stays, self._best, forest.label, *scratch)

    def restart(self, keep_labels: bool = False) -> None:
        """Forget the forest, and suspect every switch. From here on, all of them are held."""
        self.hold_everything()
        self.forest.links[:] = 0
        self.forest.counters[:] = 0
        self.forest.state[:] = WAITING
        if not keep_labels:
            self.forest.label[:] = 0

    def hold_everything(self) -> None:
        if len(self.forest.floor):
            self.graph = self.graph.cached(self._memory)
            self.rows = self.graph.all_rows()
            self.forest = self.forest._replace(floor=np.empty(0))
            self.forest.state[self.forest.state == UNDER_FLOOR] = WAITING

    def _refill(self) -> bool:
        waiting = np.flatnonzero(self.forest.state == WAITING)
        self.forest.state[waiting] = QUEUED
        self.forest.queue[: len(waiting)] = waiting
        self.forest.counters[:TURNS] = 0, len(waiting)
        return bool(len(waiting))

    def _patience(self) -> int:
        """The turns for which the rate may go on falling. More for a large graph, since a stall has it held."""
        turns = TURNS_PER_MODE * len(self.forest.label) + LEAST_TURNS
        return turns if self.graph.switches <= MODERATE else turns + self.graph.switches // 4

    def _supply_rows(self) -> int:
        """See to the modes under their floors."""
        graph, state = self.graph, self.forest.state
        sunk = np.flatnonzero(state == UNDER_FLOOR)
        troubled = graph.switches <= MODERATE and len(sunk) > graph.modes // 8
        if troubled or self._read > PATIENCE * graph.switches:
            self.hold_everything()
        elif not self.forest.counters[COUNT] and not (state == WAITING).any():
            return self._scan_whole_rows(sunk)
        return GOING

    def _scan_whole_rows(self, modes: Ints) -> int:
        graph, context = self.graph, (self._stays, self._best, None, DOWN)
        self._read += min(graph.switches, READ_COST * len(modes)) + graph.modes // 16
        for group in self._groups(modes):
            for rows in graph.rows(int(group[0]), int(group[-1]) + 1, self._memory // 8):
                low, high = np.searchsorted(group, [rows.first, rows.first + len(rows.indptr) - 1])
                outcome = scan(self.forest, rows, *context, group[low:high], 0)
                if outcome != GOING:
                    return outcome
        return GOING

    def _groups(self, modes: Ints) -> list[Ints]:
        """Ascending modes, parted where a new read costs less than reading on."""
        if not len(modes):
            return []
        gap = READ_COST * self.graph.modes // self.graph.switches
        return np.split(modes, np.flatnonzero(np.diff(modes) > gap) + 1)


STARTS = 1024  # of `follow_back`


@kernel
def follow_back(
    rows: Rows, stays: Stays, best: Best, label: Floats, offer: Floats, before: Ints, path: Ints, via: Floats
) -> None:
    """The same with the best switch into each mode, which suits labels that `forest` has lowered.

    The last four arrays are scratch.
    """
    _, indptr, targets, weights = rows
    offer[:] = np.inf
    before[:] = -1
    for i in range(len(label)):
        own = label[i] + stay_cost(stays, i, best.rates[AIM])
        for at in range(indptr[i], indptr[i + 1] if stays.weight[i] < np.inf else 0):
            j = targets[at]
            if own + weights[at] < offer[j]:
                offer[j], before[j], via[j] = own + weights[at], i, weights[at]
    for start in range(0, len(label), 1 + len(label) // STARTS):
        i, head = start, len(path)
        while before[i] >= 0:
            head -= 1
            path[head] = i
            i = before[i]
            before[path[head]] = -1
        for end in range(head, len(path)):
            if path[end] == i:
                propose(best, stays, path[head : end + 1], via)
