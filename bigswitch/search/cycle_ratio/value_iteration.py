"""Value iteration on all cores, which brings the labels near potentials and the rate near the minimum.

A pass raises each p(i) to the greatest p(j) - cost(i, j) over its switches. It reads only the labels
of the pass before (a Jacobi iteration), so the number of threads cannot change its outcome.

Between passes, the labels give a policy, as in Howard's method: the best switch out of each mode.
The cycles of that policy lower the rate. Unlike Howard's method, this follows the policy from only
a few modes. In a random graph such a path closes after about √N steps, and near the optimum its
cycle is a good one. A poor cycle costs nothing but its time.

Nothing here needs to be exact, or to converge: Bellman-Ford does the rest, from any labels.
"""

from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise

import numpy as np

from bigswitch.model.graph import Flags, Floats, Ints, Rows
from bigswitch.search.cycle_ratio import parametric_costs as costs
from bigswitch.search.cycle_ratio.parametric_costs import HUGE, SEARCH_MARGIN, TRIAL_RATE, BestCycle, StayTable
from bigswitch.support import progress
from bigswitch.support.kernels import inner, kernel, prefetch
from bigswitch.support.parallel import cores

BLOCKS = 16  # of modes. More allow more threads, but each starts a path, so the number must not depend on threads
CHUNK = 1024  # modes. More make longer loops, until they no longer stay in the L1 cache from one loop to the next
PREFETCH_AHEAD = np.uint64(96)  # switches. More hide more latency, until labels are evicted before their use
FEW_MODES = 1 << 15  # up to here, threads cost more than they save
PATH_STARTS = 1024  # in `follow_predecessors`. More find more cycles, and take longer


