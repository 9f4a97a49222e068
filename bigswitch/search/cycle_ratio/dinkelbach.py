"""The minimum cycle ratio, or just a negative cycle, with potentials as the proof; in O(N) memory.

This is a parametric search. At a trial rate r, the cycles whose ratio (gamma per step) is below r
are those of negative cost; see `parametric_costs`. As in Dinkelbach's method, each such cycle lowers
r to its own ratio, until potentials prove that none is left. Where that converges slowly, the search
also probes lower rates and closes in from both sides, as Lawler's bisection does.

Three steps share the work:

1. `edge_sample` brings the most promising switches into memory, in one sweep of the store.
2. `value_iteration` improves the labels on that sample, on all cores, until few rows are violated.
   Steps 1 and 2 alternate until a new sample brings little.
3. `relaxation` runs Bellman-Ford on what is still violated, exactly and on one core. Its changes run
   along the best switches, which soon merge, so they stay in the small part of the graph where the
   good cycles are.

Work is counted in rows, never in seconds, and no choice depends on how it is divided among threads
or reads. So the answer depends on neither `memory` nor `executor`. The searches take only the modes
that are flagged as `reached`, or all modes if that is None.
"""

import math
from concurrent.futures import Executor
from typing import NamedTuple

import numpy as np

from bigswitch.model.graph import EXACT, MARGIN, Candidate, Flags, Floats, StreamedGraph, are_whole
from bigswitch.model.proof import MAX_LEVELS
from bigswitch.model.streamed import NegatedGraph
from bigswitch.search.cycle_ratio.bellman_ford import FALSE_CYCLE
from bigswitch.search.cycle_ratio.edge_sample import EdgeSample, SampleTable, sweep
from bigswitch.search.cycle_ratio.parametric_costs import BEST_RATE, HUGE, TRIAL_RATE, UP, BestCycle, Levels, StayTable
from bigswitch.search.cycle_ratio.relaxation import CONVERGED, STALLED, Relaxation
from bigswitch.search.cycle_ratio.value_iteration import iterate
from bigswitch.support.csr import index_type
from bigswitch.support.limits import ENDLESS

MIN_SUBGRAPH = 1024  # modes. A smaller subgraph saves too little time to be worth a try
SPARSE = 5  # switches a mode. Up to here, all switches take no more memory than a sample
SMALL = 1 << 16  # switches. Up to here, a sample saves too little memory to be worth its sweeps
PASSES, MAX_PASSES = 16, 256  # between sweeps: the mean degree within these limits, to take as long as a sweep
TOLERATED = 1 / 32  # the share of violated rows below which Bellman-Ford is quicker than more passes
MAX_SWEEPS = 6  # more give a better sample, but each reads the whole store


class Outcome(NamedTuple):
    """The best cycle found, and potentials that rule out a ratio below `rate`. Either may be missing."""

    best: Candidate | None
    rate: float
    potentials: Floats | None  # a row for each level of precision
    modes_visited: int
    graph: StreamedGraph  # the cached twin if there is one, so that the checker need not read the switches again


def negative_cycle(graph: StreamedGraph, reached: Flags | None, memory: int, executor: Executor | None) -> Outcome:
    """Any contractive cycle, or potentials that prove that there is none.

    It first tries the subgraphs of the first 64th and the first 8th of the modes. Where cycles
    abound, one of those has a cycle; where they do not, the tries add little.
    """
    for size in (graph.modes >> 6, graph.modes >> 3):
        if size >= MIN_SUBGRAPH:
            outcome = _RatioSearch(graph, size, reached, memory, executor).run(0.0, stop_at_first=True)
            if outcome.best:
                return outcome
    return _RatioSearch(graph, graph.modes, reached, memory, executor).run(0.0, stop_at_first=True)


def minimum_ratio(graph: StreamedGraph, reached: Flags | None, memory: int, executor: Executor | None) -> Outcome:
    """The cycle of least gamma per step, with its proof. Potentials without a cycle mean that the graph is acyclic."""
    above_every_cycle = 2.5 * graph.largest_weight or 1.0
    return _RatioSearch(graph, graph.modes, reached, memory, executor).run(above_every_cycle, stop_at_first=False)


def maximum_ratio(
    graph: StreamedGraph, reached: Flags | None, memory: int, executor: Executor | None
) -> tuple[Candidate | None, float, Floats | None]:
    """The cycle of greatest gamma per step, found as the minimum of the graph with negated weights.

    Returns the cycle, a rate that no cycle exceeds even with its terms raised by the margin, and
    the potentials that prove this.
    """
    outcome = minimum_ratio(NegatedGraph(graph), reached, memory, executor)
    return outcome.best, 0.0 - outcome.rate, outcome.potentials


