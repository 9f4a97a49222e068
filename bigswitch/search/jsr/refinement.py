"""Enclose the constrained joint spectral radius ever more tightly, by refining a path-complete graph.

Each round does four things:

1. It fits quadratic norms to the graph, in stages of growing sharpness (`upper_bound.NormFit`).
2. It finds the critical cycle under those norms, and proves the upper bound that they give.
3. It looks for signals that grow fast, along that cycle and by a beam search (`lower_bound`).
4. It splits the nodes in which critical paths merge (`path_complete`), for the next round.

The *gap* is the log of the ratio of the two bounds. It decides when to stop, and how sharp a fit must be.
"""

import math
from collections.abc import Iterator

import numpy as np

from bigswitch.constraints.dead_ends import unvisited_in_product
from bigswitch.constraints.exploration import explore, signal_of_cycle, signal_of_vertices
from bigswitch.constraints.polytopic_steps import unroll_vertices
from bigswitch.constraints.product_automaton import StateGraph
from bigswitch.linear.approximate.descent_steps import balancing_factor, log_radius
from bigswitch.linear.approximate.scaled_products import matrix_cost
from bigswitch.linear.matrix_stacks import batches
from bigswitch.model.analysis import Limit, WorstCase
from bigswitch.model.graph import Candidate, Floats, WholeGraph
from bigswitch.model.polytopes import as_modes, corners_of, has_corners
from bigswitch.model.proof import NormProof, Proof
from bigswitch.search.jsr import lower_bound, path_complete, upper_bound
from bigswitch.search.jsr.path_complete import PathCompleteGraph
from bigswitch.search.jsr.upper_bound import NormFit, QuadraticNorms
from bigswitch.support.errors import InputError
from bigswitch.support.limits import ENDLESS

# Work is counted in norms of small matrices.
BUDGET = 1_000_000  # by default: tighter bounds against time
EVALUATION_COST = 60  # the time that the NumPy calls of one evaluation take, whatever the size of the graph
ROUND_COST = 10_000  # the time that a proof and a beam search take
STAGE_BUDGET = 50_000  # for one stage of a fit: better norms on this graph against more rounds of refinement
FEWEST_EVALUATIONS = 70  # a stage that cannot have these gains too little, and is not begun
MOST_EVALUATIONS = 400  # beyond these, a sharper stage gains more than a longer one

OWN_FACTORS = 500  # edges up to which each node has its own factor at once: a tighter first bound against a slower fit
WORDS = 128  # factors that the nodes of a larger graph share, with the same trade
UNROLLED = 40  # a dwell range up to this gets a state for each step: a tighter bound against a larger graph
UNROLLED_IN_ALL = 400  # the same, summed over the modes
FEW_STATES = 2000  # up to these, the automaton is built again with whole stays: better signals against that time
MOST_NUMBERS = 200_000_000  # (modes + switches) · d². All matrices are held in memory, and more might not fit

# The sharpness of a stage, times the gap:
FIRST_SHARPNESS = 0.1  # a refined graph has far to go, and a sharper first stage would not move far
FLOW_SHARPNESS = 2  # up to this, paths within the gap of the bound have flow. Sharper would split fewer nodes
LAST_SHARPNESS = 50  # smoothing then costs a small part of the gap, and another stage would not repay its time

LEAST_SHARPNESS = 8  # whatever the gap is. Below it, the smooth maximum says too little about the maximum
BEAM_SHARPNESS = 128  # after this stage the first fit looks for a signal, to know the gap. Sooner, its norms are poor
WIDEST_GAP = 0.03  # a wider gap may be the fault of the signal, so it is no reason to end a fit sooner
NARROWEST_GAP = 1e-8  # the least tolerance. The margin for rounding in a proof is not much less
NO_GROWTH = -100.0  # the rate that stands for a growth of 0, within a ratio of which no bound could come


def worst_on_matrices(
    graph: WholeGraph, start: int | None, *, tolerance: float, budget: int | None, memory: int
) -> Iterator[WorstCase]:
    """Yield ever better bounds, until upper / lower - 1 is within the tolerance or the budget is spent.

    Each answer holds the worst signal and the best proof so far, both yet to be checked. The budget
    counts the norms that the fits compute; None is `BUDGET`. The first answer comes whatever it is.
    """
    if (graph.modes + graph.switches + getattr(graph, "corner_count", 0)) * graph.dimension**2 > MOST_NUMBERS:
        raise InputError(
            f"{graph.modes:,} modes and {graph.switches:,} switches of dimension {graph.dimension} are too many "
            "to analyze on matrices; export the weights and build a store of those alone, which has no such limit"
        )
    wanted_gap = max(math.log1p(tolerance), NARROWEST_GAP)
    return _Refinement(graph, start, wanted_gap, BUDGET if budget is None else budget, memory).run()


