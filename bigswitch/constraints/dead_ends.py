"""Which modes the endless admissible signals visit.

A claim about all signals says nothing of a mode from which every path comes to a dead end. So an analysis names such
modes, and the search for a minimum dwell time stops before a longer dwell would shut a mode out.
"""

import numpy as np
from numpy.typing import NDArray

from bigswitch.constraints.exploration import adjacency_matrix, explore
from bigswitch.constraints.product_automaton import StateGraph
from bigswitch.constraints.self_loops import self_loops
from bigswitch.model.graph import Flags, Ints, WholeGraph
from bigswitch.support.kernels import kernel
from bigswitch.support.limits import ENDLESS

UNSEEN, LIVE, DEAD = range(3)


def unvisited_in_product(states: StateGraph, modes: int) -> Ints:
    """The modes that no endless signal visits, from the reachable states of the product automaton."""
    visited = np.zeros(modes, bool)
    visited[states.mode[_live(states.indptr, states.targets, states.longest == ENDLESS)]] = True
    return np.flatnonzero(~visited)


def unvisited_in_graph(graph: WholeGraph, reached: Flags | None, memory: int) -> Ints:
    """The same for a graph without rules, in which the start mode, if there is one, leads to the modes in `reached`.

    The switches are read only if some mode has no successor.
    """
    visited = np.ones(graph.modes, bool)
    if not graph.least_degree:
        endless = graph.all_stays(graph.modes).longest == ENDLESS
        endless[self_loops(graph).modes] = True
        rows = graph.cached(memory).all_rows()
        visited = _live(rows.indptr, rows.targets, endless)
    return np.flatnonzero(~visited if reached is None else ~(visited & reached))


def visited_and_recurrent(graph: WholeGraph, start: int | None, memory: int) -> Flags:
    """Two rows of flags for the modes: some endless signal visits the mode; some signal does so infinitely often.

    A state recurs if it lies in a strongly connected component of several states, or may itself last for ever.
    """
    from scipy.sparse.csgraph import connected_components

    _, states = explore(graph, start, memory)
    flags = np.zeros((2, graph.modes), bool)
    if len(states.mode):
        endless = states.longest == ENDLESS
        _, component = connected_components(adjacency_matrix(states), connection="strong")
        on_cycle = np.bincount(component)[component] > 1
        flags[0, states.mode[_live(states.indptr, states.targets, endless)]] = True
        flags[1, states.mode[on_cycle | endless]] = True
    return flags


def _live(indptr: Ints, targets: Ints, endless: Flags) -> Flags:
    """Whether each vertex has a path into a cycle, or into a vertex that is `endless` and so may last for ever."""
    if (endless | (np.diff(indptr) > 0)).all():
        return np.ones(len(endless), bool)
    marks = np.where(endless, LIVE, UNSEEN).astype(np.uint8)
    stack = np.empty((len(marks), 2), np.int64)
    _mark_dead_ends(indptr.astype(np.int64, copy=False), targets, marks, stack)
    return np.asarray(marks == LIVE)


@kernel
def _mark_dead_ends(indptr: Ints, targets: Ints, marks: NDArray[np.uint8], stack: Ints) -> None:
    """Mark each unseen vertex as live or dead, by depth-first search. A row of `stack` is a vertex and its next edge.

    A vertex on the current path is marked as live until it proves to be dead. So an edge to a live vertex either closes
    a cycle or joins an endless path, and in both cases the whole current path is live.
    """
    for root in range(len(marks)):
        if marks[root] != UNSEEN:
            continue
        marks[root] = LIVE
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
            if marks[target] == LIVE:
                break
            if marks[target] == UNSEEN:
                marks[target] = LIVE
                depth += 1
                stack[depth, 0], stack[depth, 1] = target, indptr[target]
