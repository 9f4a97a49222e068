"""Find a closed walk, with its dwells, whose spectral rate is low: an iterated beam search and a local search.

The spectral rate is ρ(M)^(1/T), for the monodromy matrix M of a walk that lasts T steps. Minimising
it is undecidable in general, so this is a heuristic. Its arithmetic proves nothing, and the checker
computes the rate again.

A *pass* runs ever wider and deeper rounds of `beam_round`, whose header also compares this beam with
the others. After each round, a coordinate search improves the dwells of its best walk. Another pass
follows only while nothing stable is known:

1. The first keeps near the shortest cycles.
2. The second turns to long ones. It explores until most modes lie on cycles, starts from the roots
   whose shortest cycles are longest, and doubles its depth in each round.
3. If some modes have no longest dwell, further passes allow ever longer stays in them.

Staying in one mode for ever is rated beside the walks.
"""

import itertools
import math
from collections.abc import Callable
from functools import partial

import numpy as np

from bigswitch.linear.approximate.scaled_products import Scaled, matrix_cost
from bigswitch.model.graph import Candidate, Ints, WholeGraph
from bigswitch.search.periodic import beam_round
from bigswitch.search.periodic.beam_round import BatchedMonitor, BeamRound, ClosedWalk, StayOptions
from bigswitch.search.periodic.region import (
    UNLIMITED,
    LengthLimits,
    ScheduleBuilder,
    SearchRegion,
    balanced_matrices,
    explore_region,
)
from bigswitch.support import progress
from bigswitch.support.limits import ENDLESS, MAX_DWELL

BUDGET = 1_000_000  # products of small matrices, by default: a better rate against time
REGION_SIZE = 4096  # modes. More offer better cycles, but take longer to read and thin out the beam
ROOTS = 16  # in a round. More reach more of the region, and leave each less of the beam
ROUNDS = ((32, 4), (128, 10), (512, 16), (2048, 24))  # widths and extra stays: cheap ones first, as the budget may end
LONG_WIDTH = 256  # in the pass for long cycles. Wider would leave less of the budget for depth
EXTENTS = (64, 4096, MAX_DWELL)  # how far an endless stay may exceed its shortest. More spreads the dwells tried apart
STABLE = -1e-12  # a log of the rate above this is rounding at best, so the next pass runs
CALL_COST = 60  # the time that the NumPy calls for one batch of products take, in products


def search(graph: WholeGraph, *, seed: int, start: int | None, min_length: int, budget: int | None) -> Candidate | None:
    """The best schedule found within about `budget` matrix products, stable or not; None if no cycle was seen."""
    builder, found = fastest_walk(graph, seed, start, LengthLimits(min_length), budget)
    return builder.complete(found) if found else None


def affordable_products(graph: WholeGraph, budget: int | None) -> int:
    """How many products of this graph's matrices the user's budget pays for."""
    return int((budget or BUDGET) / matrix_cost(graph.dimension))


