"""The norms of a proof from matrices, and which of them measures x at each step of a signal."""

from typing import NamedTuple

import numpy as np

from bigswitch.model.graph import Floats, Ints


class Norms(NamedTuple):
    """Each state of the proof has one or more *nodes*, and each node the norm e^scale |R x|.

    A signal moves from node to node, so the norm that measures it can depend on its past.
    """

    factors: Floats  # (factors, d, d): the upper triangular R, which nodes may share
    state: Ints  # of each node
    factor: Ints  # of each node
    scale: Floats  # of each node
    following: Ints  # node after node, a node of each successor of its state, after that one's shortest time
    again: Ints  # of each node, a node of the same state, after each step beyond the shortest time


class NormEdges(NamedTuple):
    """Moves from one factor to another, each by some steps in a mode."""

    source: Ints
    target: Ints
    mode: Ints
    steps: Ints

    def take(self, places: Ints | slice) -> "NormEdges":
        return NormEdges(*(column[places] for column in self))

    def distinct(self, factors: int) -> tuple["NormEdges", Ints]:
        """One link for each pair of factors, single steps apart from longer ones; and the place of each link there."""
        keys = (self.source.astype(np.int64) * factors + self.target) * 2 + (self.steps > 1)
        if 2 * factors**2 > len(keys):
            _, chosen, places = np.unique(keys, return_index=True, return_inverse=True)
            return self.take(chosen), places
        last = np.full(2 * factors**2, -1)  # a table is many times faster than sorting
        last[keys] = np.arange(len(keys))
        return self.take(last[last >= 0]), (np.cumsum(last >= 0, dtype=np.int32) - 1)[keys]
