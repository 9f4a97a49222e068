"""The closed walk, with its dwells, of the least spectral rate that a beam search finds.

Walks grow from a few roots, a stay at a time. Each round keeps the most promising products at every
depth, rates those that can switch back to their root, and polishes the dwells of the best. Later
rounds are wider and deeper, and judge promise in other ways. A walk that could not get home in the
depth that is left is dropped, so that long cycles of a sparse graph close too. Small systems are
searched exhaustively for the first few stays.

Those rounds keep near the shortest cycles. If they find nothing stable, a second pass turns to the
long ones: it explores until most modes lie on cycles, starts from the roots that are farthest from
home, and doubles its depth.

Under rules each walk carries what they remember, and is dropped at the stay that breaks one. Staying
in one mode for ever is rated beside the walks.

Minimising the rate is undecidable in general, so this is a heuristic, and its arithmetic proves
nothing: the checker computes the rate again.
"""

import itertools
import math
import random
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from bigswitch.model.graph import Candidate, Floats, Ints, WholeGraph
from bigswitch.search.periodic.dwell_search import Scaled, dwell_options, identity, matrices_of, polished, powers
from bigswitch.search.periodic.region import Memories, Region, Signals, explore
from bigswitch.support import progress
from bigswitch.support.csr import expand_rows
from bigswitch.support.limits import ENDLESS, MAX_DWELL

BUDGET = 1_000_000  # products of small matrices
LEVEL_COST = 150  # NumPy's overhead for one depth, in products
REGION = 4096  # modes
ROOTS = 16
ROUNDS = ((32, 4), (128, 10), (512, 16), (2048, 24))  # the width, and the stays beyond a root's shortest cycle
LONG_WIDTH = 256
EXTENTS = (64, 4096, MAX_DWELL)  # how far an endless stay may exceed its shortest: the next only if nothing is stable
CLOSINGS = 48  # put to the rules at one depth
CLOSING_COST = 20  # in products
UNLIMITED = 1 << 62  # as a period
STABLE = -1e-12  # a log of the rate above this is rounding at best
GAIN = 1e-8  # in the log of the rate: a walk must win by this much, or a repeat of the best one would


class Walk(NamedTuple):
    log_rate: float
    places: Ints  # in the region
    dwell: Ints

    def beats(self, other: "Walk") -> bool:
        """A tie goes to the walk of fewer stays."""
        allowance = GAIN if len(self.dwell) < len(other.dwell) else -GAIN
        return self.log_rate < other.log_rate + allowance