class _Refinement:
    """The state of one analysis: the worst `cycle` so far, the best `proof`, and the `budget` that is left.

    `states` is the product automaton, and `proof_states` is that automaton as a proof holds it. Where
    modes are polytopes, each vertex (of the `corners`) becomes a mode of `system` and of `states`.
    """

    def __init__(self, system: WholeGraph, start: int | None, wanted_gap: float, budget: int, memory: int) -> None:
        self.wanted_gap, self.budget, self.memory = wanted_gap, budget, memory
        self.start = None if start is None else str(system.labels([start])[0])
        self.proof_states, self.states = explore(system, start, memory, min(UNROLLED, UNROLLED_IN_ALL // system.modes))
        self.unvisited = unvisited_in_product(self.states, system.modes)
        self.corners = corners_of(system, np.arange(system.modes)) if has_corners(system) else None
        self.whole_stays = None if self.corners else _with_whole_stays(system, start, memory, self.states)
        self.stored_factors = system.matrices(np.arange(system.modes), "R")
        if self.corners:
            self.stored_factors = None if self.stored_factors is None else self.stored_factors[self.corners.owners]
            system, self.states = as_modes(self.corners), unroll_vertices(self.states, self.corners)
        self.system = system
        A = system.matrices(np.arange(system.modes))
        assert A is not None
        self.A = A
        self.cycle = lower_bound.NO_CYCLE
        self.signal: Candidate | None = None  # the cycle in modes, with its lead-in
        self.proof: Proof | None = None
        self.gap = 1.0

    def run(self) -> Iterator[WorstCase]:
        """Yield an answer after each round. If nodes share factors, the first refinement gives each its own."""
        if not len(self.states.mode):
            yield WorstCase(None, None, 0)
            return
        graph, norms = self._first_graph()
        limit: Limit | None = None
        while not limit:
            shared = graph.factor_count < len(graph.state)
            norms, flow = self._fit(graph, norms)
            scale = self._update_bounds(graph, norms.factors)
            self._try_stored_factors()
            signal, vertices = self.signal, None
            if signal and self.corners:
                signal, vertices = signal_of_vertices(signal, self.corners, has_start=self.start is not None)
            finer = None
            if flow is not None and self.gap > self.wanted_gap:
                finer = graph if shared else path_complete.split_critical_nodes(graph, flow)
            limit = self._reason_to_stop(graph, finer)
            yield WorstCase(signal, self.proof, len(graph.state), vertices, self.unvisited, limit)
            if finer and not limit:
                norms = norms.take(finer.factor)
                if shared:
                    norms = norms._replace(scale=scale)
                graph = finer.with_own_factors()

    def _reason_to_stop(self, graph: PathCompleteGraph, finer: PathCompleteGraph | None) -> Limit | None:
        """What keeps the search from going on to the `finer` graph; None if nothing does."""
        if self.gap <= self.wanted_gap:
            return "tolerance" if self.wanted_gap > NARROWEST_GAP else "method"
        if finer:
            return None if self._affords(len(finer.targets), stages=2) else "budget"
        return "method" if self._affords(len(graph.distinct_edges[0].mode), stages=1) else "budget"

    def _first_graph(self) -> tuple[PathCompleteGraph, QuadraticNorms]:
        """Find a first signal, and choose the graph and the norms from which the first fit starts.

        A longest time matters only in a mode that by itself grows faster than that signal.
        """
        system, states = self.system, self.states
        common = balancing_factor(self.A[:1000])
        factors = self.stored_factors
        if factors is None or self.corners:
            factors = np.tile(common, (system.modes, 1, 1))
        graph = path_complete.coarsest_graph(states, system.modes)
        own_rate = np.concatenate([log_radius(self.A[batch], 44) for batch in batches(system.modes, system.dimension)])
        self._consider(lower_bound.worst_endless_stay(states, own_rate))
        if self.whole_stays:
            self._consider(lower_bound.beam_at_dwell_limits(self.whole_stays, self.A), self.whole_stays)
        bounded = (states.longest > states.shortest) & (states.longest != ENDLESS)
        if bounded.any():
            scale = np.zeros(len(bounded))
            self._consider(lower_bound.beam_under_norms(graph, self.A, factors, scale, 0.0, graph.state))
            bounded &= own_rate[states.mode] > self.cycle.rate + self.wanted_gap / 2
        graph = path_complete.with_bounded_states(graph, bounded)
        if len(graph.targets) <= OWN_FACTORS:
            graph = graph.with_own_factors()
        elif not bounded.any():
            graph = _deepest_lift(graph, system.modes)
        count = graph.factor_count
        if count != system.modes or len(graph.targets) <= OWN_FACTORS:  # the factors are no longer those of the modes
            factors = np.tile(common, (count, 1, 1))
        windows = len(system.rules.windows) if count < len(graph.state) else 0
        return graph, QuadraticNorms(factors, np.zeros(count), multipliers=np.full(windows, 0.01))

    def _try_stored_factors(self) -> None:
        """Try the store's Lyapunov functions once, if stability is open: they may prove what a short fit does not."""
        stored, self.stored_factors = self.stored_factors, None
        if stored is not None and self.cycle.rate < 0 and (self.proof is None or self.proof.rate >= 0):
            self._update_bounds(path_complete.coarsest_graph(self.states, self.system.modes), stored)

    def _evaluation_cost(self, edges: int) -> float:
        return edges * matrix_cost(self.system.dimension) + EVALUATION_COST

    def _affords(self, edges: int, stages: int) -> bool:
        return self.budget >= stages * FEWEST_EVALUATIONS * self._evaluation_cost(edges)

    def _fit(self, graph: PathCompleteGraph, norms: QuadraticNorms) -> tuple[QuadraticNorms, Floats | None]:
        """Improve the norms in ever sharper stages. Returns them, and each edge's flow, or None if no stage ran."""
        edges, position = graph.distinct_edges
        repeatable = graph.on_cycle & ~(graph.is_loop & graph.enters_bounded)
        if not self._affords(len(edges.mode), stages=1) or not repeatable.any():
            return norms, None
        fit = NormFit(graph, self.A, _overuse(self.system)[:, : len(norms.multipliers)])
        cost = self._evaluation_cost(fit.size)
        # Small graphs get more evaluations: they are cheap, and all later fits start from theirs.
        evaluations = int(np.clip(STAGE_BUDGET / cost, FEWEST_EVALUATIONS, MOST_EVALUATIONS))
        flow = None
        sharpness = max(FIRST_SHARPNESS / self.gap, LEAST_SHARPNESS)
        while self._affords(fit.size, stages=1):
            norms, rate, stage_flow, spent = fit.stage(norms, sharpness, evaluations)
            self.budget -= int(spent * cost)
            if self.proof is None and sharpness == BEAM_SHARPNESS and len(graph.targets) <= OWN_FACTORS:
                scale, starts = norms.scale[graph.factor], graph.sources[repeatable]
                self._consider(lower_bound.beam_under_norms(graph, self.A, norms.factors, scale, rate, starts))
            gap = min(rate - max(self.cycle.rate, NO_GROWTH), WIDEST_GAP)
            if flow is None or sharpness * gap <= FLOW_SHARPNESS:
                flow = stage_flow
            if gap <= 0.9 * self.wanted_gap or sharpness * gap >= LAST_SHARPNESS:
                break
            sharpness *= 4
        return norms, None if flow is None else flow[position]

    def _update_bounds(self, graph: PathCompleteGraph, factors: Floats) -> Floats:
        """Prove what these factors give, and look for signals under them. Returns the best scale of each node."""
        self.budget -= int(ROUND_COST * matrix_cost(self.system.dimension))
        cycle, dwell, rate, scale = upper_bound.critical_cycle(self.system, graph, factors, self.memory)
        if len(cycle):
            self._consider(lower_bound.with_worst_dwells(self.states, self.A, graph.state[cycle], dwell))
        if len(cycle) and rate - self.cycle.rate > self.wanted_gap:
            starts = np.concatenate([cycle, np.arange(0, len(scale), len(scale) // lower_bound.WIDTH + 1)])
            self._consider(lower_bound.beam_under_norms(graph, self.A, factors, scale, rate, starts))
        proved = upper_bound.prove(self.system, graph, factors, scale, self.memory)
        if proved and (self.proof is None or proved[0] < self.proof.rate):
            rate, potentials, norms = proved
            self.proof = NormProof(rate, potentials, self.start, worst=True, states=self.proof_states, norms=norms)
        if self.proof:
            self.gap = min(self.proof.rate - max(self.cycle.rate, NO_GROWTH), 1.0)
        return scale

    def _consider(self, cycle: lower_bound.StateCycle, states: StateGraph | None = None) -> None:
        """Keep the cycle if it is the worst so far. It runs through `states`, by default those that carry the norms."""
        if cycle.beats(self.cycle) and len(cycle.states):
            self.cycle = cycle
            self.signal = signal_of_cycle(states or self.states, cycle.states, cycle.dwell)


def _deepest_lift(graph: PathCompleteGraph, modes: int) -> PathCompleteGraph:
    """The path-dependent lift with the longest memory that leaves the graph about its size; or else the graph."""
    most_edges = 3 * len(graph.targets) + 100_000
    depths = [depth for depth in range(2, WORDS.bit_length()) if modes**depth <= WORDS]
    lifts = (path_complete.path_dependent_lift(graph, modes, depth, most_edges) for depth in reversed(depths))
    return next(filter(None, lifts), graph)


def _overuse(system: WholeGraph) -> Floats:
    """For each mode and each window, what one step uses of the window's budget, less the mean use that it allows."""
    overuse = np.empty((system.modes, len(system.rules.windows)))
    for column, window in enumerate(system.rules.windows):
        uses_budget = np.isin(np.arange(system.modes), list(window.modes)) != window.at_least
        overuse[:, column] = uses_budget - window.budget / window.length
    return overuse


def _with_whole_stays(system: WholeGraph, start: int | None, memory: int, unrolled: StateGraph) -> StateGraph | None:
    """The automaton for `beam_at_dwell_limits`; None if no dwell range has two limits to try.

    If the `unrolled` one is small, it is built again without unrolling any range into single steps.
    """
    _, shortest, longest = system.all_stays(system.modes)
    if not ((longest > shortest) & (longest != ENDLESS)).any():
        return None
    return explore(system, start, memory)[1] if len(unrolled.mode) <= FEW_STATES else unrolled
