"""The checker of vertex potentials: one pass over all edges, in exact arithmetic where rounding could decide.

Raise every weight by MARGIN of its size. Let cost(i, j) be w(i, j) plus the least value of
dwell * (w(i) - rate) over the dwell times of i. Potentials p are feasible if every reduced cost
cost(i, j) + p(i) - p(j) is at least 0. Around a cycle they cancel, so then every cycle has

    gamma >= rate * period - MARGIN * (the sum of the sizes of its terms).

For rate >= 0, that says that no cycle is contractive.

Whole numbers need no margin. Where the rate is 0 and every cost is a whole number that doubles hold
exactly, the same inequalities without the margin prove gamma >= 0.
"""

from concurrent.futures import Executor

import numpy as np

from bigswitch.model.graph import EXACT, MARGIN, Floats, Ints, Stays, StreamedGraph
from bigswitch.support import progress
from bigswitch.support.kernels import inner, kernel, prefetch
from bigswitch.support.limits import ENDLESS
from bigswitch.support.parallel import PARTS, sent_once, spread

ROUNDING = 1e-15  # this share of each term exceeds all its roundings. It is taken off, so a cost is never too high
AHEAD = np.uint64(64)  # potentials are prefetched this many edges ahead, to hide the latency of memory


def violation(
    graph: StreamedGraph, rate: float, p: Floats, memory: int, executor: Executor | None, whole: bool = False
) -> list[int] | None:
    """Find where the potentials `p` fail, or return None if they are feasible.

    The result is the two ends of an edge, or one mode if staying in it for ever beats the rate.
    With `whole`, there is no margin, and a weight fails unless it is a whole number. The rate must then be 0.
    """
    stays = graph.all_stays(graph.modes)
    parts = graph.parts(graph.modes, PARTS)
    tasks = [(graph, start, stays.part(slice(start, stop)), rate, p, memory, whole) for start, stop in parts]
    with sent_once(executor, p), progress.task("Checking the proof", len(tasks)) as advance:
        for found in spread(_violation_in_part, tasks, executor):
            if found:
                return found
            advance(1)
    return None


def _violation_in_part(
    graph: StreamedGraph, start: int, stays: Stays, rate: float, p: Floats, memory: int, whole: bool
) -> list[int] | None:
    """`violation` for the modes from `start` on whose `stays` are given. It may run in another process."""
    weight, shortest, longest = stays
    margin = 0.0 if whole else MARGIN - ROUNDING
    stay = weight + margin * np.abs(weight) - rate - ROUNDING * abs(rate)
    unbounded_below = (stay < 0) & (longest == ENDLESS) & (p[0, start : start + len(stay)] != np.inf)
    if unbounded_below.any():
        return [start + int(unbounded_below.argmax())]
    stay *= np.where(stay < 0, longest, shortest)
    if whole:
        stay[weight != np.rint(weight)] = np.inf  # which the kernel finds too large to be exact
    terms = np.empty(1 + 2 * len(p))
    for rows in graph.rows(start, start + len(stay), memory):
        i, j = _first_violation(*rows, stay[rows.first - start :], p, margin, terms)
        if i >= 0:
            return [i, j]
    return None


@kernel
def _first_violation(
    first: int, indptr: Ints, targets: Ints, weights: Floats, stay: Floats, p: Floats, margin: float, terms: Floats
) -> tuple[int, int]:
    """The ends of the first edge in these rows with a negative reduced cost, or (-1, -1).

    `stay` is the cost of the best stay in each row's mode. A potential of inf marks a mode that is
    out of reach, to which no edge may lead. `terms` is room for a cost and two potentials of each level.
    """
    top = p[0]
    for row in range(len(indptr) - 1):
        i = first + row
        if top[i] == np.inf:
            continue
        for at in range(np.uint64(indptr[row]), np.uint64(indptr[row + 1])):  # unsigned indices are quicker
            prefetch(top, targets[min(at + AHEAD, np.uint64(len(targets) - 1))])
            j = np.uint64(targets[at])
            weight = weights[at]
            if not margin and (weight != np.rint(weight) or abs(stay[row]) + abs(weight) >= EXACT):
                return i, int(targets[at])
            cost = stay[row] + (weight + margin * abs(weight))
            if len(p) == 1 and cost + top[i] > top[j]:  # rounding is monotone, so this holds exactly as well
                continue
            terms[0] = cost
            for level in range(len(p)):
                terms[1 + 2 * level], terms[2 + 2 * level] = p[level, i], -p[level, j]
            if top[j] == np.inf or _sum_is_negative(terms):
                return i, int(targets[at])
    return -1, -1


@inner
def _sum_is_negative(terms: Floats) -> bool:
    """Whether the exact sum is negative. This overwrites `terms`.

    Error-free additions turn the terms into an expansion whose parts do not overlap. Its largest
    part that is not 0 then has the sign of the sum (Shewchuk, 1997).
    """
    for k in range(1, len(terms)):
        for lower in range(k):
            total = terms[k] + terms[lower]
            taken = total - terms[k]
            terms[lower] = (terms[k] - (total - taken)) + (terms[lower] - taken)
            terms[k] = total
    for k in range(len(terms) - 1, -1, -1):
        if terms[k] != 0:
            return not terms[k] > 0
    return False
