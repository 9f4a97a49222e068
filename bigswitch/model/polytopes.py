"""Modes with polytopic uncertainty: at every step, any matrix in the convex hull of some vertices may act.

The vertices are called `corners`, as in the user's input. A graph with corners has no `A`, and raises
an error if it is asked for one, so that no code can mistake one vertex for the mode.
"""

from typing import Any, NamedTuple, cast

import numpy as np

from bigswitch.model.graph import Floats, Graph, Ints, Modes, WholeGraph, dynamics_of, view_of
from bigswitch.model.rules import Rules
from bigswitch.support.csr import expand_rows, offsets_of


class Corners(NamedTuple):
    """The vertices of some modes. Those of the k-th are `matrices[offsets[k] : offsets[k + 1]]`, at least one."""

    matrices: Floats
    offsets: Ints

    @property
    def counts(self) -> Ints:
        return np.diff(self.offsets)

    @property
    def owners(self) -> Ints:
        """The mode of each vertex."""
        return np.repeat(np.arange(len(self.counts)), self.counts)

    def take(self, modes: Ints) -> "Corners":
        _, rows = expand_rows(self.offsets, modes)
        return Corners(self.matrices[rows], offsets_of(self.offsets[modes + 1] - self.offsets[modes]))

    def greatest(self, values: Floats) -> Ints:
        """For each mode, the position in `matrices` of its vertex with the greatest value."""
        return np.asarray(np.lexsort((values, self.owners))[self.offsets[1:] - 1])

    def padded(self) -> Floats:
        """The vertices as (modes, vertices, d, d). A mode with fewer than another repeats its last."""
        places = np.minimum(np.arange(self.counts.max()), self.counts[:, None] - 1)
        return np.asarray(self.matrices[self.offsets[:-1, None] + places])


def has_corners(graph: Graph) -> bool:
    return dynamics_of(graph) == "corners"


def corners_of(graph: Any, modes: Modes) -> Corners:
    return cast(Corners, graph.corners(modes))


def as_modes(corners: Corners) -> WholeGraph:
    """A graph with each vertex as a mode of its own, for code that asks a graph only for its matrices."""

    def matrices(modes: Modes, name: str = "A") -> Floats | None:
        return corners.matrices[np.asarray(modes, np.int64)] if name == "A" else None

    count, dimension, _ = corners.matrices.shape
    return view_of(None, modes=count, dimension=dimension, rules=Rules(), matrices=matrices)