def fastest_walk(
    graph: WholeGraph, seed: int, start: int | None, length: LengthLimits, budget: int | None
) -> tuple[ScheduleBuilder, Candidate | None]:
    """Run the passes. Returns the builder for the region searched, and the best walk, for it to `complete`."""
    budget = affordable_products(graph, budget)
    size = max(16, min(int(REGION_SIZE / matrix_cost(graph.dimension)), budget // 200))
    explore = partial(explore_region, graph, seed, start, size, most=max(size, budget // 20))
    builder = ScheduleBuilder(graph, explore(share=0), start, length)
    rng = np.random.default_rng(seed)
    best_rate, best = _best_endless_stay(graph, builder)
    region = builder.region.cyclic_part()
    if not len(region.modes):
        return builder, best
    passes = [(False, EXTENTS[0]), (True, EXTENTS[0])]
    if graph.endless:
        passes += [(False, extent) for extent in EXTENTS[1:]]
    for long_cycles, extent in passes:
        if long_cycles and 2 * len(region.modes) <= len(builder.region.modes):
            builder = ScheduleBuilder(graph, explore(share=0.5), start, length)
            region = builder.region.cyclic_part()
        walk = _run_pass(graph, region, builder, rng, budget // 2 if long_cycles else budget, long_cycles, extent)
        if walk and (not best or walk.log_rate < best_rate - beam_round.IMPROVEMENT):
            best_rate, best = walk.log_rate, builder.under_rules(region.modes[walk.nodes], walk.dwell)
            assert best  # the beam and the coordinate search keep the rules
        if best_rate <= STABLE:
            break
    return builder, best


def _best_endless_stay(graph: WholeGraph, builder: ScheduleBuilder) -> tuple[float, Candidate | None]:
    """The log of the least rate of a signal that ends in one mode for ever, and that signal; or inf and None."""
    if builder.length.min_length != 1 or not graph.endless:
        return math.inf, None
    shortest, longest = graph.dwell_limits(builder.region.modes)
    modes = builder.region.modes[longest == ENDLESS]
    dwell = np.minimum(shortest[longest == ENDLESS].astype(np.int64), builder.length.max_period)
    log_rates = balanced_matrices(graph, modes).log_radius() if len(modes) else np.empty(0)
    for k in np.argsort(log_rates, kind="stable"):
        if found := builder.under_rules(modes[[k]], dwell[[k]]):
            return float(log_rates[k]), found
    return math.inf, None


def _run_pass(
    graph: WholeGraph,
    region: SearchRegion,
    builder: ScheduleBuilder,
    rng: np.random.Generator,
    budget: int,
    long_cycles: bool,
    extent: int,
) -> ClosedWalk | None:
    """Run each round with each ranking until the budget is spent, and return the best closed walk."""
    from scipy.sparse.csgraph import shortest_path

    matrices, count, length = balanced_matrices(graph, region.modes), len(region.modes), builder.length
    shortest, longest = _finite_dwell_limits(graph, region.modes, extent, builder)
    node, dwell = _dwell_options(shortest, longest, most=int(np.clip(budget // 8 // count, 2, 16)))
    options = StayOptions(np.searchsorted(node, np.arange(count + 1)), dwell, matrices.take(node).power(dwell))
    rank = np.argsort(np.argsort(matrices.log_radius(), kind="stable"))
    rounds = list(ROUNDS)
    if long_cycles:  # after the first, ever deeper ones, until a walk could pass through all the modes
        rounds[1:] = [(LONG_WIDTH, 1 << bit) for bit in range(5, count.bit_length() + 1)]

    def allowed(nodes: Ints, dwell: Ints) -> bool:
        in_time = int(dwell.sum()) * length.laps(len(dwell)) <= length.max_period
        return in_time and builder.under_rules(region.modes[nodes], dwell) is not None

    best: ClosedWalk | None = None
    spent = 0
    with progress.task("Searching products", budget) as advance:
        for (width, extra_stays), ranking in itertools.product(rounds, beam_round.RANKINGS):
            roots = np.argsort(rank * rng.random(count))[:ROOTS]  # at random, but stable modes more often
            distance = shortest_path(region.adjacency.T, unweighted=True, indices=roots)
            monitor = BatchedMonitor(builder.monitor, region.modes[node], dwell) if builder.monitor else None
            width = max(4, int(width / matrix_cost(graph.dimension) ** 0.5))
            beam = BeamRound(region, options, rank, roots, distance, width, rng, monitor, allowed)
            left = budget - spent if spent else math.inf  # the first round ends whatever it costs, to give some walk
            goal = best.log_rate if best else 0.0
            walk, cost = beam.run(extra_stays, long_cycles, ranking, goal, left, length.max_period)
            if walk:
                is_restricted = builder.monitor or length.max_period < UNLIMITED
                accepts = partial(allowed, walk.nodes) if is_restricted else None
                walk, improving = _improve_dwells(walk, matrices, (shortest, longest), budget // 8, accepts)
                cost += improving
                if not best or walk.beats(best):
                    best = walk
            spent += cost
            advance(cost)
            if spent >= budget:
                break
    return best


def _finite_dwell_limits(graph: WholeGraph, modes: Ints, extent: int, builder: ScheduleBuilder) -> tuple[Ints, Ints]:
    """The modes' dwell limits, without the stays that the rules or the longest period could never allow.

    An endless range ends `extent` steps past its shortest stay plus the steps that the rules look back.
    """
    shortest, longest = graph.dwell_limits(modes)
    monitor, max_period = builder.monitor, builder.length.max_period
    cut_off = np.minimum(shortest.astype(np.int64) + extent + (monitor.span if monitor else 0), MAX_DWELL)
    longest = np.where(longest == ENDLESS, cut_off, longest)
    if monitor:
        ranges = zip(modes.tolist(), shortest.tolist(), longest.tolist(), strict=True)
        longest = np.array([monitor.longest(monitor.initial, mode, low, high) for mode, low, high in ranges])
    if max_period < UNLIMITED:
        longest = np.maximum(shortest, np.minimum(longest.astype(np.int64), max_period - int(shortest.min())))
    return shortest, longest


def _dwell_options(shortest: Ints, longest: Ints, most: int) -> tuple[Ints, Ints]:
    """Choose up to `most` dwells for each node: all if they fit, and else a geometric grid.

    Returns the node and the dwell of each option, sorted by node.
    """
    grid = np.rint((longest - shortest + 1.0)[:, None] ** np.linspace(0, 1, most)).astype(np.int64) - 1
    dwells = np.minimum(shortest[:, None] + np.maximum(grid, np.arange(most)), longest[:, None])
    all_fit = longest - shortest < most
    dwells = np.where(all_fit[:, None], shortest[:, None] + np.arange(most), dwells)
    node, column = np.nonzero((dwells <= longest[:, None]) & (np.diff(dwells, prepend=0) > 0))
    return node, dwells[node, column].astype(np.int64)


def _improve_dwells(
    walk: ClosedWalk, matrices: Scaled, limits: tuple[Ints, Ints], budget: int, accepts: Callable[[Ints], bool] | None
) -> tuple[ClosedWalk, int]:
    """Lower a walk's rate by coordinate search, changing one dwell at a time. Also returns the products spent.

    The beam tries few dwells of a wide range, and fixes each before it sees the rest of the walk.
    `matrices` and the dwell `limits` are for all nodes. If `accepts` is given, new dwells must pass it.
    """
    shortest, longest = limits
    dwell, spent = walk.dwell.copy(), 0
    stays = matrices.take(walk.nodes).power(dwell)
    identity = Scaled.identity(1, matrices.unit.shape[1], padded=True)
    changes = np.unique(np.rint(1.5 ** np.arange(52)).astype(np.int64))
    changed = True
    while changed:
        suffixes = [identity]  # suffixes[k] is the product of the last k stays
        for at in reversed(range(len(dwell))):
            suffixes.append(suffixes[-1].after(stays.take([at])))
        log_rate = float(suffixes.pop().log_radius()[0] / dwell.sum())
        prefix, changed = identity, False
        for at, node in enumerate(walk.nodes):
            if spent >= budget:
                break
            other_stays = prefix.after(suffixes.pop())  # a product keeps its eigenvalues when its factors are rotated
            most = min(longest[node], 4 * dwell[at] + 16)  # long powers are slow, and the next sweep can go further
            options = np.unique(np.clip(dwell[at] + np.concatenate([-changes, changes]), shortest[node], most))
            if len(options) > 1:
                this_stay = matrices.take(np.full(len(options), node)).power(options)
                rates = this_stay.after(other_stays).log_radius() / (dwell.sum() - dwell[at] + options)
                spent += (CALL_COST + len(options)) * (1 + int(options[-1]).bit_length())
                if accepts:  # strike out improvements, the best first, until one is accepted
                    for option in np.argsort(rates):
                        trial = dwell.copy()
                        trial[at] = options[option]
                        if rates[option] >= log_rate or accepts(trial):
                            break
                        rates[option] = np.inf
                best = rates.argmin()
                if rates[best] < log_rate - 1e-12:
                    log_rate, dwell[at], changed = float(rates[best]), options[best], True
                    stays.put(at, this_stay.take(best))
            prefix = stays.take([at]).after(prefix)
        spent += CALL_COST * len(dwell) // 4
    return ClosedWalk(log_rate, walk.nodes, dwell), spent
