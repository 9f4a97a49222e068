"""Schedules for modes with corners, among the best for two linear systems that stand in for them.

The rate of either stand-in is a lower bound on the worst rate. One runs a few fixed choices of
corners side by side. The other moves the covariance of the state when corners are drawn at random,
so it sees them alternate. A long walk can owe its rate to a cancellation that the hull undoes, so
shorter ones are asked for too. The checker's bounds then choose among them.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from bigswitch.model.graph import Candidate, Floats, Modes, WholeGraph
from bigswitch.model.polytopes import Corners, corners_of
from bigswitch.search.periodic.beam_search import BUDGET
from bigswitch.search.request import Request
from bigswitch.support.errors import InputError

CHOICES = 4
SQUARED_UP_TO = 6  # dimensions; above it the mean of the corners serves

Search = Callable[[WholeGraph, Request], Iterator[Candidate | None]]


def proposals(graph: WholeGraph, request: Request, search: Search) -> list[Candidate]:
    """In no order. `search` is for modes without corners."""
    if request.objective == "noise":
        raise InputError("--objective noise needs one matrix for each mode, and these modes have corners")
    request = replace(request, budget=(request.budget or BUDGET) // 8 + 1)
    found: dict[tuple[int, ...], Candidate] = {}
    for combine in (_side_by_side, _covariance):
        dimension = combine(corners_of(graph, [0])).shape[1]
        stand_in, asked = cast(WholeGraph, _StandIn(graph, combine, dimension)), request
        while walk := next(search(stand_in, asked), None):
            found.setdefault((*walk.cycle, *walk.dwell), walk)
            period = int(walk.dwell.sum())
            if period <= 2 or len(walk.cycle) == 1:
                break
            asked = replace(request, max_period=period * 2 // 3)
    return list(found.values())


@dataclass
class _StandIn:
    """The graph, with one matrix made of the corners of each mode."""

    graph: WholeGraph
    combine: Callable[[Corners], Floats]
    dimension: int
    corner_count: int = 0

    def __getattr__(self, name: str) -> Any:
        return getattr(self.graph, name)

    def matrices(self, modes: Modes, name: str = "A") -> Floats | None:
        if name == "R":
            return np.tile(np.eye(self.dimension), (len(modes), 1, 1))
        if name != "A":
            return None
        factors = self.graph.matrices([0], "R")
        assert factors is not None
        units = np.abs(factors[0]).max(axis=0)  # so that norms do not depend on those of the state
        corners = corners_of(self.graph, modes)
        return self.combine(corners._replace(matrices=corners.matrices * (units[:, None] / units)))


def _side_by_side(corners: Corners) -> Floats:
    """Block j has the corner j of every mode, counted round and round; but odd modes have the last two swapped."""
    count, d = len(corners.counts), corners.matrices.shape[1]
    blocks = np.zeros((count, CHOICES, d, CHOICES, d))
    for choice in range(CHOICES):
        place = np.where((np.arange(count) % 2 == 1) & (choice >= 2), choice ^ 1, choice)
        spaced = np.where(corners.counts > CHOICES, place * (corners.counts - 1) // (CHOICES - 1), place)
        blocks[:, choice, :, choice] = corners.matrices[np.add(corners.offsets[:-1], spaced % corners.counts)]
    return blocks.reshape(count, CHOICES * d, CHOICES * d)


def _covariance(corners: Corners) -> Floats:
    matrices, d = corners.matrices, corners.matrices.shape[1]
    if d <= SQUARED_UP_TO:
        matrices = matrices.clip(-1e150, 1e150)
        matrices = np.einsum("nij,nkl->nikjl", matrices, matrices).reshape(-1, d * d, d * d)
    return np.asarray(np.add.reduceat(matrices / corners.counts[corners.owners, None, None], corners.offsets[:-1]))
