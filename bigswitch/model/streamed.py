"""The little that the exact searches and the checker of proofs ask of a graph, and two that offer no more."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Protocol

import numpy as np

from bigswitch.model.graph import MARGIN, Floats, Rows, Stays
from bigswitch.support.limits import ENDLESS
from bigswitch.support.operating_system import mapped_array

RUN = 1 << 18  # switches at a time
LIFT = 2.001 * MARGIN  # the searches and the checker give one margin back


class StreamedGraph(Protocol):
    """`WholeGraph` describes these members."""

    @property
    def modes(self) -> int: ...

    @property
    def switches(self) -> int: ...

    @property
    def largest_weight(self) -> float: ...

    @property
    def endless(self) -> bool: ...

    @property
    def cached_bytes(self) -> int: ...

    def all_stays(self, stop: int) -> Stays: ...

    def parts(self, stop: int, count: int) -> list[tuple[int, int]]: ...

    def rows(self, start: int, stop: int, memory: int) -> Iterator[Rows]: ...

    def all_rows(self) -> Rows: ...

    def cached(self, memory: float = math.inf) -> "StreamedGraph": ...


class ArrayGraph:
    """A graph in arrays. A row may be in any order, and name a target twice."""

    cached_bytes = 0

    def __init__(self, stays: Stays, rows: Rows) -> None:
        self._stays, self._rows = stays, rows
        self.modes, self.switches = len(stays.weight), len(rows.targets)
        self.endless = bool(stays.longest.max(initial=0) == ENDLESS)
        extremes = [(weights.max(initial=0), -weights.min(initial=0)) for weights in (stays.weight, rows.weights)]
        self.largest_weight = float(np.max(extremes))

    def all_stays(self, stop: int) -> Stays:
        return self._stays.part(slice(stop))

    def parts(self, stop: int, count: int) -> list[tuple[int, int]]:
        count = max(1, min(count, stop, int(self._rows.indptr[stop]) // RUN))
        return list(pairwise(stop * part // count for part in range(count + 1)))

    def rows(self, start: int, stop: int, memory: int) -> Iterator[Rows]:
        _, indptr, targets, weights = self._rows
        while start < stop:
            end = min(max(int(np.searchsorted(indptr, indptr[start] + RUN, "right")) - 1, start + 1), stop)
            cut = slice(indptr[start], indptr[end])
            yield Rows(start, indptr[start : end + 1] - indptr[start], targets[cut], weights[cut])
            start = end

    def all_rows(self) -> Rows:
        return self._rows

    def cached(self, memory: float = math.inf) -> "ArrayGraph":
        return self


@dataclass(frozen=True)
class NegatedGraph:
    """A graph with every weight raised by the margin and then negated, so that its best cycle is the worst.

    Potentials prove only "at most", and a cycle of weight 0 is not stable. So the raising comes first.
    """

    graph: StreamedGraph

    @property
    def modes(self) -> int:
        return self.graph.modes

    @property
    def switches(self) -> int:
        return self.graph.switches

    @property
    def largest_weight(self) -> float:
        return self.graph.largest_weight * (1 + LIFT)

    @property
    def endless(self) -> bool:
        return self.graph.endless

    @property
    def cached_bytes(self) -> int:
        return self.graph.cached_bytes + 8 * self.switches

    def all_stays(self, stop: int) -> Stays:
        stays = self.graph.all_stays(stop)
        return stays._replace(weight=_turned(stays.weight))

    def parts(self, stop: int, count: int) -> list[tuple[int, int]]:
        return self.graph.parts(stop, count)

    def rows(self, start: int, stop: int, memory: int) -> Iterator[Rows]:
        return (rows._replace(weights=_turned(rows.weights)) for rows in self.graph.rows(start, stop, memory))

    def all_rows(self) -> Rows:
        return self.cached().all_rows()

    def cached(self, memory: float = math.inf) -> ArrayGraph:
        rows = self.graph.cached(memory).all_rows()
        weights = np.empty(self.switches) if self.cached_bytes <= memory else mapped_array(self.switches, float)
        for at in range(0, self.switches, RUN):
            weights[at : at + RUN] = _turned(rows.weights[at : at + RUN])
        return ArrayGraph(self.all_stays(self.modes), rows._replace(weights=weights))


def _turned(weights: Floats) -> Floats:
    turned = np.abs(weights)
    turned *= -LIFT
    turned -= weights
    return turned