def iterate(
    rows: Rows, stays: StayTable, best: BestCycle, label: Floats, violated: Flags, max_passes: int, tolerated: float
) -> int:
    """Raise `label` in place, until at most `tolerated` rows have a violated switch or `max_passes` are done.

    It flags those rows in `violated`, and returns their number. The cycles that it finds go to `best`.
    """
    size = len(label)
    threads = min(cores(), BLOCKS) if size > FEW_MODES else 1
    own_blocks, *other_blocks = pairwise(BLOCKS * thread // threads for thread in range(threads + 1))
    starts = np.arange(BLOCKS) * size // BLOCKS
    position, path = np.zeros(size, rows.targets.dtype), np.empty(size, rows.targets.dtype)
    old, new = label, np.empty(size)
    count, next_follow = size, 0
    with ThreadPoolExecutor(threads) as pool, progress.task("Relaxing") as advance:
        for done in range(max_passes):
            if done:
                old, new = new, old
            if done >= next_follow:  # long paths are followed less often, or they would take most of the time
                steps = _follow_successors(rows, stays, best, old, starts, position, path, new)
                next_follow = done + 16 * steps // max(size, FEW_MODES)  # as if a step cost as much as 16 rows
            if best.ends_search():
                break
            arguments = rows, stays, best.rates[TRIAL_RATE], old, new, violated, starts
            others = [pool.submit(_raise_labels, *arguments, *blocks) for blocks in other_blocks]
            count = _raise_labels(*arguments, *own_blocks) + sum(other.result() for other in others)
            advance(1)
            if count <= tolerated:
                break
    label[:] = old  # `violated` describes these labels, not the new ones
    return count


@kernel
def _raise_labels(
    rows: Rows,
    stays: StayTable,
    rate: float,
    old: Floats,
    new: Floats,
    violated: Flags,
    most_raised: Ints,
    first_block: int,
    stop_block: int,
) -> int:
    """One pass over a range of blocks, from the `old` labels to the `new`. Returns the number of violated rows.

    `most_raised` gets the mode of each block whose label rose furthest, or -1. The work is split in
    three loops, because the shorter a loop is, the more of its loads overlap.
    """
    count = 0
    for block in range(first_block, stop_block):
        largest_rise = 0.0
        most_raised[block] = -1
        end = len(old) * (block + 1) // BLOCKS
        for first in range(len(old) * block // BLOCKS, end, CHUNK):
            start, stop = np.uint64(first), np.uint64(min(first + CHUNK, end))
            for i in range(start, stop):
                new[i] = _greatest_required_label(rows, old, np.uint64(i))
            for i in range(start, stop):
                stay = costs.stay_cost(stays, i, rate)
                needed = new[i] - stay + 1e-15 * (abs(new[i]) + abs(stay))  # raised by more than its rounding
                new[i] = max(old[i], needed)
                violated[i] = needed > old[i]
                count += needed > old[i]
            for i in range(start, stop):
                if new[i] - old[i] > largest_rise:
                    largest_rise = new[i] - old[i]
                    most_raised[block] = i
    return count


@inner
def _greatest_required_label(rows: Rows, label: Floats, i: np.uint64) -> float:
    """The least p(i) + stay cost at which no switch out of mode i is violated.

    It takes four switches at a time and masks those past the end of the row, so short rows need no
    branch. That reads beyond the row, so the last rows of the arrays take a plain loop.
    """
    _, indptr, targets, weights = rows
    start, stop = np.uint64(indptr[i]), np.uint64(indptr[i + np.uint64(1)])
    greatest = -HUGE
    if stop + PREFETCH_AHEAD >= np.uint64(len(targets)):
        for at in range(start, stop):
            greatest = max(greatest, costs.required_label(label[np.uint64(targets[at])], weights[at], SEARCH_MARGIN))
        return greatest
    while start < stop:
        for at in range(start, start + np.uint64(4)):
            prefetch(label, targets[at + PREFETCH_AHEAD - np.uint64(4)])
            required = costs.required_label(label[np.uint64(targets[at])], weights[at], SEARCH_MARGIN)
            greatest = max(greatest, required if at < stop else -HUGE)
        start += np.uint64(4)
    return greatest


@kernel
def _follow_successors(
    rows: Rows,
    stays: StayTable,
    best: BestCycle,
    label: Floats,
    starts: Ints,
    position: Ints,
    path: Ints,
    taken: Floats,
) -> int:
    """Follow the best switch out of each mode, from each of `starts`, and offer the cycles to `best`.

    Returns the number of steps. The last three arrays are scratch space: the position of each mode
    on the path, counted from 1; the path; and the weight of the switch taken from each mode.
    `position` must be all 0, and is left so.
    """
    _, indptr, targets, weights = rows
    length = 0
    for i in starts:
        earlier_steps = length
        while i >= 0 and not position[i] and stays.weight[i] < np.inf:
            path[length] = i
            length += 1
            position[i] = length
            least, successor = np.inf, -1
            for at in range(indptr[i], indptr[i + 1]):
                if weights[at] - label[targets[at]] < least:
                    least = weights[at] - label[targets[at]]
                    successor, taken[i] = targets[at], weights[at]
            i = successor
        if i >= 0 and position[i] > earlier_steps:  # it met itself, and not the path of an earlier start
            costs.update_best(best, stays, path[position[i] - 1 : length], taken)
    for i in path[:length]:
        position[i] = 0
    return length


@kernel
def follow_predecessors(
    rows: Rows, stays: StayTable, best: BestCycle, label: Floats, least: Floats, parent: Ints, path: Ints, taken: Floats
) -> None:
    """Follow the best switch into each mode backwards, and offer the cycles to `best`.

    This direction suits labels that Bellman-Ford has lowered. The last four arrays are scratch
    space: for each mode j, the least p(i) + cost(i, j) and the i that gives it; the path; and the
    weight of each switch i -> j.
    """
    _, indptr, targets, weights = rows
    least[:] = np.inf
    parent[:] = -1
    for i in range(len(label)):
        after_stay = label[i] + costs.stay_cost(stays, i, best.rates[TRIAL_RATE])
        for at in range(indptr[i], indptr[i + 1] if stays.weight[i] < np.inf else 0):
            j = targets[at]
            if after_stay + weights[at] < least[j]:
                least[j], parent[j], taken[j] = after_stay + weights[at], i, weights[at]
    for start in range(0, len(label), 1 + len(label) // PATH_STARTS):
        i, head = start, len(path)
        while parent[i] >= 0:
            head -= 1
            path[head] = i
            i = parent[i]
            parent[path[head]] = -1  # so that no mode is followed twice
        for end in range(head, len(path)):
            if path[end] == i:
                costs.update_best(best, stays, path[head : end + 1], taken)
