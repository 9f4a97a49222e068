"""Close in on the worst growth from both sides: fit the norms, prove their bound, look for signals, and refine."""

import math
from collections.abc import Iterator

import numpy as np

from bigswitch.constraints.dead_ends import unvisited_in_product
from bigswitch.constraints.exploration import explore
from bigswitch.constraints.polytopic_steps import in_modes, stepwise
from bigswitch.constraints.state_graph import StateGraph
from bigswitch.linear.approximate.descent_steps import balancing, log_radius
from bigswitch.linear.matrix_stacks import batches
from bigswitch.model.analysis import Limit, WorstCase
from bigswitch.model.graph import Candidate, Floats, WholeGraph
from bigswitch.model.polytopes import as_modes, corners_of, has_corners
from bigswitch.model.proof import NormProof, Proof
from bigswitch.search.jsr import lower_bound, upper_bound
from bigswitch.search.jsr.path_complete import Nodes, opened, plain_nodes, refined, remembering
from bigswitch.search.jsr.upper_bound import Fit, Shapes
from bigswitch.support.errors import InputError
from bigswitch.support.limits import ENDLESS

BUDGET = 1_000_000  # norms of small matrices
OVERHEAD = 60  # norms that take as long as the calls of one evaluation
FEW_EVALUATIONS = 70  # a stage that cannot have these is not begun
MANY_EVALUATIONS = 400
STAGE = 50_000  # norms
ROUND = 10_000  # the same, for a proof and a beam
OWN_FACTORS = 500  # edges up to which each node has its own factor from the start
FEW_STATES = 2000  # up to which they are listed a second time, to try the ends of the dwell ranges
WORDS = 128  # shared factors
UNROLLED = 40  # steps of a finite range, at most
UNROLLED_IN_ALL = 400
MOST_NUMBERS = 200_000_000  # the modes and switches, times the entries of a matrix
# The sharpness of the smooth maximum, times the gap between the bounds:
BLUNTEST = 0.1  # a refined graph has far to go, and only a blunt stage moves far
FOR_FLOW = 2  # paths that come within the gap of the bound count as critical
SHARP_ENOUGH = 50  # smoothing then costs a small part of the gap
LEAST_SHARPNESS = 8
FIRST_BEAM = 128  # the sharpness after which the first fit looks for a signal, to know the gap
WIDEST = 0.03  # a wider gap may be the fault of the signal
NO_GROWTH = -100.0  # no bound comes within a ratio of 0, so this log is low enough
NARROWEST = 1e-8  # of a gap. The margin of a proof is not much less


def worst_on_matrices(
    graph: WholeGraph, start: int | None, *, tolerance: float, budget: int | None, memory: int
) -> Iterator[WorstCase]:
    """Ever better answers, until upper / lower - 1 is within the tolerance or the budget is spent.

    The budget counts the norms that the fits compute; None is `BUDGET`. The first answer comes whatever it is.
    """
    if (graph.modes + graph.switches + getattr(graph, "corner_count", 0)) * graph.dimension**2 > MOST_NUMBERS:
        raise InputError(
            f"{graph.modes:,} modes and {graph.switches:,} switches of dimension {graph.dimension} are too many "
            "to analyze on matrices; export the weights and build a store of those alone, which has no such limit"
        )
    search = _Search(graph, start, max(math.log1p(tolerance), NARROWEST), BUDGET if budget is None else budget, memory)
    return search.run()


