"""The graph that carries the norms: copies of the states, each of which knows more about the past.

A node's row holds a node for each successor of its state. If the state can take more than its
shortest time, a last edge is for one such step, so that a stay with no end can be told apart too.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bigswitch.checks.norm_weights import NormEdges
from bigswitch.constraints.state_graph import StateGraph
from bigswitch.model.graph import Flags, Floats, Ints
from bigswitch.support.csr import expand_rows
from bigswitch.support.kernels import kernel

GROWTH = 1.6  # of the edges, in one refinement
PASSES = 60  # of splitting, in one refinement
TOGETHER = 0.1  # of the greatest conflict: those above it are split in one pass
NEGLIGIBLE = 1e-3  # of the greatest conflict after the fit


@dataclass(frozen=True)
class Nodes:
    states: StateGraph
    bounded: Flags  # the states whose longest time matters. They are not split; other ranges count as endless
    state: Ints
    steps: Ints  # that an edge into the node takes, unless it is a loop
    indptr: Ints
    targets: Ints
    factor: Ints
    factors: int

    @cached_property
    def sources(self) -> Ints:
        return np.repeat(np.arange(len(self.state), dtype=np.int32), np.diff(self.indptr))

    @cached_property
    def loops(self) -> Flags:
        return np.asarray(self.sources == self.targets)

    @cached_property
    def linked(self) -> tuple[NormEdges, Ints]:
        """The distinct links, and that of each edge."""
        steps = np.where(self.loops, 1, self.steps[self.targets])
        mode = self.states.mode[self.state][self.targets]
        return NormEdges(self.factor[self.sources], self.factor[self.targets], mode, steps).distinct(self.factors)

    @cached_property
    def on_cycles(self) -> Flags:
        """Of each edge."""
        from scipy.sparse import csr_array
        from scipy.sparse.csgraph import connected_components

        edges = np.ones(len(self.targets)), self.targets.astype(np.int32), self.indptr.astype(np.int32)
        _, part = connected_components(csr_array(edges, shape=(len(self.state),) * 2), connection="strong")
        return np.asarray(part[self.sources] == part[self.targets])

    def unshared(self) -> "Nodes":
        return replace(self, factor=np.arange(len(self.state)), factors=len(self.state))


def plain_nodes(states: StateGraph, modes: int) -> Nodes:
    """A node for each state, and a factor for each mode."""
    flexible, count = states.longest > states.shortest, len(states.mode)
    staying = np.flatnonzero(flexible)
    targets = np.insert(states.targets, states.indptr[staying + 1], staying)
    indptr = states.indptr + np.concatenate([[0], np.cumsum(flexible)])
    state = np.arange(count, dtype=np.int32)
    return Nodes(states, flexible, state, states.shortest, indptr, targets, states.mode, modes)


def opened(nodes: Nodes, bounded: Flags) -> Nodes:
    """Only these states stay bounded. In the others, single steps get a node apart from a longer shortest time."""
    loops = np.flatnonzero(nodes.loops)
    owner = nodes.targets[loops]
    parted = loops[(nodes.steps[owner] > 1) & ~bounded[nodes.state[owner]]]
    nodes = replace(nodes, bounded=bounded)
    return _split(nodes, parted)[0] if len(parted) else nodes


def refined(nodes: Nodes, flow: Floats) -> Nodes | None:
    """Split the nodes in which critical paths meet; None if there are none. `flow` says how critical each edge is."""
    goal, least = GROWTH * len(flow) + 8, 0.0
    for _ in range(PASSES):
        conflict = _conflicts(nodes, flow)
        least = least or NEGLIGIBLE * conflict.max(initial=0)
        edges = np.flatnonzero(conflict > max(conflict.max(initial=0) * TOGETHER, least))
        if not len(edges) or len(flow) >= goal:
            break
        edges = edges[np.argsort(-conflict[edges], kind="stable")]
        added = np.cumsum(np.diff(nodes.indptr)[nodes.targets[edges]])
        edges = edges[: np.searchsorted(added, goal - len(flow)) + 1]
        # Until the next fit, suppose that a path leaves a node in the same way however it came.
        inflow = np.bincount(nodes.targets, flow, len(nodes.state)) + 1e-300
        taken = flow[edges] / inflow[nodes.targets[edges]]
        kept = 1 - np.bincount(nodes.targets[edges], taken, len(nodes.state))
        nodes, original = _split(nodes, edges)
        flow = flow[original] * np.concatenate([kept, taken])[nodes.sources]
    return nodes if least else None


def _conflicts(nodes: Nodes, flow: Floats) -> Floats:
    """The flow of each edge that a heavier one joins."""
    order = np.lexsort((-flow, nodes.targets))
    heaviest = order[np.diff(nodes.targets[order], prepend=-1) != 0]
    conflict = np.where(nodes.bounded[nodes.state[nodes.targets]], 0.0, flow)
    conflict[heaviest] = 0
    return conflict


def _split(nodes: Nodes, edges: Ints) -> tuple[Nodes, Ints]:
    """Give each of these edges its own copy of its target. Also returns the original of each edge."""
    count, copied = len(nodes.state), nodes.targets[edges]
    targets = nodes.targets.copy()
    targets[edges] = count + np.arange(len(edges))
    origin = np.concatenate([np.arange(count), copied])
    _, original = expand_rows(nodes.indptr, origin)
    finer = replace(
        nodes,
        state=nodes.state[origin],
        steps=np.concatenate([nodes.steps, np.where(nodes.loops[edges], 1, nodes.steps[copied])]),
        indptr=np.concatenate([[0], np.cumsum(np.diff(nodes.indptr)[origin])]),
        targets=targets[original],
        factor=nodes.factor[origin],
    )
    return finer, original


def remembering(nodes: Nodes, modes: int, depth: int, most: int) -> Nodes | None:
    """Copies that know their last `depth` modes, with a factor for each such word; None if over `most` edges."""
    mode, words = nodes.states.mode[nodes.state], modes**depth
    origin, word, other, targets = np.empty((4, most), np.int32)
    indptr, newest = np.zeros(most + 1, np.int64), np.full(len(mode), -1, np.int32)
    count = _remember(nodes.indptr, nodes.targets, mode, modes, words, (newest, other, origin, word), indptr, targets)
    if count < 0:
        return None
    return replace(
        nodes,
        state=nodes.state[origin[:count]],
        steps=nodes.steps[origin[:count]],
        indptr=indptr[: count + 1].copy(),
        targets=targets[: indptr[count]].copy(),
        factor=word[:count].copy(),
        factors=words,
    )


@kernel
def _remember(
    indptr: Ints,
    targets: Ints,
    mode: Ints,
    modes: int,
    words: int,
    copies: tuple[Ints, Ints, Ints, Ints],
    new_indptr: Ints,
    new_targets: Ints,
) -> int:
    """Breadth first. A node's few copies form a list, from `newest` through `other`. Returns their count, or -1."""
    newest, other, origin, word = copies
    count = done = edges = 0
    for root in range(len(mode)):
        if newest[root] >= 0:
            continue
        if count == len(origin):
            return -1
        origin[count], word[count], other[count], newest[root] = root, mode[root], -1, count
        count += 1
        while done < count:
            shifted = word[done] * modes % words
            for edge in range(indptr[origin[done]], indptr[origin[done] + 1]):
                if max(count, edges) == len(origin):
                    return -1
                target = targets[edge]
                wanted, copy = shifted + mode[target], newest[target]
                while copy >= 0 and word[copy] != wanted:
                    copy = other[copy]
                if copy < 0:
                    copy = count
                    origin[copy], word[copy], other[copy] = target, wanted, newest[target]
                    newest[target] = copy
                    count += 1
                new_targets[edges] = copy
                edges += 1
            done += 1
            new_indptr[done] = edges
    return count
