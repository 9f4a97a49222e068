"""A contractive cycle, the best cycle of all, or potentials that rule one out; in O(N) memory.

Three steps share the work:

1. `selection` brings the most promising switches into memory, in a sweep of the store.
2. `passes` runs value iteration on them, on all cores, until few rows are violated.
3. `forest` mends those, exactly and on one core. Its changes run along the best switches, which
   soon merge, so they stay in the small core of the graph where the good cycles are.

Every cycle that is met lowers the rate, which is Dinkelbach's method for a ratio. Work is counted in
rows, never in seconds, and no choice depends on how it is cut up; so neither does the answer.
"""

import math
from concurrent.futures import Executor
from typing import NamedTuple

import numpy as np

from bigswitch.model.graph import EXACT, MARGIN, Candidate, Flags, Floats
from bigswitch.model.proof import MAX_LEVELS
from bigswitch.model.streamed import NegatedGraph, StreamedGraph
from bigswitch.search.cycle_ratio import value_iteration
from bigswitch.search.cycle_ratio.bellman_ford import GOING, NOISE
from bigswitch.search.cycle_ratio.edge_sample import Selection, index_type, sweep
from bigswitch.search.cycle_ratio.parametric_costs import AIM, FAR, REACHED, SHAVE, TIMED_AT, UP, Best, Frozen, Stays
from bigswitch.search.cycle_ratio.relaxation import STALLED, Settler
from bigswitch.support.limits import ENDLESS

SMALLEST_PART = 1024
SPARSE = 5  # switches a mode; up to here, all of them take no more memory than a selection
SMALL = 1 << 16  # switches that are not worth a selection
PASSES = 16  # in a row; or the mean degree, so that they take about as long as a sweep
FEW = 1 / 32  # of the rows. So many violated ones are quicker to mend than to iterate on
SWEEPS = 6  # at most, before step 3


class Outcome(NamedTuple):
    """The best cycle, and potentials that rule out one below `rate`. Either may be missing."""

    best: Candidate | None
    rate: float
    potentials: Floats | None
    modes_visited: int
    graph: StreamedGraph  # with its switches held, if they are: the checker need not read them again


def contractive(graph: StreamedGraph, reached: Flags | None, memory: int, executor: Executor | None) -> Outcome:
    """It tries the first 64th of the modes, then the first 8th: where cycles abound, that will do."""
    for size in (graph.modes >> 6, graph.modes >> 3):
        if size >= SMALLEST_PART:
            outcome = _Descent(graph, size, reached, memory, executor).run(0.0, first_will_do=True)
            if outcome.best:
                return outcome
    return _Descent(graph, graph.modes, reached, memory, executor).run(0.0, first_will_do=True)


def optimal(graph: StreamedGraph, reached: Flags | None, memory: int, executor: Executor | None) -> Outcome:
    """Potentials without a cycle mean that the graph has no cycle at all."""
    above_every_cycle = 2.5 * graph.largest_weight or 1.0
    return _Descent(graph, graph.modes, reached, memory, executor).run(above_every_cycle, first_will_do=False)


def without_margin(outcome: Outcome, reached: Flags | None, memory: int, executor: Executor | None) -> Outcome:
    """Where all weights are whole numbers, decide what the margin left open; otherwise return `outcome`.

    The potentials of `outcome` allow a cycle that is negative by less than the margin. Rounded to
    whole numbers, they are a close start for a search in which no sum is rounded.
    """
    graph, potentials = outcome.graph, outcome.potentials
    leaves_room = 0 <= outcome.rate <= 2 * MARGIN * graph.largest_weight
    if potentials is None or not leaves_room or not graph.modes or not _are_whole(graph, memory):
        return outcome
    label = np.rint(np.where(potentials[0] < np.inf, potentials.sum(axis=0), 0))
    exact = _Descent(graph, graph.modes, reached, memory, executor).run_without_margin(label)
    if exact.best:
        return outcome._replace(best=exact.best)
    if exact.potentials is not None and outcome.rate == 0:
        return outcome._replace(potentials=exact.potentials)
    return outcome