class _Search:
    def __init__(self, graph: WholeGraph, start: int | None, tolerance: float, budget: int, memory: int) -> None:
        self.tolerance, self.left, self.memory = tolerance, budget, memory
        self.start = None if start is None else str(graph.labels([start])[0])
        self.states, self.decoded = explore(graph, start, memory, min(UNROLLED, UNROLLED_IN_ALL // graph.modes))
        self.unvisited = unvisited_in_product(self.decoded, graph.modes)
        self.whole_stays = _with_whole_stays(graph, start, memory, self.decoded)
        self.corners = corners_of(graph, np.arange(graph.modes)) if has_corners(graph) else None
        self.stored = graph.matrices(np.arange(graph.modes), "R")
        if self.corners:  # from here on, each corner is a mode
            self.stored = None if self.stored is None else self.stored[self.corners.owners]
            graph, self.decoded = as_modes(self.corners), stepwise(self.decoded, self.corners)
        self.graph = graph
        A = graph.matrices(np.arange(graph.modes))
        assert A is not None
        self.A = A
        self.cost = max(1.0, (graph.dimension / 5) ** 2)  # of one norm
        self.cycle = lower_bound.NO_CYCLE
        self.found: Candidate | None = None
        self.proof: Proof | None = None
        self.gap = 1.0

    def run(self) -> Iterator[WorstCase]:
        if not len(self.decoded.mode):
            yield WorstCase(None, None, 0)
            return
        nodes, shapes = self._first()
        shared = nodes.factors < len(nodes.state)
        limit: Limit | None = None
        while not limit:
            shapes, flow = self._fitted(nodes, shapes)
            scale = self._bound(nodes, shapes)
            self._try_stored_factors()
            found, taken = self.found, None
            if found and self.corners:
                found, taken = in_modes(found, self.corners, has_start=self.start is not None)
            finer = None
            if flow is not None and self.gap > self.tolerance:
                finer = nodes if shared else refined(nodes, flow)
            limit = self._limit(nodes, finer)
            yield WorstCase(found, self.proof, len(nodes.state), taken, self.unvisited, limit)
            if finer and not limit:
                shapes = shapes.take(finer.factor)
                if shared:
                    shapes = shapes._replace(scale=scale)
                nodes, shared = finer.unshared(), False

    def _limit(self, nodes: Nodes, finer: Nodes | None) -> Limit | None:
        """What keeps the search from going on to the `finer` nodes; None if nothing does."""
        if self.gap <= self.tolerance:
            return "tolerance" if self.tolerance > NARROWEST else "method"
        if finer:
            return None if self._affords(len(finer.targets), stages=2) else "budget"
        return "method" if self._affords(len(nodes.linked[0].mode), stages=1) else "budget"

    def _first(self) -> tuple[Nodes, Shapes]:
        """The first nodes and norms. A first signal says which longest stays matter."""
        graph, states = self.graph, self.decoded
        common = balancing(self.A[:1000])
        factors = np.tile(common, (graph.modes, 1, 1)) if self.stored is None or self.corners else self.stored
        nodes = plain_nodes(states, graph.modes)
        radius = np.concatenate([log_radius(self.A[cut], 44) for cut in batches(graph.modes, graph.dimension)])
        self._consider(lower_bound.staying(states, radius))
        if self.whole_stays:
            self._consider(lower_bound.at_the_limits(self.whole_stays, self.A), self.whole_stays)
        bounded = (states.longest > states.shortest) & (states.longest != ENDLESS)
        if bounded.any():
            self._consider(lower_bound.beam(nodes, self.A, factors, np.zeros(len(bounded)), 0.0, nodes.state))
            bounded &= radius[states.mode] > self.cycle.rate + self.tolerance / 2
        nodes = opened(nodes, bounded)
        if len(nodes.targets) <= OWN_FACTORS:
            nodes = nodes.unshared()
        elif not bounded.any():
            nodes = self._with_words(nodes)
        count = nodes.factors
        if count != graph.modes or len(nodes.targets) <= OWN_FACTORS:
            factors = np.tile(common, (count, 1, 1))
        windows = len(graph.rules.windows) if count < len(nodes.state) else 0
        return nodes, Shapes(factors, np.zeros(count), np.full(windows, 0.01))

    def _try_stored_factors(self) -> None:
        """Once, if the verdict is open: they may prove what a fit that was cut short does not."""
        stored, self.stored = self.stored, None
        if stored is not None and self.cycle.rate < 0 and (self.proof is None or self.proof.rate >= 0):
            nodes = plain_nodes(self.decoded, self.graph.modes)
            self._bound(nodes, Shapes(stored, np.zeros(len(stored)), np.empty(0)))

    def _with_words(self, nodes: Nodes) -> Nodes:
        """As long a memory as leaves the graph about its size."""
        modes, most = self.graph.modes, 3 * len(nodes.targets) + 100_000
        depths = [depth for depth in range(2, WORDS.bit_length()) if modes**depth <= WORDS]
        for depth in reversed(depths):
            if finer := remembering(nodes, modes, depth, most):
                return finer
        return nodes

    def _affords(self, links: int, stages: int) -> bool:
        return self.left >= stages * FEW_EVALUATIONS * (links * self.cost + OVERHEAD)

    def _evaluations(self, links: int) -> int:
        """For one stage. Small graphs get more: they are cheap, and all later fits start from theirs."""
        return int(np.clip(STAGE / (links * self.cost + OVERHEAD), FEW_EVALUATIONS, MANY_EVALUATIONS))

    def _fitted(self, nodes: Nodes, shapes: Shapes) -> tuple[Shapes, Floats | None]:
        """Better norms, and how critical each edge is; None if nothing could be fitted."""
        links, place = nodes.linked
        cyclic = nodes.on_cycles & ~(nodes.loops & nodes.bounded[nodes.state][nodes.targets])
        if not self._affords(len(links.mode), stages=1) or not cyclic.any():
            return shapes, None
        fit = Fit(nodes, self.A, self._excess()[:, : len(shapes.prices)])
        flow = None
        sharpness = max(BLUNTEST / self.gap, LEAST_SHARPNESS)
        while self._affords(fit.size, stages=1):
            shapes, rate, shares, evaluations = fit.stage(shapes, sharpness, self._evaluations(fit.size))
            self.left -= int(evaluations * (fit.size * self.cost + OVERHEAD))
            if self.proof is None and sharpness == FIRST_BEAM and len(nodes.targets) <= OWN_FACTORS:
                scale = shapes.scale[nodes.factor]
                self._consider(lower_bound.beam(nodes, self.A, shapes.factors, scale, rate, nodes.sources[cyclic]))
            gap = min(rate - max(self.cycle.rate, NO_GROWTH), WIDEST)
            if flow is None or sharpness * gap <= FOR_FLOW:
                flow = shares
            if gap <= 0.9 * self.tolerance or sharpness * gap >= SHARP_ENOUGH:
                break
            sharpness *= 4
        return shapes, None if flow is None else flow[place]

    def _excess(self) -> Floats:
        windows, modes = self.graph.rules.windows, np.arange(self.graph.modes)
        excess = np.empty((len(modes), len(windows)))
        for column, window in enumerate(windows):
            limited = np.isin(modes, list(window.modes)) != window.at_least
            excess[:, column] = limited - window.budget / window.length
        return excess

    def _bound(self, nodes: Nodes, shapes: Shapes) -> Floats:
        """Prove what these norms give, and look for signals under them. Returns the scales of the nodes."""
        self.left -= int(ROUND * self.cost)
        cycle, dwell, rate, scale = upper_bound.critical(self.graph, nodes, shapes.factors, self.memory)
        if len(cycle):
            self._consider(lower_bound.closed(self.decoded, self.A, nodes.state[cycle], dwell))
        if len(cycle) and rate - self.cycle.rate > self.tolerance:
            starts = np.concatenate([cycle, np.arange(0, len(scale), len(scale) // lower_bound.WIDTH + 1)])
            self._consider(lower_bound.beam(nodes, self.A, shapes.factors, scale, rate, starts))
        proved = upper_bound.proved(self.graph, nodes, shapes.factors, scale, self.memory)
        if proved and (self.proof is None or proved[0] < self.proof.rate):
            rate, potentials, norms = proved
            self.proof = NormProof(rate, potentials, self.start, worst=True, states=self.states, norms=norms)
        if self.proof:
            self.gap = min(self.proof.rate - max(self.cycle.rate, NO_GROWTH), 1.0)
        return scale

    def _consider(self, cycle: lower_bound.Cycle, states: StateGraph | None = None) -> None:
        """Keep the cycle if it is the worst so far. It runs through `states`, by default those that carry the norms."""
        if self.cycle.or_better(cycle) is cycle and len(cycle.states):
            self.cycle, self.found = cycle, (states or self.decoded).signal(cycle.states, cycle.dwell)


def _with_whole_stays(graph: WholeGraph, start: int | None, memory: int, unrolled: StateGraph) -> StateGraph | None:
    """The states with no dwell range unrolled into steps; None if no range has two ends to try."""
    _, shortest, longest = graph.all_stays(graph.modes)
    if has_corners(graph) or not ((longest > shortest) & (longest != ENDLESS)).any():
        return None
    return explore(graph, start, memory)[1] if len(unrolled.mode) <= FEW_STATES else unrolled