def without_margin(outcome: Outcome, reached: Flags | None, memory: int, executor: Executor | None) -> Outcome:
    """If all weights are whole numbers, decide what the margin left open; otherwise return `outcome`.

    The potentials of `outcome` allow a cycle that is negative by less than the margin. Rounded to
    whole numbers, they are a close start for a search in which no sum is rounded.
    """
    graph, potentials = outcome.graph, outcome.potentials
    within_margin = 0 <= outcome.rate <= 2 * MARGIN * graph.largest_weight
    if potentials is None or not within_margin or not graph.modes or not _has_whole_weights(graph, memory):
        return outcome
    label = np.rint(np.where(potentials[0] < np.inf, potentials.sum(axis=0), 0))
    exact = _RatioSearch(graph, graph.modes, reached, memory, executor).run_without_margin(label)
    if exact.best:
        return outcome._replace(best=exact.best)
    if exact.potentials is not None and outcome.rate == 0:
        return outcome._replace(potentials=exact.potentials)
    return outcome


def _has_whole_weights(graph: StreamedGraph, memory: int) -> bool:
    if graph.largest_weight >= EXACT or not are_whole(graph.all_stays(graph.modes).weight):
        return False
    return all(are_whole(rows.weights) for rows in graph.rows(0, graph.modes, memory // 64))


class _RatioSearch:
    """One search, among those of the first `size` modes that are `reached`.

    A search of a subgraph looks only at its sample of switches. It may find a cycle, but proves nothing.
    """

    def __init__(self, graph: StreamedGraph, size: int, reached: Flags | None, memory: int, executor: Executor | None):
        self._size, self._reached, self._memory, self._executor = size, reached, memory, executor
        self._is_subgraph = size < graph.modes
        self._needs_sample = self._is_subgraph or graph.switches > max(SPARSE * size, SMALL)
        fits = not self._is_subgraph and not executor and graph.cached_bytes <= memory // 2
        self._graph = graph.cached() if fits or not self._needs_sample else graph
        self._stays = _stay_table(self._graph, size, reached)

    def run(self, rate: float, stop_at_first: bool) -> Outcome:
        """Search for cycles whose ratio is below `rate`: for the least, or for any one."""
        best = self._reset_best(rate, stop_at_first)
        self._try_endless_stays()
        if not self._size:
            return self._outcome(np.empty((1, 0)), self._graph)
        if best.ends_search():
            return self._outcome(None, self._graph)
        relaxation = self._warm_start()
        potentials = None
        if self._is_subgraph and not best.length[0]:
            relaxation.run()
        elif not best.ends_search():
            potentials = self._converge(relaxation)
        return self._outcome(potentials, relaxation.graph)

    def run_without_margin(self, label: Floats) -> Outcome:
        """Step 3 alone, at the rate 0 and with no margin, from labels that are whole numbers."""
        graph = self._graph
        stays = self._stays = self._stays._replace(margin=0.0)
        best = self._reset_best(0.0, stop_at_first=True)
        if self._needs_sample:
            table = SampleTable.empty(graph, self._size)
            sweep(graph, stays, 0.0, label, table, self._memory, self._executor)
            sample = table.sample()
        else:
            sample = EdgeSample(graph.all_rows(), np.empty(0), np.ones(self._size, bool))
        relaxation = Relaxation(graph, sample, stays, best, label, self._memory)
        potentials = label[None] if relaxation.run() == CONVERGED else None
        return self._outcome(potentials, relaxation.graph)

    def _reset_best(self, rate: float, stop_at_first: bool) -> BestCycle:
        modes = np.empty(self._size, index_type(self._graph.modes))
        self._best = BestCycle(np.full(3, rate), np.zeros(1, np.int64), modes, stop_at_first)
        return self._best

    def _outcome(self, potentials: Floats | None, graph: StreamedGraph) -> Outcome:
        if potentials is not None and self._reached is not None:
            potentials[0, ~self._reached] = np.inf
        rate = float(self._best.rates[BEST_RATE])
        return Outcome(self._best.candidate(self._stays), rate, potentials, self._size, graph)

    def _try_endless_stays(self) -> None:
        """Begin with the best mode that may stay for ever, as a cycle of one mode.

        At its rate or below, no stay without a longest dwell gains by being prolonged.
        """
        if self._graph.endless:
            weights = np.where(self._stays.limits[:, 1] == ENDLESS, self._stays.weight, np.inf)
            mode = int(weights.argmin())
            if weights[mode] < self._best.rates[BEST_RATE]:
                self._best.rates[:] = weights[mode]
                self._best.modes[0], self._best.length[0] = mode, 1

    def _warm_start(self) -> Relaxation:
        """Steps 1 and 2. Returns step 3, ready to run."""
        graph, stays, best, size = self._graph, self._stays, self._best, self._size
        label = np.zeros(size)
        if not self._needs_sample:
            sample = EdgeSample(graph.all_rows(), np.empty(0), np.empty(size, bool))
            iterate(sample.rows, stays, best, label, sample.violated, PASSES, TOLERATED * size)
            return Relaxation(graph, sample, stays, best, label, self._memory)

        table = SampleTable.empty(graph, size)
        sample = table.sample()
        # In a dense graph sweeps and full rows cost more, so it gets more passes and tighter tolerances.
        passes = PASSES if self._is_subgraph else max(PASSES, min(graph.switches // graph.modes, MAX_PASSES))
        sweep(graph, stays, 0.0, _first_labels(stays), table, self._memory, self._executor)
        for _ in range(MAX_SWEEPS - 1):
            left = iterate(sample.rows, stays, best, label, sample.violated, passes, TOLERATED * size * PASSES / passes)
            if self._is_subgraph or best.ends_search():
                break
            sweep(graph, stays, best.rates[TRIAL_RATE], label, table, self._memory, self._executor)
            if np.count_nonzero(sample.violated) <= left + size / 6 * PASSES / passes:
                break  # the last sample missed a violation in few rows, so another sweep would not pay
        if self._is_subgraph:
            sample = sample._replace(threshold=np.empty(0))
        return Relaxation(graph, sample, stays, best, label, self._memory)

    def _converge(self, relaxation: Relaxation) -> Floats | None:
        """Step 3. Returns the potentials; or None if a cycle ended the search, or rounding prevented a proof."""
        rates = self._best.rates
        lower_bound = -math.inf
        while True:
            rate_before = rates[BEST_RATE]
            status = relaxation.run()
            if status == STALLED:
                lower_bound = self._probe(relaxation, lower_bound)
            elif status == FALSE_CYCLE and rates[BEST_RATE] < rate_before:
                relaxation.restart()  # the labels may be too large for doubles only because of the earlier rates
            elif status == FALSE_CYCLE:
                potentials = self._refine_precision(relaxation)
                if potentials is not None or rates[BEST_RATE] == rate_before or self._best.stop_at_first:
                    return potentials
                relaxation.restart()
            else:
                return relaxation.label[None] if status == CONVERGED else None

    def _probe(self, relaxation: Relaxation, lower_bound: float) -> float:
        """After a stall, run once at a rate below the best. Returns the new lower bound on the minimum ratio.

        Among long cycles, the first to close is often only a little better than the last. A probe
        that finds a cycle jumps over all those. One that finds none is quick, raises the lower
        bound, and leaves labels that guide the search.

        The first probes go down four times as far as the rate fell in the stall. Once there is a
        lower bound, they go by the geometric mean of that fall and the gap, and half the gap at most.
        """
        rates, drop = self._best.rates, relaxation.rate_drop
        gap = max(rates[BEST_RATE] - lower_bound, 0.0)
        step = 4 * drop if gap == math.inf else min(gap / 2, math.sqrt(drop * gap))
        rates[TRIAL_RATE] = probed = rates[BEST_RATE] - step
        relaxation.restart()
        converged = relaxation.run() == CONVERGED
        if converged and rates[TRIAL_RATE] < rates[BEST_RATE]:
            lower_bound = probed
            relaxation.guess_cycle()
        if not converged or rates[TRIAL_RATE] < rates[BEST_RATE]:
            relaxation.restart(keep_labels=converged)
        rates[TRIAL_RATE] = rates[BEST_RATE]
        return lower_bound

    def _refine_precision(self, relaxation: Relaxation) -> Floats | None:
        """Potentials that are sums of several doubles, where one is too coarse. None if that fails or finds a cycle.

        Beside a label of 1e12, a cycle of 1e-12 is lost in rounding. This is iterative refinement:
        converge with sums rounded up, freeze those labels as a level, and start again on the
        reduced costs, which are tiny wherever they matter.
        """
        rate_before = self._best.rates[BEST_RATE]
        levels, frozen = np.empty((0, self._size)), None
        while len(levels) + 1 < MAX_LEVELS:
            relaxation.restart()
            if relaxation.run(frozen, UP) != CONVERGED:
                return None
            levels = np.vstack([levels, relaxation.label])
            frozen = Levels(levels, np.empty(1 + 2 * len(levels)))
            relaxation.restart()
            status = relaxation.run(frozen)
            if status == CONVERGED:
                return np.vstack([levels, relaxation.label])
            if status != FALSE_CYCLE or self._best.rates[BEST_RATE] < rate_before:
                return None
        return None


def _stay_table(graph: StreamedGraph, size: int, reached: Flags | None) -> StayTable:
    weight, shortest, longest = graph.all_stays(size)
    if reached is not None:
        weight = np.where(reached[:size], weight, np.inf)
    rows = size if shortest.strides[0] else 1  # limits that all modes share are a broadcast
    return StayTable(weight, np.column_stack([shortest[:rows], longest[:rows]]))


def _first_labels(stays: StayTable) -> Floats:
    """Minus the cost of the best stay in each mode, so that the first sweep prefers switches into cheap modes."""
    label = stays.weight * -stays.limits[:, 0]
    np.maximum(label, stays.weight * -stays.limits[:, 1], out=label)
    return np.maximum(label, -HUGE / 8, out=label)