def _are_whole(graph: StreamedGraph, memory: int) -> bool:
    def whole(weights: Floats) -> bool:
        return np.array_equal(weights, np.rint(weights))

    if graph.largest_weight >= EXACT or not whole(graph.all_stays(graph.modes).weight):
        return False
    return all(whole(rows.weights) for rows in graph.rows(0, graph.modes, memory // 64))


class _Descent:
    """One search among the modes below `size`, or those of them that are `reached`."""

    def __init__(self, graph: StreamedGraph, size: int, reached: Flags | None, memory: int, executor: Executor | None):
        self._size, self._reached, self._memory, self._executor = size, reached, memory, executor
        self._whole = size == graph.modes
        self._sparse = self._whole and graph.switches <= max(SPARSE * size, SMALL)
        fits = self._whole and not executor and graph.cached_bytes <= memory // 2
        self._graph = graph.cached() if self._sparse or fits else graph
        self._stays = _stays(self._graph, size, reached)

    def run(self, rate: float, first_will_do: bool) -> Outcome:
        modes = np.empty(self._size, index_type(self._graph))
        best = self._best = Best(np.full(3, rate), np.zeros(1, np.int64), modes, first_will_do)
        self._stay_for_ever()
        if not self._size or (first_will_do and best.length[0]):
            proof = None if self._size else np.empty((1, 0))
            return Outcome(self._candidate(), float(best.rates[REACHED]), proof, self._size, self._graph)
        settler = self._approach()
        potentials = None
        if not self._whole and not best.length[0]:
            settler.settle()
        elif not (first_will_do and best.length[0]):
            potentials = self._finish(settler)
        if potentials is not None and self._reached is not None:
            potentials[0, ~self._reached] = np.inf
        return Outcome(self._candidate(), float(best.rates[REACHED]), potentials, self._size, settler.graph)

    def run_without_margin(self, label: Floats) -> Outcome:
        """Step 3 alone, at the rate 0, from labels that are whole numbers."""
        graph, size = self._graph, self._size
        stays = self._stays = self._stays._replace(margin=0.0)
        best = self._best = Best(np.zeros(3), np.zeros(1, np.int64), np.empty(size, index_type(graph)), True)
        if self._sparse:
            rows, floor, violated = graph.all_rows(), np.empty(0), np.ones(size, bool)
        else:
            chosen = Selection.empty(graph, size)
            sweep(graph, stays, 0.0, label, chosen, self._memory, self._executor)
            rows, floor, violated = chosen.rows(), chosen.floor, chosen.violated
        settler = Settler(graph, rows, floor, stays, best, label, violated, self._memory)
        potentials = label[None] if settler.settle() == GOING else None
        if self._reached is not None:
            label[~self._reached] = np.inf
        return Outcome(self._candidate(), 0.0, potentials, size, settler.graph)

    def _stay_for_ever(self) -> None:
        """Begin with the best cycle of one mode. Against its rate, no endless stay is worth prolonging."""
        if self._graph.endless:
            weights = np.where(self._stays.limits[:, 1] == ENDLESS, self._stays.weight, np.inf)
            mode = int(weights.argmin())
            if weights[mode] < self._best.rates[REACHED]:
                self._best.rates[:] = weights[mode]
                self._best.modes[0], self._best.length[0] = mode, 1

    def _approach(self) -> Settler:
        """Steps 1 and 2."""
        graph, stays, best, size = self._graph, self._stays, self._best, self._size
        label = np.zeros(size)
        if self._sparse:
            rows, violated = graph.all_rows(), np.empty(size, bool)
            value_iteration.iterate(rows, stays, best, label, violated, PASSES, FEW * size)
            return Settler(graph, rows, np.empty(0), stays, best, label, violated, self._memory)

        chosen = Selection.empty(graph, size)
        rows = chosen.rows()
        most = max(PASSES, min(graph.switches // graph.modes, 256)) if self._whole else PASSES
        sweep(graph, stays, 0.0, _first_guess(stays), chosen, self._memory, self._executor)
        for _ in range(SWEEPS - 1):
            left = value_iteration.iterate(rows, stays, best, label, chosen.violated, most, FEW * size * PASSES / most)
            if not self._whole or (best.first_will_do and best.length[0]):
                break
            sweep(graph, stays, best.rates[AIM], label, chosen, self._memory, self._executor)
            if np.count_nonzero(chosen.violated) <= left + size / 6 * PASSES / most:  # the old choice was a good one
                break
        floor = chosen.floor if self._whole else np.empty(0)
        return Settler(graph, rows, floor, stays, best, label, chosen.violated, self._memory)

    def _finish(self, settler: Settler) -> Floats | None:
        """Step 3. Returns the potentials, if it ends with any."""
        rates = self._best.rates
        ruled_out = -math.inf
        while True:
            begun_at = rates[REACHED]
            outcome = settler.settle()
            if outcome == STALLED:
                ruled_out = self._probe(settler, ruled_out)
            elif outcome == NOISE and rates[REACHED] < begun_at:
                settler.restart()  # the labels of higher rates may be all that is too large
            elif outcome == NOISE:
                potentials = self._sharpen(settler)
                if potentials is not None or rates[REACHED] == begun_at or self._best.first_will_do:
                    return potentials
                settler.restart()
            else:
                return settler.forest.label[None] if outcome == GOING else None

    def _probe(self, settler: Settler, ruled_out: float) -> float:
        """Aim lower than the best cycle, since the rate creeps. Returns the highest aim that failed.

        Among long cycles, the first to close is often only a little better than the last. A probe
        that finds one jumps over all those. One that does not is quick, and its labels are a guide.
        """
        rates, gain = self._best.rates, settler.gain
        gap = max(rates[REACHED] - ruled_out, 0.0)
        rates[AIM] = aim = rates[REACHED] - (4 * gain if gap == math.inf else min(gap / 2, math.sqrt(gain * gap)))
        settler.restart()
        outcome = settler.settle()
        if outcome == GOING and rates[AIM] < rates[REACHED]:
            ruled_out = aim
            settler.look()
        if outcome != GOING or rates[AIM] < rates[REACHED]:
            settler.restart(keep_labels=outcome == GOING)
        rates[AIM] = rates[REACHED]
        return ruled_out

    def _sharpen(self, settler: Settler) -> Floats | None:
        """Potentials in several levels, where doubles are too coarse for one. A new cycle ends the try.

        Beside a label of 1e12, a cycle of 1e-12 is noise. So settle with sums rounded up, freeze
        those labels, and start again on the costs that remain, which are tiny wherever they matter.
        """
        begun_at, label = self._best.rates[REACHED], settler.forest.label
        levels, frozen = np.empty((0, self._size)), None
        while len(levels) + 1 < MAX_LEVELS:
            settler.restart()
            if settler.settle(frozen, UP) != GOING:
                return None
            levels = np.vstack([levels, label])
            frozen = Frozen(levels, np.empty(1 + 2 * len(levels)))
            settler.restart()
            outcome = settler.settle(frozen)
            if outcome == GOING:
                return np.vstack([levels, label])
            if outcome != NOISE or self._best.rates[REACHED] < begun_at:
                return None
        return None

    def _candidate(self) -> Candidate | None:
        cycle = self._best.modes[: self._best.length[0]].astype(np.int64)
        if not len(cycle):
            return None
        cycle = np.roll(cycle, -int(np.argmin(cycle)))
        weight, rate = self._stays.weight[cycle], self._best.rates[TIMED_AT]
        shortest, longest = np.broadcast_to(self._stays.limits, (self._size, 2))[cycle].astype(np.int64).T
        lingers = weight + self._stays.margin * np.abs(weight) < rate + SHAVE * abs(rate)
        return Candidate(cycle, np.where(lingers, longest, shortest))


def _stays(graph: StreamedGraph, size: int, reached: Flags | None) -> Stays:
    weight, shortest, longest = graph.all_stays(size)
    if reached is not None:
        weight = np.where(reached[:size], weight, np.inf)
    rows = size if shortest.strides[0] else 1  # limits that all modes share are a broadcast
    return Stays(weight, np.column_stack([shortest[:rows], longest[:rows]]))


def _first_guess(stays: Stays) -> Floats:
    """Labels that let the first sweep see the weights of the targets themselves."""
    guess = stays.weight * -stays.limits[:, 0]
    np.maximum(guess, stays.weight * -stays.limits[:, 1], out=guess)
    return np.maximum(guess, -FAR / 8, out=guess)


def worst(
    graph: StreamedGraph, reached: Flags | None, memory: int, executor: Executor | None
) -> tuple[Candidate | None, float, Floats | None]:
    """The cycle, a rate that no cycle exceeds even with its terms raised by the margin, and the potentials for that."""
    outcome = optimal(NegatedGraph(graph), reached, memory, executor)
    return outcome.best, 0.0 - outcome.rate, outcome.potentials
