"""One round of the beam search for a closed walk with a low spectral rate.

Walks grow from a few *roots*, one stay at a time. At each depth, those that can switch back to
their root are rated by the spectral radius of their monodromy matrix, and the most promising ones
go on. A walk that could not return in the depth that is left is dropped, so that the long cycles of
a sparse graph close too. While the walks are fewer than the beam is wide, the search is exhaustive.

The two beam searches in `search.jsr.lower_bound` share no code with this one. They maximise, and a
large norm is a good sign of fast growth. This one minimises, and a walk of large norm may still be
undone by its next stay, so it must keep its walks varied and rank them in several ways.

They also walk on the product automaton, which their proof needs anyway. Here each walk carries the
state of a monitor instead. The automaton of one (m,k)-firm constraint has C(k, m) states for each
mode, and unrolls dwells into steps, while a round meets only as many states as it tries stays. So
the monitor keeps rules of any size, also on an implicit graph.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bigswitch.constraints.monitor import Monitor
from bigswitch.linear.approximate.scaled_products import Scaled
from bigswitch.model.graph import Floats, Ints
from bigswitch.search.periodic.region import UNLIMITED, SearchRegion
from bigswitch.support.csr import expand_rows

RANKINGS = ("norm", "radius", "excess")  # see `BeamRound.run`
IMPROVEMENT = 1e-8  # in the log of the rate. With less, a repeat of the best walk could win by rounding
CLOSINGS = 48  # closed walks put to the rules at one depth. More find rarer admissible ones, at CLOSING_COST each
CLOSING_COST = 20  # the time that such a test takes, in matrix products
DEPTH_COST = 150  # the time that the NumPy calls of one depth take, in matrix products


class ClosedWalk(NamedTuple):
    """The log of a closed walk's spectral rate, its nodes in the region, and the dwell in each."""

    log_rate: float
    nodes: Ints
    dwell: Ints

    def beats(self, other: "ClosedWalk") -> bool:
        """Whether this walk has the lower rate. A tie goes to the walk of fewer stays."""
        allowance = IMPROVEMENT if len(self.dwell) < len(other.dwell) else -IMPROVEMENT
        return self.log_rate < other.log_rate + allowance


class StayOptions(NamedTuple):
    """Every stay that the beam may try. Those in the node k are the options `indptr[k]` to `indptr[k + 1] - 1`."""

    indptr: Ints
    dwell: Ints
    power: Scaled  # the mode's matrix to the power of the dwell


class BatchedMonitor:
    """Advances a monitor for all walks of a beam at once. `modes` and `dwell` describe the stay options.

    The monitor's states are numbered as they are met, and that at step 0 is 0. Many walks share a
    state and a stay, so the monitor, which is plain Python, is asked only once for each such pair.
    """

    def __init__(self, monitor: Monitor, modes: Ints, dwell: Ints) -> None:
        self._monitor = monitor
        self._options = list(zip(modes.tolist(), dwell.tolist(), strict=True))
        self._states, self._numbers = [monitor.initial], {monitor.initial: 0}

    def after(self, state: Ints, option: Ints) -> Ints:
        """The number of the state after each stay; -1 where the stay breaks a rule."""
        pairs, position = np.unique(state * len(self._options) + option, return_inverse=True)
        numbers = [self._after_one(*divmod(pair, len(self._options))) for pair in pairs.tolist()]
        return np.array(numbers, np.int64)[position]

    def _after_one(self, state: int, option: int) -> int:
        next_state = self._monitor.after(self._states[state], *self._options[option])
        if not next_state:
            return -1
        if next_state not in self._numbers:
            self._numbers[next_state] = len(self._states)
            self._states.append(next_state)
        return self._numbers[next_state]


