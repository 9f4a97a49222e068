"""Path-complete graphs over the product automaton, and the ways of refining them.

A graph whose edges are labelled with modes is *path-complete* if every admissible signal is the
label of some path. Give each node u a norm |R_u x|, and each edge u → v that applies A for s steps
the weight ln ‖R_v Aˢ R_u⁻¹‖. Then the greatest weight per step of any cycle bounds the growth of
every signal. See Ahmadi, Jungers, Parrilo and Roozbehani (2014), and for constrained switching
Philippe, Essick, Dullerud and Jungers (2016).

The coarsest such graph is the product automaton of the allowed switches, the dwell limits and the
rules, with one node for each state. A *fit* chooses the norms for a given graph. The bound
improves when a node is split into copies that are entered by different edges, because the norm can
then depend on more of the signal's past. A copy gets all the outgoing edges of its original, so the
graph stays path-complete. The usual lifts copy every node, and grow exponentially.
`path_dependent_lift` is one of them; `split_critical_nodes` instead copies only where the bound is tight.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bigswitch.checks.norm_weights import NormEdges
from bigswitch.constraints.product_automaton import StateGraph
from bigswitch.model.graph import Flags, Floats, Ints
from bigswitch.support.csr import expand_rows, offsets_of
from bigswitch.support.kernels import kernel

GROWTH = 1.6  # a refinement multiplies the edges by this. A larger factor needs fewer fits, but wastes more nodes
PASSES = 60  # of splitting between two fits. More passes follow longer paths, but by ever less accurate flows
# An edge's *conflict* is its flow, if an edge with more flow enters the same node.
SPLIT_TOGETHER = 0.1  # a pass splits conflicts above this share of the greatest. Less is quicker, but less selective
NEGLIGIBLE = 1e-3  # conflicts below this share of the first pass's greatest are not worth a node


@dataclass(frozen=True)
class PathCompleteGraph:
    """A graph whose nodes are copies of the `states` of the product automaton. Its edges are in CSR form.

    A node has one edge for each successor of its state, in the same order. That edge applies the
    successor's mode for its shortest time. If the node's own state can last longer than its shortest
    time, a last edge stands for one more step in it. That edge is a self-loop until it is split.

    A state's longest time is usually ignored, which only adds signals. Where that would spoil the
    bound, the state is marked as `bounded`. Its nodes then keep their self-loops and are never split,
    so that the cycle-ratio search can limit how often each loop is taken in a row.
    """

    states: StateGraph
    bounded: Flags  # for each state, whether its longest time is taken into account
    state: Ints  # for each node, the state of which it is a copy
    steps: Ints  # for each node, how many steps an edge into it takes. A self-loop always takes one
    indptr: Ints
    targets: Ints
    factor: Ints  # for each node, the number of its factor R. Nodes may share one
    factor_count: int

    @cached_property
    def sources(self) -> Ints:
        """The node that each edge leaves."""
        return np.repeat(np.arange(len(self.state), dtype=np.int32), np.diff(self.indptr))

    @cached_property
    def is_loop(self) -> Flags:
        return np.asarray(self.sources == self.targets)

    @property
    def enters_bounded(self) -> Flags:
        """Whether each edge leads to a node of a bounded state."""
        return self.bounded[self.state][self.targets]

    @cached_property
    def distinct_edges(self) -> tuple[NormEdges, Ints]:
        """The edges that differ in their factors or steps, and for each edge of the graph its position among those.

        Where factors are shared, many edges have the same weight, which is then computed only once.
        """
        steps = np.where(self.is_loop, 1, self.steps[self.targets])
        mode = self.states.mode[self.state][self.targets]
        return NormEdges(self.factor[self.sources], self.factor[self.targets], mode, steps).distinct(self.factor_count)

    @cached_property
    def on_cycle(self) -> Flags:
        """Whether each edge lies on a cycle. The others cannot affect the rate of growth."""
        from scipy.sparse import csr_array
        from scipy.sparse.csgraph import connected_components

        edges = np.ones(len(self.targets)), self.targets.astype(np.int32), self.indptr.astype(np.int32)
        _, component = connected_components(csr_array(edges, shape=(len(self.state),) * 2), connection="strong")
        return np.asarray(component[self.sources] == component[self.targets])

    def with_own_factors(self) -> "PathCompleteGraph":
        """The same graph with a separate factor for each node."""
        return replace(self, factor=np.arange(len(self.state)), factor_count=len(self.state))


def coarsest_graph(states: StateGraph, modes: int) -> PathCompleteGraph:
    """The graph with one node for each state, and one factor for each of the `modes`."""
    has_range = states.longest > states.shortest
    looping = np.flatnonzero(has_range)
    targets = np.insert(states.targets, states.indptr[looping + 1], looping)
    indptr = states.indptr + offsets_of(has_range)
    state = np.arange(len(states.mode), dtype=np.int32)
    return PathCompleteGraph(states, has_range, state, states.shortest, indptr, targets, states.mode, modes)


def with_bounded_states(graph: PathCompleteGraph, bounded: Flags) -> PathCompleteGraph:
    """Keep the longest time of the `bounded` states only, and let the others last for ever.

    Suppose that an unbounded state has a shortest time of 3 steps. Its node is entered by edges of 3
    steps, and by its own loop of 1 step. That loop is redirected to a copy of the node, so that all
    edges into any one node take equally long. Then any of them can later be split off.
    """
    loops = np.flatnonzero(graph.is_loop)
    nodes = graph.targets[loops]
    to_split = loops[(graph.steps[nodes] > 1) & ~bounded[graph.state[nodes]]]
    graph = replace(graph, bounded=bounded)
    return _split(graph, to_split)[0] if len(to_split) else graph


def split_critical_nodes(graph: PathCompleteGraph, flow: Floats) -> PathCompleteGraph | None:
    """Refine the graph by splitting the nodes in which critical paths merge; None if there are none.

    `flow` is the derivative of the fitted bound by the weight of each edge, like a dual variable. Where
    two edges with much flow enter one node, its norm is a compromise between them, and a copy for
    the lighter edge removes that. The paths then merge one node later, so the splitting is repeated
    until the graph has grown by the factor `GROWTH`.
    """
    wanted_edges = GROWTH * len(flow) + 8
    negligible = 0.0
    for _ in range(PASSES):
        conflict = _conflicts(graph, flow)
        greatest = conflict.max(initial=0)
        negligible = negligible or NEGLIGIBLE * greatest  # set in the first pass
        edges = np.flatnonzero(conflict > max(greatest * SPLIT_TOGETHER, negligible))
        if not len(edges) or len(flow) >= wanted_edges:
            break
        edges = edges[np.argsort(-conflict[edges], kind="stable")]
        new_edges = np.cumsum(np.diff(graph.indptr)[graph.targets[edges]])
        edges = edges[: np.searchsorted(new_edges, wanted_edges - len(flow)) + 1]
        # Until the next fit, suppose that a path leaves a node in the same way however it came.
        inflow = np.bincount(graph.targets, flow, len(graph.state)) + 1e-300
        share_of_copy = flow[edges] / inflow[graph.targets[edges]]
        share_of_original = 1 - np.bincount(graph.targets[edges], share_of_copy, len(graph.state))
        graph, original_edge = _split(graph, edges)
        flow = flow[original_edge] * np.concatenate([share_of_original, share_of_copy])[graph.sources]
    had_conflicts = negligible > 0
    return graph if had_conflicts else None


def _conflicts(graph: PathCompleteGraph, flow: Floats) -> Floats:
    """The flow of each edge; but 0 for the heaviest edge into each node, and for edges into bounded states."""
    order = np.lexsort((-flow, graph.targets))
    heaviest = order[np.diff(graph.targets[order], prepend=-1) != 0]
    conflict = np.where(graph.enters_bounded, 0.0, flow)
    conflict[heaviest] = 0
    return conflict


def _split(graph: PathCompleteGraph, edges: Ints) -> tuple[PathCompleteGraph, Ints]:
    """Redirect each of these edges to a new copy of its target. The copies come after the old nodes.

    Returns the new graph, and for each of its edges the old edge of which it is a copy.
    """
    count, copied = len(graph.state), graph.targets[edges]
    targets = graph.targets.copy()
    targets[edges] = count + np.arange(len(edges))
    original_node = np.concatenate([np.arange(count), copied])
    _, original_edge = expand_rows(graph.indptr, original_node)
    finer = replace(
        graph,
        state=graph.state[original_node],
        steps=np.concatenate([graph.steps, np.where(graph.is_loop[edges], 1, graph.steps[copied])]),
        indptr=offsets_of(np.diff(graph.indptr)[original_node]),
        targets=targets[original_edge],
        factor=graph.factor[original_node],
    )
    return finer, original_edge


def path_dependent_lift(graph: PathCompleteGraph, modes: int, depth: int, most_edges: int) -> PathCompleteGraph | None:
    """The product of the graph with a De Bruijn graph; None if that has over `most_edges` edges.

    A new node is an old one together with a *word*: the modes of the last `depth` nodes on the way
    to it, as the digits of a number in base `modes`. Nodes with the same word share a factor. So a
    huge automaton gets norms that depend on the past, and the fit still has few unknowns.
    """
    mode, words = graph.states.mode[graph.state], modes**depth
    original, word, older_copy, targets = np.empty((4, most_edges), np.int32)
    indptr, newest_copy = np.zeros(most_edges + 1, np.int64), np.full(len(mode), -1, np.int32)
    copies = newest_copy, older_copy, original, word
    count = _fill_lift(graph.indptr, graph.targets, mode, modes, words, copies, indptr, targets)
    if count < 0:
        return None
    return replace(
        graph,
        state=graph.state[original[:count]],
        steps=graph.steps[original[:count]],
        indptr=indptr[: count + 1].copy(),
        targets=targets[: indptr[count]].copy(),
        factor=word[:count].copy(),
        factor_count=words,
    )


@kernel
def _fill_lift(
    indptr: Ints,
    targets: Ints,
    mode: Ints,
    modes: int,
    words: int,
    copies: tuple[Ints, Ints, Ints, Ints],
    new_indptr: Ints,
    new_targets: Ints,
) -> int:
    """Build the lift by breadth-first search. Returns the number of new nodes, or -1 if the arrays are too small.

    Each new node has an `original` and a `word`. The few copies of an old node form a linked list,
    which begins at its `newest_copy`, goes on through `older_copy`, and ends with -1.
    """
    newest_copy, older_copy, original, word = copies
    count = expanded = edges = 0
    for root in range(len(mode)):
        if newest_copy[root] >= 0:
            continue
        if count == len(original):
            return -1
        original[count], word[count] = root, mode[root]
        older_copy[count], newest_copy[root] = -1, count
        count += 1
        while expanded < count:
            shifted = word[expanded] * modes % words  # forget the oldest mode, and make room for the next
            for edge in range(indptr[original[expanded]], indptr[original[expanded] + 1]):
                if max(count, edges) == len(original):
                    return -1
                target = targets[edge]
                next_word, copy = shifted + mode[target], newest_copy[target]
                while copy >= 0 and word[copy] != next_word:
                    copy = older_copy[copy]
                if copy < 0:
                    copy = count
                    original[copy], word[copy] = target, next_word
                    older_copy[copy], newest_copy[target] = newest_copy[target], copy
                    count += 1
                new_targets[edges] = copy
                edges += 1
            expanded += 1
            new_indptr[expanded] = edges
    return count
