"""Bellman-Ford with a queue and Tarjan's subtree disassembly, lowering the rate at each cycle.

Relaxing the switch i -> j lowers p(j) to p(i) + cost(i, j), and hangs j under i in a forest. What
hung under j is about to fall as well, so it is cut loose, and its turn in the queue is put off. That
keeps long chains near linear time in any numbering, and shows a cycle the moment that it closes: i
is among those cut loose (Cherkassky and Goldberg, 1999). A lower rate makes every switch dearer, so
the search simply goes on from the labels that it has.

Sums are rounded in a chosen direction. Rounded DOWN, final labels satisfy every inequality exactly,
but a cycle can seem negative when it is not. Rounded UP, every cycle found is negative.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bigswitch.model.graph import Floats, Ints, Rows
from bigswitch.search.cycle_ratio.parametric_costs import (
    AIM,
    Best,
    Frozen,
    Index,
    Stays,
    add,
    cost,
    propose,
    reduced,
    stay_cost,
)
from bigswitch.support.kernels import inner, kernel, prefetch

# The states of a mode. In all but the first, one of its switches may be violated.
SETTLED = 0
WAITING = 1  # outside the queue
QUEUED = 2
PUT_OFF = 3  # in the queue, but to be passed over
UNDER_FLOOR = 4  # the switches that the selection left out must be read

NEXT, BEFORE, DEPTH, PARENT = range(4)  # the columns of `links`
HEAD, COUNT, TURNS = range(3)  # the places in `counters`
GOING, FOUND, NOISE = range(3)  # how a call ends


class Forest(NamedTuple):
    label: Floats
    floor: Floats  # empty if no switch is left out
    state: NDArray[np.uint8]
    links: Ints  # each tree is a circular list in preorder; depth 0 is outside all trees
    via: Floats  # the weight of the switch from the parent
    queue: Ints  # circular
    counters: Ints
    path: Ints  # room for a cycle


@kernel
def scan(
    forest: Forest,
    rows: Rows,
    stays: Stays,
    best: Best,
    frozen: Frozen | None,
    toward: float,
    listed: Ints,
    turns: int,
) -> int:
    """Scan the `listed` modes, whose whole rows these are; or else `turns` modes from the queue."""
    label, floor, state, queue, counters = forest.label, forest.floor, forest.state, forest.queue, forest.counters
    for turn in range(len(listed) or turns):
        if len(listed):
            i = listed[turn]
            floor[i] = label[i]
            if state[i] == UNDER_FLOOR:
                state[i] = SETTLED
        elif counters[COUNT]:
            _fetch_ahead(forest, rows, stays)
            i = queue[counters[HEAD]]
            counters[HEAD] = _wrapped(counters[HEAD] + 1, len(queue))
            counters[COUNT] -= 1
            counters[TURNS] += 1
            if state[i] == PUT_OFF:
                state[i] = WAITING
                continue
            state[i] = UNDER_FLOOR if len(floor) and label[i] < floor[i] else SETTLED
        else:
            break
        outcome = _relax_row(forest, rows, stays, best, frozen, toward, i)
        if outcome != GOING:
            return outcome
    return GOING


@inner
def _relax_row(
    forest: Forest, rows: Rows, stays: Stays, best: Best, frozen: Frozen | None, toward: float, i: Index
) -> int:
    label = forest.label
    own, stay = label[i], stay_cost(stays, i, best.rates[AIM])
    row = int(i) - rows.first
    at, stop = int(rows.indptr[row]), int(rows.indptr[row + 1])
    while at < stop:
        j, weight = rows.targets[at], rows.weights[at]
        price = reduced(cost(stay, weight, stays.margin), frozen, i, j, toward)
        if own + price <= label[j] and add(own, price, toward) < label[j]:
            forest.via[j] = weight
            if _cut_loose(forest, j, i):
                outcome = _close(forest, stays, best, frozen, toward, i, j)
                if outcome != GOING:
                    return outcome
                stay = stay_cost(stays, i, best.rates[AIM])
                continue  # with this switch again, at the new rate
            label[j] = add(own, price, toward)
            _hang(forest, j, i)
        at += 1
    return GOING


@inner
def _cut_loose(forest: Forest, j: Index, i: Index) -> bool:
    """Take j and all under it out of the forest. Returns whether i is among them."""
    links, state = forest.links, forest.state
    depth, met = links[j, DEPTH], False
    if depth:
        mode = links[j, NEXT]
        while links[mode, DEPTH] > depth:
            met |= mode == i
            links[mode, DEPTH] = 0
            if state[mode] == QUEUED:
                state[mode] = PUT_OFF
            mode = links[mode, NEXT]
        before = links[j, BEFORE]
        links[before, NEXT] = mode
        links[mode, BEFORE] = before
        links[j, DEPTH] = 0
    return met


@inner
def _hang(forest: Forest, j: Index, i: Index) -> None:
    """Make j the first child of i, and queue it."""
    links, state, counters = forest.links, forest.state, forest.counters
    if not links[i, DEPTH]:
        links[i, NEXT] = links[i, BEFORE] = i
        links[i, DEPTH] = 1
    following = links[i, NEXT]
    links[j, NEXT] = following
    links[j, BEFORE] = links[j, PARENT] = i
    links[j, DEPTH] = links[i, DEPTH] + 1
    links[i, NEXT] = links[following, BEFORE] = j
    if state[j] != QUEUED and state[j] != PUT_OFF:
        forest.queue[_wrapped(counters[HEAD] + counters[COUNT], len(forest.queue))] = j
        counters[COUNT] += 1
    state[j] = QUEUED


@inner
def _close(forest: Forest, stays: Stays, best: Best, frozen: Frozen | None, toward: float, i: Index, j: Index) -> int:
    """Propose the cycle that the switch from i closes at its ancestor j.

    One that is no better has usually formed at an earlier rate. If its links are all still tight,
    it is the noise of rounding.
    """
    label, via, path = forest.label, forest.via, forest.path
    head, mode, tight = len(path) - 1, i, True
    while mode != j:
        parent = forest.links[mode, PARENT]
        price = cost(stay_cost(stays, parent, best.rates[AIM]), via[mode], stays.margin)
        tight &= add(label[parent], reduced(price, frozen, parent, mode, toward), toward) <= label[mode]
        path[head] = mode
        head -= 1
        mode = parent
    path[head] = j
    if propose(best, stays, path[head:], via):
        return FOUND if best.first_will_do else GOING
    return NOISE if tight else GOING


@inner
def _fetch_ahead(forest: Forest, rows: Rows, stays: Stays) -> None:
    """Ask for what coming turns will read, in three stages. Without this, most time goes in waiting."""
    head, queue = forest.counters[HEAD], forest.queue
    ahead = min(12, forest.counters[COUNT] - 1, len(queue) - 1 - head)
    far, near, soon = queue[head + ahead], queue[head + ahead // 2], queue[head + ahead // 4]
    prefetch(rows.indptr, far)
    prefetch(stays.weight, far)
    prefetch(forest.label, far)
    prefetch(forest.floor, far)
    prefetch(forest.links, far)
    prefetch(rows.targets, rows.indptr[near])
    prefetch(rows.weights, rows.indptr[near])
    prefetch(rows.weights, rows.indptr[near + 1] - 1)
    for at in range(rows.indptr[soon], min(rows.indptr[soon + 1], rows.indptr[soon] + 16)):
        prefetch(forest.label, rows.targets[at])
        prefetch(forest.links, rows.targets[at])


@inner
def _wrapped(place: int, size: int) -> int:
    return place if place < size else place - size
