"""Self-loops: switches from a mode to itself, which a store keeps apart from its other switches.

A self-loop ends a stay and begins another in the same mode. So the mode can outlast its longest
dwell, and V is multiplied by the loop's μ each time. A schedule never uses one, but a claim about
all signals must cover them.
"""

from typing import Any, NamedTuple

import numpy as np

from bigswitch.model.graph import MARGIN, Floats, Ints, Stays, WholeGraph, view_of
from bigswitch.support.limits import ENDLESS


class SelfLoops(NamedTuple):
    """The modes that have a self-loop, ascending, and ln μ of each loop."""

    modes: Ints
    weights: Floats


def self_loops(graph: Any) -> SelfLoops:
    """The self-loops of a store. Other graphs have none."""
    weights = graph.loop_weights() if hasattr(graph, "loop_weights") else np.empty(0)
    modes = np.flatnonzero(weights < np.inf)
    return SelfLoops(modes, weights[modes])


def loop_ratios(graph: WholeGraph, loops: SelfLoops) -> Floats:
    """Upper bounds on the gamma per step of taking each loop for ever, with every term raised by the margin."""
    stays = graph.stays(loops.modes)
    jumps = loops.weights / np.where(loops.weights > 0, stays.shortest, stays.longest)
    return np.asarray(stays.weight + jumps + 1.001 * MARGIN * (np.abs(stays.weight) + np.abs(jumps)))


def with_loops_as_stays(graph: WholeGraph) -> WholeGraph:
    """A graph without self-loops whose signals include those of `graph` with them, at no lower weight.

    A mode with a loop loses its longest dwell. A loop can be taken at most once in every shortest
    dwell, so a positive weight is spread over that many steps. If this changes nothing, the result
    is `graph` itself.
    """
    loops = self_loops(graph)
    if not len(loops.modes):
        return graph
    stays = graph.all_stays(graph.modes)
    jumping = loops.weights > 0
    if not jumping.any() and (stays.longest[loops.modes] == ENDLESS).all():
        return graph
    weight, longest = stays.weight.copy(), stays.longest.copy()
    weight[loops.modes[jumping]] = loop_ratios(graph, loops)[jumping]
    longest[loops.modes] = ENDLESS
    relaxed = Stays(weight, np.array(stays.shortest), longest)
    return view_of(graph, all_stays=lambda stop: relaxed.part(slice(stop)))
