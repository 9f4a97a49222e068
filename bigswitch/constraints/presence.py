"""Which modes take part in the endless admissible signals. A least dwell must not change that."""

import numpy as np

from bigswitch.constraints.exploration import explore
from bigswitch.model.graph import Flags, WholeGraph
from bigswitch.support.limits import ENDLESS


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
