"""A sweep of the store that keeps a few switches of each mode: those of least slack.

The slack of a switch is p(i) + cost(i, j) - p(j). While labels and the rate only fall, it shrinks
only by the fall of p(i). So one number for each row, its *floor*, tells down to which label the
switches that were left out can be ignored.
"""

from concurrent.futures import Executor
from typing import Any, NamedTuple

import numpy as np

from bigswitch.model.graph import Flags, Floats, Ints, Rows
from bigswitch.model.streamed import StreamedGraph
from bigswitch.search.cycle_ratio.parametric_costs import FAR, Stays, demand, stay_cost
from bigswitch.support import progress
from bigswitch.support.kernels import inner, kernel
from bigswitch.support.parallel import PARTS, cores, sent_once, spread

WIDTH = 4  # `_select` is unrolled for it
SLOT = np.uint64(2**32 - 1)  # the bits of a key that hold a place in the row


class Selection(NamedTuple):
    """A spare place holds a switch from the mode to itself, of weight inf."""

    targets: Ints  # (modes, WIDTH)
    weights: Floats
    floor: Floats
    violated: Flags  # whether a slack of the row may be negative

    @staticmethod
    def empty(graph: StreamedGraph, modes: int) -> "Selection":
        targets = np.empty((modes, WIDTH), index_type(graph))
        return Selection(targets, np.empty((modes, WIDTH)), np.empty(modes), np.empty(modes, bool))

    def part(self, cut: slice) -> "Selection":
        return Selection(self.targets[cut], self.weights[cut], self.floor[cut], self.violated[cut])

    def rows(self) -> Rows:
        indptr = np.arange(0, self.targets.size + 1, WIDTH)
        return Rows(0, indptr, self.targets.ravel(), self.weights.ravel())


def index_type(graph: StreamedGraph) -> type[Any]:
    return np.int32 if graph.modes < 2**31 else np.int64


def sweep(
    graph: StreamedGraph,
    stays: Stays,
    rate: float,
    label: Floats,
    out: Selection,
    memory: int,
    executor: Executor | None,
) -> None:
    """Choose among the switches between the modes that have a label."""
    parts = [slice(*part) for part in graph.parts(len(label), PARTS)]

    def task(part: slice) -> tuple[Any, ...]:
        limits = stays.limits[part] if len(stays.limits) > 1 else stays.limits
        in_place = None if executor else out.part(part)
        own = Stays(stays.weight[part], limits, stays.margin)
        return graph, part.start, own, rate, label, in_place, memory // (4 * cores())

    with sent_once(executor, label), progress.task("Sweeping the switches", len(parts)) as advance:
        for part, chosen in zip(parts, spread(_sweep_part, map(task, parts), executor), strict=True):
            if executor:
                for array, values in zip(out, chosen, strict=True):
                    array[part] = values
            advance(1)


def _sweep_part(
    graph: StreamedGraph, start: int, stays: Stays, rate: float, label: Floats, out: Selection | None, memory: int
) -> Selection:
    """It may run in another process, which reads its own rows."""
    out = out or Selection.empty(graph, len(stays.weight))
    for rows in graph.rows(start, start + len(stays.weight), memory):
        _select(rows, start, stays, rate, label, np.empty(len(rows.targets)), out)
    return out


@kernel
def _select(rows: Rows, start: int, stays: Stays, rate: float, label: Floats, demands: Floats, out: Selection) -> None:
    """`stays` and `out` begin at the mode `start`.

    Which slack is least cannot be predicted, so nothing branches on it: a slack, with its place in
    the row as its last bits, passes through a chain of min and max.
    """
    first, indptr, targets, weights = rows
    for at in range(len(targets)):  # a loop of its own, so that these loads overlap
        j = np.uint64(targets[at])
        demands[at] = demand(label[j], weights[at], stays.margin) if j < np.uint64(len(label)) else -FAR
    for row in range(len(indptr) - 1):
        i = first + row
        here = np.uint64(i - start)
        own, stay = label[i], stay_cost(stays, here, rate)
        begin = np.uint64(indptr[row])
        a = b = c = d = e = 4 * FAR
        for at in range(begin, np.uint64(indptr[row + 1])):
            slack = np.float64(own + stay - demands[at])
            key: float = np.uint64(slack.view(np.uint64) & ~SLOT | np.uint64(at - begin)).view(np.float64)
            a, key = min(a, key), max(a, key)
            b, key = min(b, key), max(b, key)
            c, key = min(c, key), max(c, key)
            d, key = min(d, key), max(d, key)
            e = min(e, key)
        for place, key in enumerate((a, b, c, d)):
            slot = begin + (np.float64(key).view(np.uint64) & SLOT)
            out.targets[here, place] = targets[slot] if key < FAR / 2 else i
            out.weights[here, place] = weights[slot] if key < FAR / 2 else np.inf
        rounding = 4e-16 * (abs(own) + abs(stay))
        out.violated[here] = _slack(a) < rounding
        out.floor[here] = own - (_slack(e) - 2 * rounding) if _slack(e) >= rounding else np.inf


@inner
def _slack(key: float) -> float:
    """The slack in a key, or a little nearer to 0."""
    bits = np.uint64(np.float64(key).view(np.uint64) & ~SLOT)
    return float(bits.view(np.float64)) * (1 - 1e-9)
