"""The signals of a system with polytopic uncertainty, as a graph in which every step chooses a vertex.

An uncertain mode may apply, at each step, any matrix in the convex hull of its `corners`, the vertices of a polytope.
A norm is convex, so a bound that holds for every sequence of vertices holds for every sequence of such matrices.
"""

import numpy as np

from bigswitch.constraints.product_automaton import StateGraph
from bigswitch.model.polytopes import Corners
from bigswitch.support.csr import expand_ranges, expand_rows, offsets_of
from bigswitch.support.errors import InputError
from bigswitch.support.limits import ENDLESS

MAX_EDGES = 2_000_000  # more would admit longer stays, but take more memory and time


def unroll_vertices(states: StateGraph, corners: Corners) -> StateGraph:
    """Make a new state for each given state, each of its steps, and each vertex of its mode.

    The `mode` of a new state is the row of its vertex in `corners.matrices`. A new state lasts for one step, except at
    the last step of a state with no longest dwell. There a vertex may repeat for ever, or give way to another.
    """
    endless = states.longest == ENDLESS
    steps = np.where(endless, states.shortest, states.longest).astype(np.int64)
    vertices = corners.counts[states.mode]
    _check_size(float(steps @ vertices.astype(float)))
    first = offsets_of(steps * vertices)  # the first new state of each given one
    parent = np.repeat(np.arange(len(steps)), steps * vertices)  # the given state of each new one
    count = len(parent)
    step, vertex = np.divmod(np.arange(count) - first[parent], vertices[parent])
    step_start = np.arange(count) - vertex  # the first new state of the same step
    is_last = step == steps[parent] - 1
    repeats = is_last & endless[parent]

    # A move leads to all vertices of one step: the next step, the same step again, or the first step of a successor.
    onward, repeating = np.flatnonzero(~is_last), np.flatnonzero(repeats)
    leaving = np.flatnonzero(step + 1 >= states.shortest[parent])
    _check_size(float(np.diff(states.indptr)[parent[leaving]].sum()))
    owners, edges = expand_rows(states.indptr, parent[leaving])
    entered = states.targets[edges]
    move_sources = np.concatenate([onward, repeating, leaving[owners]])
    starts = np.concatenate([step_start[onward] + vertices[parent[onward]], step_start[repeating], first[entered]])
    sizes = vertices[np.concatenate([parent[onward], parent[repeating], entered])]
    _check_size(float(sizes.sum()))
    moves, targets = expand_ranges(starts, starts + sizes)
    sources = move_sources[moves]
    distinct_edges = np.unique((sources * count + targets)[sources != targets])
    sources, targets = np.divmod(distinct_edges, max(count, 1))

    initial = states.initial
    if initial is not None:
        _, initial = expand_ranges(first[initial], first[initial] + vertices[initial])
    return StateGraph(
        mode=corners.offsets[states.mode[parent]] + vertex,
        shortest=np.ones(count, np.int32),
        longest=np.where(repeats, ENDLESS, 1).astype(np.int32),
        indptr=np.searchsorted(sources, np.arange(count + 1)),
        targets=targets.astype(np.int32),
        switch_weights=np.zeros(len(targets)),
        initial=initial,
    )


def _check_size(edges: float) -> None:
    if edges > MAX_EDGES:
        raise InputError(
            f"with corners every step of a stay is analyzed apart, and that takes over {MAX_EDGES:,} edges here; "
            "give shorter dwell limits, or a longest of inf; or export the weights and analyze a store of those alone"
        )
