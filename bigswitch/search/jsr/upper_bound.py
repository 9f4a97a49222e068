"""From factors to a proof: the exact search gives the nodes their scales, and then the states their potentials."""

from typing import NamedTuple

import numpy as np

from bigswitch.checks.norm_weights import link_weights, norm_weights
from bigswitch.constraints.state_graph import StateGraph
from bigswitch.model.graph import Floats, Ints, WholeGraph
from bigswitch.model.proof import Norms
from bigswitch.search.cycle_ratio.maximum_ratio import worst
from bigswitch.search.jsr.norm_graph import Nodes
from bigswitch.support.limits import ENDLESS


class Critical(NamedTuple):
    """The cycle of nodes that sets the bound, and scales under which no edge exceeds that."""

    cycle: Ints
    dwell: Ints
    rate: float
    scale: Floats


def critical(graph: WholeGraph, nodes: Nodes, factors: Floats, memory: int) -> Critical:
    links, place = nodes.linked
    weights = link_weights(graph, factors, links)[place]
    loops, moves = nodes.loops, ~nodes.loops
    staying = nodes.targets[loops]
    stays, longest = np.zeros(len(nodes.state)), nodes.steps.astype(np.int32)
    stays[staying] = weights[loops]
    state = nodes.state[staying]
    longest[staying] = np.where(nodes.bounded[state], nodes.states.longest[state], ENDLESS)
    indptr = nodes.indptr - np.concatenate([[0], np.cumsum(longest > nodes.steps)])
    targets = nodes.targets[moves]
    weights = weights[moves] - (stays * nodes.steps)[targets]
    timed = StateGraph(nodes.state, nodes.steps, longest, indptr, targets, weights)
    found, rate, potentials = worst(timed.weighted(stays, weights), None, memory, None)
    # A potential belongs before the node's time, and a scale after it.
    scale = np.zeros(len(stays)) if potentials is None else potentials.sum(axis=0) - nodes.steps * (stays - rate)
    if found is None:
        return Critical(np.empty(0, np.int64), np.empty(0, np.int64), rate, scale)
    return Critical(np.asarray(found.cycle, np.int64), found.dwell, rate, scale)


def proved(
    graph: WholeGraph, nodes: Nodes, factors: Floats, scale: Floats, memory: int
) -> tuple[float, Floats, Norms] | None:
    """The bound that the checker's own weights give, with its potentials and norms."""
    states = nodes.states
    staying = np.flatnonzero((states.longest > states.shortest)[nodes.state])
    last = nodes.indptr[staying + 1] - 1
    again = np.arange(len(nodes.state), dtype=np.int32)
    again[staying] = nodes.targets[last]
    norms = Norms(factors, nodes.state, nodes.factor, scale, np.delete(nodes.targets, last), again)
    weights = norm_weights(graph, states, norms)
    if isinstance(weights, str):
        return None
    _, rate, potentials = worst(states.weighted(*weights), None, memory, None)
    return None if potentials is None else (rate, potentials, norms)
