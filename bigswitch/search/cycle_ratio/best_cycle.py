"""The best cycle so far, and two cheap ways to guess a better one from labels.

In a random graph, taking each mode's best switch closes a cycle after about √N steps. Near the
optimum that cycle is a good one. A wrong guess costs nothing but its time.
"""

from typing import NamedTuple

import numpy as np

from bigswitch.model.graph import MARGIN, Floats, Ints, Rows
from bigswitch.search.cycle_ratio.edge_costs import Stays, best_dwell, error, stay_cost
from bigswitch.support.kernels import inner, kernel

# The places in `Best.rates`.
REACHED = 0  # the gamma per step of the cycle; without one, the rate to beat
AIM = 1  # the rate in the costs. It is REACHED, but for a probe below that
TIMED_AT = 2  # the rate against which the cycle's dwells are the best

STARTS = 1024  # of `follow_back`


class Best(NamedTuple):
    """In arrays, so that kernels can change it."""

    rates: Floats
    length: Ints  # one number; 0 while there is no cycle
    modes: Ints
    first_will_do: bool


@inner
def propose(best: Best, stays: Stays, cycle: Ints, via: Floats) -> bool:
    """Keep the cycle if it is better. For each of its modes, `via` holds a weight of one switch."""
    rates, improved = best.rates, False
    while not (improved and best.first_will_do):
        rate = _gamma_per_step(stays, cycle, via, rates[REACHED])
        if not rate < rates[REACHED]:
            break
        rates[TIMED_AT] = rates[REACHED]
        rates[REACHED] = rate
        improved = True
    if improved:
        rates[AIM] = min(rates[AIM], rates[REACHED])
        best.length[0] = len(cycle)
        for k in range(len(cycle)):
            best.modes[k] = cycle[k]
    return improved


@inner
def _gamma_per_step(stays: Stays, cycle: Ints, via: Floats, rate: float) -> float:
    """With the dwells that do best against `rate`; never below what the checker will compute.

    A gamma that is negative only within the margin counts as 0, or it could hide a contractive cycle.
    """
    gamma = lost = size = period = 0.0
    for mode in cycle:
        dwell = best_dwell(stays, mode, rate)
        period += dwell
        for term in (dwell * stays.weight[mode], via[mode]):
            total = gamma + term
            lost += error(gamma, term, total)
            size += abs(term)
            gamma = total
    gamma += lost
    if stays.margin and -MARGIN * size <= gamma <= 0:
        return 0.0
    return (gamma + 1e-15 * abs(gamma) + 1e-22 * size) / period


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


@kernel
def follow_back(
    rows: Rows, stays: Stays, best: Best, label: Floats, offer: Floats, before: Ints, path: Ints, via: Floats
) -> None:
    """The same with the best switch into each mode, which suits labels that `forest` has lowered.

    The last four arrays are scratch.
    """
    _, indptr, targets, weights = rows
    offer[:] = np.inf
    before[:] = -1
    for i in range(len(label)):
        own = label[i] + stay_cost(stays, i, best.rates[AIM])
        for at in range(indptr[i], indptr[i + 1] if stays.weight[i] < np.inf else 0):
            j = targets[at]
            if own + weights[at] < offer[j]:
                offer[j], before[j], via[j] = own + weights[at], i, weights[at]
    for start in range(0, len(label), 1 + len(label) // STARTS):
        i, head = start, len(path)
        while before[i] >= 0:
            head -= 1
            path[head] = i
            i = before[i]
            before[path[head]] = -1
        for end in range(head, len(path)):
            if path[end] == i:
                propose(best, stays, path[head : end + 1], via)
