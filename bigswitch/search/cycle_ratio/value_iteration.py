"""Value iteration on all cores: it brings the labels near potentials, and the rate near the optimum.

A pass raises each p(i) to the greatest p(j) - cost(i, j). It reads only the labels of the pass
before, so threads cannot change its outcome. Between passes, the best switches from the labels that
rose furthest lead to cycles, and those lower the rate.

Nothing here needs to be exact, or to finish: `forest` does the rest, from any labels.
"""

from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise

import numpy as np

from bigswitch.model.graph import Flags, Floats, Ints, Rows
from bigswitch.search.cycle_ratio.parametric_costs import AIM, FAR, RAISE, Best, Stays, demand, propose, stay_cost
from bigswitch.support import progress
from bigswitch.support.kernels import inner, kernel, prefetch
from bigswitch.support.parallel import cores

BLOCKS = 16  # of modes. Each names one start for `follow`, so their number must not depend on threads
CHUNK = 1024  # modes that stay in the nearest cache from one loop to the next
AHEAD = np.uint64(96)  # switches by which the fetching of labels runs ahead
SMALL = 1 << 15  # modes that are not worth threads


def iterate(rows: Rows, stays: Stays, best: Best, label: Floats, violated: Flags, most: int, few: float) -> int:
    """Raise `label` by up to `most` passes, until `few` rows are violated. Flags and counts those."""
    size = len(label)
    threads = min(cores(), BLOCKS) if size > SMALL else 1
    ours, *theirs = pairwise(BLOCKS * thread // threads for thread in range(threads + 1))
    leaders = np.arange(BLOCKS) * size // BLOCKS
    place, path = np.zeros(size, rows.targets.dtype), np.empty(size, rows.targets.dtype)
    old, new, count = label, np.empty(size), size
    next_look = 0
    with ThreadPoolExecutor(threads) as pool, progress.task("Relaxing") as advance:
        for turn in range(most):
            if turn:
                old, new = new, old
            if turn >= next_look:  # long ways are followed less often, or they would take most of the time
                next_look = turn + 16 * follow(rows, stays, best, old, leaders, place, path, new) // max(size, SMALL)
            if best.first_will_do and best.length[0]:
                break
            arguments = rows, stays, best.rates[AIM], old, new, violated, leaders
            others = [pool.submit(_raise_labels, *arguments, *blocks) for blocks in theirs]
            count = _raise_labels(*arguments, *ours) + sum(other.result() for other in others)
            advance(1)
            if count <= few:
                break
    label[:] = old  # the flags belong to these, not to the last ones
    return count


@kernel
def _raise_labels(
    rows: Rows,
    stays: Stays,
    rate: float,
    old: Floats,
    new: Floats,
    violated: Flags,
    leaders: Ints,
    first_block: int,
    stop_block: int,
) -> int:
    """One pass over some blocks. Counts the violated rows, and names the worst of each block.

    The work is split in three loops, because the shorter a loop is, the more of its loads overlap.
    """
    count = 0
    for block in range(first_block, stop_block):
        furthest = 0.0
        leaders[block] = -1
        end = len(old) * (block + 1) // BLOCKS
        for first in range(len(old) * block // BLOCKS, end, CHUNK):
            start, stop = np.uint64(first), np.uint64(min(first + CHUNK, end))
            for i in range(start, stop):
                new[i] = _greatest_demand(rows, old, np.uint64(i))
            for i in range(start, stop):
                stay = stay_cost(stays, i, rate)
                needed = new[i] - stay + 1e-15 * (abs(new[i]) + abs(stay))  # more than its rounding
                new[i] = max(old[i], needed)
                violated[i] = needed > old[i]
                count += needed > old[i]
            for i in range(start, stop):
                if new[i] - old[i] > furthest:
                    furthest = new[i] - old[i]
                    leaders[block] = i
    return count


@inner
def _greatest_demand(rows: Rows, label: Floats, i: np.uint64) -> float:
    _, indptr, targets, weights = rows
    start, stop = np.uint64(indptr[i]), np.uint64(indptr[i + np.uint64(1)])
    greatest = -FAR
    if stop + AHEAD >= np.uint64(len(targets)):
        for at in range(start, stop):
            greatest = max(greatest, demand(label[np.uint64(targets[at])], weights[at], RAISE))
        return greatest
    while start < stop:  # four at a time, and nothing for those past the end: short rows then take no branch
        for at in range(start, start + np.uint64(4)):
            prefetch(label, targets[at + AHEAD - np.uint64(4)])
            asked = demand(label[np.uint64(targets[at])], weights[at], RAISE)
            greatest = max(greatest, asked if at < stop else -FAR)
        start += np.uint64(4)
    return greatest


@kernel
def follow(
    rows: Rows, stays: Stays, best: Best, label: Floats, starts: Ints, place: Ints, path: Ints, via: Floats
) -> int:
    """Take the best switch out of each mode, from each of `starts`, and propose the cycles. Counts the steps.

    The last three arrays are scratch. `place` must be all 0, and is left so.
    """
    _, indptr, targets, weights = rows
    length = 0
    for i in starts:
        begun = length
        while i >= 0 and not place[i] and stays.weight[i] < np.inf:
            path[length] = i
            length += 1
            place[i] = length
            least, following = np.inf, -1
            for at in range(indptr[i], indptr[i + 1]):
                if weights[at] - label[targets[at]] < least:
                    least = weights[at] - label[targets[at]]
                    following, via[i] = targets[at], weights[at]
            i = following
        if i >= 0 and place[i] > begun:
            propose(best, stays, path[place[i] - 1 : length], via)
    for i in path[:length]:
        place[i] = 0
    return length
