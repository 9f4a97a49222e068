"""The modes that no endless admissible signal visits. An analysis says nothing of them, so it names them."""

import numpy as np
from numpy.typing import NDArray

from bigswitch.constraints.exploration import explore
from bigswitch.constraints.product_automaton import StateGraph
from bigswitch.constraints.self_loops import self_loops
from bigswitch.model.graph import Flags, Ints, WholeGraph
from bigswitch.support.kernels import kernel
from bigswitch.support.limits import ENDLESS

NEW, LASTING, DEAD = range(3)


def unvisited_in_product(states: StateGraph, modes: int) -> Ints:
    """`states` is the product automaton, which holds only what can be reached."""
    visited = np.zeros(modes, bool)
    visited[states.mode[_lasting(states.indptr, states.targets, states.longest == ENDLESS)]] = True
    return np.flatnonzero(~visited)


def unvisited_in_graph(graph: WholeGraph, reached: Flags | None, memory: int) -> Ints:
    """The same for a graph without rules. The switches are read only if some mode has no successor."""
    visited = np.ones(graph.modes, bool)
    if not graph.least_degree:
        endless = graph.all_stays(graph.modes).longest == ENDLESS
        endless[self_loops(graph).modes] = True
        rows = graph.cached(memory).all_rows()
        visited = _lasting(rows.indptr, rows.targets, endless)
    return np.flatnonzero(~visited if reached is None else ~(visited & reached))


def _lasting(indptr: Ints, targets: Ints, endless: Flags) -> Flags:
    """Whether an endless path leaves each vertex: one into a cycle, or into a vertex that is `endless`."""
    if (endless | (np.diff(indptr) > 0)).all():
        return np.ones(len(endless), bool)
    marks = np.where(endless, LASTING, NEW).astype(np.uint8)
    stack = np.empty((len(marks), 2), np.int64)
    _mark_dead_ends(indptr.astype(np.int64, copy=False), targets, marks, stack)
    return np.asarray(marks == LASTING)


@kernel
def _mark_dead_ends(indptr: Ints, targets: Ints, marks: NDArray[np.uint8], stack: Ints) -> None:
    """Depth-first search. `stack` has room for each vertex of the path and its next edge.

    A vertex on the path is marked as lasting until it proves to be dead. So an edge to a lasting
    vertex either closes a cycle or joins an endless path, and in both cases the whole path lasts.
    """
    for root in range(len(marks)):
        if marks[root] != NEW:
            continue
        marks[root] = LASTING
        stack[0, 0], stack[0, 1] = root, indptr[root]
        depth = 0
        while depth >= 0:
            vertex, edge = stack[depth, 0], stack[depth, 1]
            if edge == indptr[vertex + 1]:
                marks[vertex] = DEAD
                depth -= 1
                continue
            stack[depth, 1] += 1
            target = targets[edge]
            if marks[target] == LASTING:
                break
            if marks[target] == NEW:
                marks[target] = LASTING
                depth += 1
                stack[depth, 0], stack[depth, 1] = target, indptr[target]


def presence(graph: WholeGraph, start: int | None, memory: int) -> Flags:
    """Two rows with a flag for each mode: some endless signal visits it; some signal does so for ever."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import connected_components, dijkstra

    _, states = explore(graph, start, memory)
    size = len(states.mode)
    present = np.zeros((2, graph.modes), bool)
    if not size:
        return present
    edges = states.targets.astype(np.int32), states.indptr.astype(np.int32)
    links = csr_array((np.ones(len(states.targets)), *edges), shape=(size, size))
    _, component = connected_components(links, connection="strong")
    recurring = np.flatnonzero((np.bincount(component)[component] > 1) | (states.longest == ENDLESS))
    if len(recurring):
        leads_there = np.isfinite(dijkstra(links.T, indices=recurring, min_only=True))
        present[0, states.mode[leads_there]] = True
        present[1, states.mode[recurring]] = True
    return present