@dataclass
class BeamRound:
    """The setting of one round."""

    region: SearchRegion
    options: StayOptions
    rank: Ints  # of each node, from 0 for the mode with the least spectral radius
    roots: Ints
    distance: Floats  # [r, k] is the fewest switches from the node k to `roots[r]`
    width: int  # the walks that are kept at each depth
    rng: np.random.Generator
    monitor: BatchedMonitor | None
    allowed: Callable[[Ints, Ints], bool]  # whether these nodes and dwells may be repeated for ever

    def run(
        self, extra_stays: int, long_cycles: bool, ranking: str, goal: float, budget: float, max_period: int
    ) -> tuple[ClosedWalk | None, int]:
        """Return the best closed walk that is found, and the work spent, in matrix products.

        A walk may have `extra_stays` more than the shortest cycle through its root. The `ranking`
        says which walks go on: those of the least log `norm` per step, of the least log spectral
        `radius` per step, or of the least `excess` of their log norm over `goal` times their steps.
        """
        root, most_stays = self._choose_roots(extra_stays, long_cycles)
        # Each walk has an entry in `root` and in these arrays. Its `node` is that of its next stay.
        node, parent = self.roots[root], root
        product = Scaled.identity(len(root), self.options.power.unit.shape[1], padded=True)
        period = np.zeros(len(root))
        state: Ints = np.zeros(len(root), np.int64)  # of the monitor
        history: list[tuple[Ints, Ints, Ints]] = []  # for each depth: the kept walks' parents, nodes and dwells
        best: ClosedWalk | None = None
        spent = 0
        while len(node) and spent < budget:
            # Extend each walk by every stay in its node that keeps to the longest period and the rules.
            walk, option = expand_rows(self.options.indptr, node)
            if max_period < UNLIMITED:
                least_return = np.maximum(self.distance[root, node] - 1, 0) * self.options.dwell.min()
                in_time = (period + least_return)[walk] + self.options.dwell[option] <= max_period
                walk, option = walk[in_time], option[in_time]
            state = state[walk]
            if self.monitor:
                state = self.monitor.after(state, option)
                spent += len(option)
                walk, option, state = walk[state >= 0], option[state >= 0], state[state >= 0]
            if not len(option):
                break
            root, node, parent = root[walk], node[walk], parent[walk]
            dwell = self.options.dwell[option]
            product = self.options.power.take(option).after(product.take(walk))
            period = period[walk] + dwell

            # Of the walks that can now switch to their root, take the best that is allowed.
            closed = self.distance[root, node] == 1
            rated = np.flatnonzero(closed | (ranking == "radius"))
            rate = np.full(len(node), np.inf)
            rate[rated] = product.take(rated).log_radius() / period[rated]
            spent += DEPTH_COST + len(node) + 4 * len(rated)
            better = np.flatnonzero(closed & (rate < (best.log_rate - IMPROVEMENT if best else np.inf)))
            for k in better[np.argsort(rate[better], kind="stable")[:CLOSINGS]]:
                nodes, dwells = _trace_back(history, parent[k], node[k], dwell[k])
                if self.allowed(nodes, dwells):
                    best = ClosedWalk(float(rate[k]), nodes, dwells)
                    break
                spent += CLOSING_COST

            # Keep the best walks for each root and last node, and let them switch.
            scores = {"norm": product.log / period, "radius": rate, "excess": product.log - goal * period}
            group = root * len(self.rank) + node
            if self.monitor and ranking != "excess":  # or walks that use up a window's budget early crowd out the rest
                group += state * len(self.roots) * len(self.rank)
            kept = _round_robin(scores[ranking], group)[: self.width]
            history.append((parent[kept], node[kept], dwell[kept]))
            parent, node = self._next_switches(root[kept], node[kept], most_stays - len(history))
            walk = kept[parent]
            root, product, period, state = root[walk], product.take(walk), period[walk], state[walk]
        return best, spent

    def _choose_roots(self, extra_stays: int, long_cycles: bool) -> tuple[Ints, Floats]:
        """The positions in `roots` from which walks start, and the most stays that a walk from each root may have.

        Roots with only long cycles would take most of the time, and those with short ones most of
        the beam. So a round takes only one of the two kinds.
        """
        root, successor = self._successors(self.roots)
        most_stays = np.full(len(self.roots), np.inf)
        np.minimum.at(most_stays, root, self.distance[root, successor] + 1 + extra_stays)
        chosen = 2 * most_stays >= most_stays.max() if long_cycles else most_stays <= 2 * most_stays.min()
        return np.flatnonzero(chosen), most_stays

    def _successors(self, nodes: Ints) -> tuple[Ints, Ints]:
        """For every switch out of `nodes`, the position of its source among them, and its target."""
        source, slots = expand_rows(self.region.adjacency.indptr, nodes)
        return source, self.region.adjacency.indices[slots].astype(np.int64)

    def _next_switches(self, root: Ints, node: Ints, stays_left: Floats) -> tuple[Ints, Ints]:
        """Choose switches for the kept walks, which come best first. Returns the walk and the target of each.

        In a dense graph, it looks at about 32 switches for each place in the beam, and draws 3.
        """
        degrees = np.diff(self.region.adjacency.indptr)[node]
        affordable = np.searchsorted(np.cumsum(degrees), 32 * self.width) + 1
        walk, target = self._successors(node[: max(int(affordable), len(self.roots))])
        # From the root itself, a walk needs at least two more switches to close.
        to_close = np.where(target == self.roots[root[walk]], 2, self.distance[root[walk], target])
        can_close = to_close <= stays_left[root[walk]]
        walk, target = walk[can_close], target[can_close]
        if len(walk) > 3 * self.width:  # favour good walks and good modes, but give all a chance
            lots = (walk + 1) * (self.rank[target] + 1) * self.rng.random(len(walk))
            drawn = np.argsort(lots)[: 3 * self.width]
            walk, target = walk[drawn], target[drawn]
        return walk, target


def _trace_back(history: list[tuple[Ints, Ints, Ints]], parent: int, node: int, dwell: int) -> tuple[Ints, Ints]:
    """The nodes and dwells of the walk that ends with this stay, by following its parents through the `history`."""
    stays = [(node, dwell)]
    for parents, nodes, dwells in reversed(history):
        stays.append((nodes[parent], dwells[parent]))
        parent = parents[parent]
    nodes, dwells = np.array(stays[::-1]).T
    return nodes, dwells


def _round_robin(score: Floats, group: Ints) -> Ints:
    """The order that takes the best of each group, then the second best of each, and so on: the beam stays varied."""
    order = np.lexsort((score, group))
    rank_in_group = np.arange(len(order)) - np.searchsorted(group[order], group[order])
    return np.asarray(order[np.lexsort((score[order], rank_in_group))])