class Length(NamedTuple):
    """A walk is repeated until it has `min_length` stays, and may then last `max_period` steps."""

    min_length: int
    max_period: int = UNLIMITED

    def period(self, steps: int, stays: int) -> int:
        return steps * -(-self.min_length // stays)


class Moves(NamedTuple):
    """Every stay that the beam may try. Those in the mode at place k are `first[k]` to `first[k + 1] - 1`."""

    first: Ints
    dwell: Ints
    power: Scaled
    rank: Ints  # of each mode, by its own rate


def search(graph: WholeGraph, *, seed: int, start: int | None, min_length: int, budget: int | None) -> Candidate | None:
    """The best closed walk found within about `budget` matrix products, stable or not; None if no cycle was seen."""
    explored, _, found = fastest(graph, seed, start, Length(min_length), budget)
    return completed(graph, explored, found, start, min_length) if found else None


def effort_of(graph: WholeGraph) -> float:
    """What one product counts for in a budget."""
    return max(1.0, (graph.dimension / 5) ** 2)


def fastest(
    graph: WholeGraph, seed: int, start: int | None, length: Length, budget: int | None
) -> tuple[Region, Signals | None, Candidate | None]:
    """The region that was searched, its rules, and the walk of the least rate, which is yet to be `completed`."""
    effort = effort_of(graph)
    budget = int((budget or BUDGET) / effort)
    size = max(16, min(int(REGION / effort), budget // 200))
    most = max(size, budget // 20)
    explored = explore(graph, random.Random(seed), start, size, most, share=0)
    signals = Signals(graph, explored, start) if graph.rules else None
    rng = np.random.default_rng(seed)
    best = _best_stay(graph, explored, signals, length) if length.min_length == 1 and graph.endless else None
    passes = [(False, EXTENTS[0]), (True, EXTENTS[0])]
    if graph.endless:
        passes += [(False, extent) for extent in EXTENTS[1:]]
    region = explored.cyclic()
    for long, extent in passes if len(region.modes) else []:
        if long and 2 * len(region.modes) <= len(explored.modes):
            explored = explore(graph, random.Random(seed), start, size, most, share=0.5)
            region = explored.cyclic()
            signals = Signals(graph, explored, start) if graph.rules else None
        walk = _best_walk(graph, region, rng, budget // 2 if long else budget, effort, long, extent, signals, length)
        if walk and (not best or walk.log_rate < best[0] - GAIN):
            stays = region.modes[walk.places], walk.dwell
            found = signals.of(*stays) if signals else Candidate(*stays)
            assert found  # the beam and the polishing keep the rules
            best = walk.log_rate, found
        if best and best[0] <= STABLE:
            break
    return explored, signals, best[1] if best else None


def completed(graph: WholeGraph, explored: Region, found: Candidate, start: int | None, min_length: int) -> Candidate:
    """With a lead-in, which under rules it has already, and with enough stays."""
    if start is not None and not graph.rules:
        *lead_in, entry = explored.way(np.asarray(found.cycle))
        turn = -int(np.argmax(np.asarray(found.cycle) == entry))
        found = Candidate(np.roll(found.cycle, turn), np.roll(found.dwell, turn), lead_in)
    laps = max(1, -(-min_length // len(found.cycle)))  # a repeated walk has the same rate, so length costs nothing
    return found._replace(cycle=np.tile(found.cycle, laps), dwell=np.tile(found.dwell, laps))


def _best_stay(
    graph: WholeGraph, region: Region, signals: Signals | None, length: Length
) -> tuple[float, Candidate] | None:
    """The best signal that ends in one mode for ever, after the log of its rate."""
    shortest, longest = graph.dwell_limits(region.modes)
    endless = np.flatnonzero(longest == ENDLESS)
    if not len(endless):
        return None
    rates = matrices_of(graph, region.modes[endless]).log_radius()
    for k in np.argsort(rates, kind="stable"):
        stay = region.modes[endless[[k]]], np.minimum(shortest[endless[[k]]].astype(np.int64), length.max_period)
        if found := signals.of(*stay) if signals else Candidate(*stay):
            return float(rates[k]), found
    return None


def _limits(graph: WholeGraph, modes: Ints, extent: int, signals: Signals | None) -> tuple[Ints, Ints]:
    """Finite dwell limits, less what no rule would ever allow."""
    shortest, longest = graph.dwell_limits(modes)
    span = signals.monitor.span if signals else 0
    ample = np.minimum(shortest.astype(np.int64) + extent + span, MAX_DWELL)
    longest = np.where(longest == ENDLESS, ample, longest)
    if signals:
        stays = zip(modes.tolist(), shortest.tolist(), longest.tolist(), strict=True)
        longest = np.array([signals.monitor.longest(signals.monitor.blank, *stay) for stay in stays])
    return shortest, longest


def _long_rounds(modes: int) -> Sequence[tuple[int, int]]:
    """The first round, and then ever deeper ones, until a walk could pass through all the modes."""
    depths = [1 << bit for bit in range(5, modes.bit_length() + 1)]
    return [ROUNDS[0], *((LONG_WIDTH, depth) for depth in depths)]


def _best_walk(
    graph: WholeGraph,
    region: Region,
    rng: np.random.Generator,
    budget: int,
    effort: float,
    long: bool,
    extent: int,
    signals: Signals | None,
    length: Length,
) -> Walk | None:
    from scipy.sparse.csgraph import shortest_path

    matrices = matrices_of(graph, region.modes)
    shortest, longest = _limits(graph, region.modes, extent, signals)
    limited = length.max_period < UNLIMITED
    if limited:
        longest = np.maximum(shortest, np.minimum(longest.astype(np.int64), length.max_period - int(shortest.min())))
    dwells_a_mode = int(np.clip(budget // 8 // len(matrices.log), 2, 16))
    owner, dwell = dwell_options(shortest, longest, dwells_a_mode)
    rank = np.argsort(np.argsort(matrices.log_radius(), kind="stable"))
    first = np.searchsorted(owner, np.arange(len(rank) + 1))
    moves = Moves(first, dwell, powers(matrices.take(owner), dwell), rank)
    rounds = _long_rounds(len(rank)) if long else ROUNDS

    def allowed(places: Ints, dwell: Ints) -> bool:
        if length.period(int(dwell.sum()), len(dwell)) > length.max_period:
            return False
        return not signals or signals.of(region.modes[places], dwell) is not None

    best, spent = None, 0
    with progress.task("Searching products", budget) as advance:
        for (width, extra), promise in itertools.product(rounds, ("norm", "radius", "gain")):
            roots = np.argsort(rank * rng.random(len(rank)))[:ROOTS]
            home = shortest_path(region.links.T, unweighted=True, indices=roots)
            memories = Memories(signals.monitor, region.modes[owner], moves.dwell) if signals else None
            beam = Beam(region, moves, roots, home, max(4, int(width / effort**0.5)), rng, memories, allowed)
            goal, left = (best.log_rate, budget - spent) if best else (0.0, math.inf if not spent else budget - spent)
            walk, cost = beam.run(extra, long, promise, goal, left, length.max_period)
            if walk:
                limits = shortest[walk.places], longest[walk.places]
                modes = matrices.take(walk.places)
                keeps = partial(allowed, walk.places) if signals or limited else None
                log_rate, dwell, polishing = polished(modes, walk.dwell, *limits, budget // 8, keeps)
                walk = Walk(log_rate, walk.places, dwell)
                cost += polishing
                if not best or walk.beats(best):
                    best = walk
            spent += cost
            advance(cost)
            if spent >= budget:
                break
    return best


class Beam:
    """One round. `home[r, k]` counts the switches from the mode at place k to root r."""

    def __init__(
        self,
        region: Region,
        moves: Moves,
        roots: Ints,
        home: Floats,
        width: int,
        rng: np.random.Generator,
        memories: Memories | None,
        allowed: Callable[[Ints, Ints], bool],
    ) -> None:
        self.links, self.moves, self.roots, self.home = region.links, moves, roots, home
        self.width, self.rng = width, rng
        self.memories, self.allowed = memories, allowed

    def run(
        self, extra: int, long: bool, promise: str, goal: float, budget: float, max_period: int
    ) -> tuple[Walk | None, int]:
        """The best walk, and the products spent. `goal` is the log of the best rate so far."""
        root, place = np.arange(len(self.roots)), self.roots
        owner, after = self._successors(place)
        horizon = np.full(len(root), np.inf)
        np.minimum.at(horizon, owner, self.home[owner, after] + 1 + extra)
        # Roots with only long cycles would take most of the time, and those with short ones most of the beam.
        alike = 2 * horizon >= horizon.max() if long else horizon <= 2 * horizon.min()
        root, place = root[alike], place[alike]
        product = identity(len(root), self.moves.power.matrix.shape[1])
        period = np.zeros(len(root))
        memory: Ints = np.zeros(len(root), np.int64)
        history: list[tuple[Ints, Ints, Ints]] = []  # by depth: each walk's parent, place and dwell
        best: Walk | None = None
        parent, spent = root, 0
        while len(place) and spent < budget:
            owner, move = expand_rows(self.moves.first, place)
            if max_period < UNLIMITED:
                way_home = np.maximum(self.home[root, place] - 1, 0) * self.moves.dwell.min()
                in_time = (period + way_home)[owner] + self.moves.dwell[move] <= max_period
                owner, move = owner[in_time], move[in_time]
            memory = memory[owner]
            if self.memories:
                memory = self.memories.after(memory, move)
                spent += len(move)
                owner, move, memory = owner[memory >= 0], move[memory >= 0], memory[memory >= 0]
            if not len(move):
                break
            root, place, parent = root[owner], place[owner], parent[owner]
            dwell = self.moves.dwell[move]
            product = self.moves.power.take(move).after(product.take(owner))
            period = period[owner] + dwell
            closed = self.home[root, place] == 1
            rated = np.flatnonzero(closed | (promise == "radius"))
            rate = np.full(len(place), np.inf)
            rate[rated] = product.take(rated).log_radius() / period[rated]
            spent += LEVEL_COST + len(place) + 4 * len(rated)
            closing = np.flatnonzero(closed & (rate < (best.log_rate - GAIN if best else np.inf)))
            for k in closing[np.argsort(rate[closing], kind="stable")[:CLOSINGS]]:
                walk = Walk(float(rate[k]), *_traced(history, parent[k], place[k], dwell[k]))
                if self.allowed(walk.places, walk.dwell):
                    best = walk
                    break
                spent += CLOSING_COST
            scores = {"norm": product.log / period, "radius": rate, "gain": product.log - goal * period}
            group = root * len(self.moves.rank) + place
            if self.memories and promise != "gain":  # or the walks that spend their ration early crowd out the rest
                group += memory * len(self.roots) * len(self.moves.rank)
            kept = _spread_out(scores[promise], group)[: self.width]
            history.append((parent[kept], place[kept], dwell[kept]))
            parent, place = self._onward(root[kept], place[kept], horizon - len(history))
            extended = kept[parent]
            root, product, period = root[extended], product.take(extended), period[extended]
            memory = memory[extended]
        return best, spent

    def _successors(self, place: Ints) -> tuple[Ints, Ints]:
        owner, slots = expand_rows(self.links.indptr, place)
        return owner, self.links.indices[slots].astype(np.int64)

    def _onward(self, root: Ints, place: Ints, left: Floats) -> tuple[Ints, Ints]:
        """The next switches of the walks, which come best first: whose each is, and where it leads."""
        degrees = np.diff(self.links.indptr)[place]
        affordable = np.searchsorted(np.cumsum(degrees), 32 * self.width) + 1
        owner, after = self._successors(place[: max(int(affordable), len(self.roots))])
        # From the root itself, a walk needs at least two more switches to close.
        origin = root[owner]
        able = np.where(after == self.roots[origin], 2, self.home[origin, after]) <= left[origin]
        owner, after = owner[able], after[able]
        if len(owner) > 3 * self.width:  # favour good walks and good modes, but give all a chance
            lots = (owner + 1) * (self.moves.rank[after] + 1) * self.rng.random(len(owner))
            chosen = np.argsort(lots)[: 3 * self.width]
            owner, after = owner[chosen], after[chosen]
        return owner, after


def _traced(history: list[tuple[Ints, Ints, Ints]], parent: int, place: int, dwell: int) -> tuple[Ints, Ints]:
    """The places and dwells of the walk that ends with this stay."""
    stays = [(place, dwell)]
    for parents, places, dwells in reversed(history):
        stays.append((places[parent], dwells[parent]))
        parent = parents[parent]
    places, dwells = np.array(stays[::-1]).T
    return places, dwells


def _spread_out(score: Floats, group: Ints) -> Ints:
    """The order that takes the best of each group, then the second best of each, and so on: the beam stays varied."""
    order = np.lexsort((score, group))
    turn = np.arange(len(order)) - np.searchsorted(group[order], group[order])
    return np.asarray(order[np.lexsort((score[order], turn))])
