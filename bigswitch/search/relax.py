"""The kernels of the exact searches: choose each mode's most promising switches, and relax those in memory.

A mode's label is the cost of some walk out of it. Relaxing the switch i -> j lowers label(i) to cost(i, j) + label(j).
When no switch can be relaxed the labels, negated, are potentials. `relax` is Bellman-Ford in first-in first-out
order with Tarjan's subtree disassembly (Cherkassky and Goldberg, 1999): a cycle shows the moment that it closes.

Sums are rounded in a chosen direction. Rounded DOWN, final labels satisfy every inequality exactly, but a cycle can
seem negative when it is not. Rounded UP, every cycle found is negative. `frozen` holds labels from earlier runs,
which are taken off the costs exactly; `labelling` says when that is needed.
"""

import numpy as np
from numpy.typing import NDArray

from bigswitch.graph import MARGIN, Floats, Ints
from bigswitch.parallel import kernel

SHAVE = 4e-15  # our costs lie this much of their size below the true ones, and so below the checker's as well
RAISE = MARGIN - SHAVE
DOWN, UP = -np.inf, np.inf

LABEL, STAY = 0, 1  # the columns of `values`, side by side because they are always wanted together
PARENT, NEXT, PREVIOUS, DEPTH = 0, 1, 2, 3  # the columns of `tree`; each tree is a ring of its modes in preorder
DETACHED = -1  # a depth
HEAD, WAITING, FOUND, WORK_LEFT = 0, 1, 2, 3  # the entries of `cursor`
WORK_PER_CALL = 1 << 22


@kernel
def _add(a: float, b: float, toward: float) -> float:
    total = a + b
    taken = total - a
    error = (a - (total - taken)) + (b - taken)
    return float(np.nextafter(total, toward)) if error != 0 and (error < 0) == (toward < 0) else total


@kernel
def _reduced(cost: float, frozen: Floats, i: int, j: int, toward: float) -> float:
    """cost + frozen(j) - frozen(i), formed exactly as parts that do not overlap, and only then rounded."""
    parts = np.empty(1 + 2 * len(frozen))
    parts[0] = cost
    for k in range(1, len(parts)):
        carry = frozen[k // 2, j] if k % 2 else -frozen[k // 2 - 1, i]
        for lower in range(k):
            total = carry + parts[lower]
            taken = total - carry
            parts[lower], carry = (carry - (total - taken)) + (parts[lower] - taken), total
        parts[k] = carry
    cost = 0.0
    for part in parts:
        cost = _add(cost, part, toward)
    return cost


@kernel
def select(
    first: int,
    indptr: Ints,
    targets: Ints,
    weights: Floats,
    stays: Floats,
    parents: Ints,
    labels: Floats,
    frozen: Floats,
    toward: float,
    out_targets: Ints,
    out_weights: Floats,
) -> tuple[int, int]:
    """Write each row's best switches to its row of `out`, padded with -1: those that offer the lowest labels, and
    always the one to its parent. Switches to modes that have no label are ignored.

    Returns the number of rows with a switch that can be relaxed, and the number with more switches than fit.
    """
    width = out_targets.shape[1]
    offers = np.empty(width)
    violated = overfull = 0
    for row in range(len(indptr) - 1):
        i, stay, parent = first + row, stays[row], parents[row]
        own, worst, lowest, kept = labels[i], np.inf, np.inf, 0
        overfull += indptr[row + 1] - indptr[row] > width
        for at in range(indptr[row], indptr[row + 1] if stay < np.inf else 0):
            j, weight = targets[at], weights[at]
            if j >= len(labels):
                continue
            cost = stay + (weight + RAISE * abs(weight))
            if len(frozen):
                cost = _reduced(cost, frozen, i, j, toward)
            offer = cost + labels[j]
            if j == parent:
                offer = -np.inf
            elif offer > worst:
                continue
            elif offer <= own:
                offer = _add(cost, labels[j], toward)
                lowest = min(lowest, offer)
            if offer >= worst:
                continue
            slot, kept = min(kept, width - 1), kept + 1
            while slot and offers[slot - 1] > offer:
                offers[slot] = offers[slot - 1]
                out_targets[row, slot], out_weights[row, slot] = out_targets[row, slot - 1], out_weights[row, slot - 1]
                slot -= 1
            offers[slot], out_targets[row, slot], out_weights[row, slot] = offer, j, weight
            if kept >= width:
                worst = offers[width - 1]
        for slot in range(kept, width):
            out_targets[row, slot] = -1
        violated += lowest < own
    return violated, overfull


@kernel
def count_targets(targets: Ints, ends: Ints) -> None:
    for j in targets.ravel():
        if j >= 0:
            ends[j] += 1


@kernel
def reverse(first: int, targets: Ints, weights: Floats, ends: Ints, sources: Ints, out_weights: Floats) -> None:
    """One part of a counting sort by target. It counts `ends` down to the starts."""
    for row in range(len(targets) - 1, -1, -1):
        for slot in range(targets.shape[1]):
            j = targets[row, slot]
            if j >= 0:
                ends[j] -= 1
                sources[ends[j]], out_weights[ends[j]] = first + row, weights[row, slot]


@kernel
def uproot(tree: Ints) -> None:
    """Make every mode a tree of its own."""
    for i in range(len(tree)):
        tree[i, PARENT], tree[i, NEXT], tree[i, PREVIOUS], tree[i, DEPTH] = -1, i, i, 0


@kernel
def relax(
    starts: Ints,
    sources: Ints,
    weights: Floats,
    values: Floats,
    frozen: Floats,
    toward: float,
    tree: Ints,
    queue: Ints,
    queued: NDArray[np.bool_],
    cursor: Ints,
    lowest: Floats,
    dwell: Ints,
    cycle: Ints,
) -> None:
    """Relax the switches into the modes in `queue`, for a bounded time.

    The first cycle is written to cycle[:cursor[FOUND]]. Then the search goes on for cursor[WORK_LEFT] steps, and keeps
    the cycle of lowest cost per step; one cycle at a time could make `optimal` take a round for each of them.
    """
    size, head, waiting, work = len(queue), cursor[HEAD], cursor[WAITING], 0
    while waiting and work < WORK_PER_CALL and (cursor[WORK_LEFT] > 0 or not cursor[FOUND]):
        j, before = queue[head], work
        head, waiting, queued[j] = (head + 1 if head + 1 < size else 0), waiting - 1, False
        for at in range(starts[j], starts[j + 1]):
            if tree[j, DEPTH] == DETACHED:
                break
            i = sources[at]
            cost = values[i, STAY] + (weights[at] + RAISE * abs(weights[at]))
            if len(frozen):
                cost = _reduced(cost, frozen, i, j, toward)
            if cost + values[j, LABEL] > values[i, LABEL]:
                continue
            offer, depth = _add(cost, values[j, LABEL], toward), tree[i, DEPTH]
            # A detached mode comes back on an equal offer too: rounding may have swallowed its ancestor's gain.
            if offer > values[i, LABEL] or (offer == values[i, LABEL] and depth != DETACHED):
                continue
            if depth != DETACHED:
                after = tree[i, NEXT]
                while tree[after, DEPTH] > depth:
                    tree[after, DEPTH], after, work = DETACHED, tree[after, NEXT], work + 1
                if tree[j, DEPTH] == DETACHED:  # j descends from i, so i -> j closes a cycle
                    tree[i, NEXT], tree[after, PREVIOUS] = after, i
                    _keep_if_best(i, j, offer - values[i, LABEL], tree, dwell, cursor, lowest, cycle)
                    break
                tree[tree[i, PREVIOUS], NEXT], tree[after, PREVIOUS] = after, tree[i, PREVIOUS]
            values[i, LABEL], after = offer, tree[j, NEXT]
            tree[i, PARENT], tree[i, NEXT], tree[i, PREVIOUS], tree[i, DEPTH] = j, after, j, tree[j, DEPTH] + 1
            tree[j, NEXT] = tree[after, PREVIOUS] = i
            if not queued[i]:
                queue[head + waiting - (size if head + waiting >= size else 0)], queued[i] = i, True
                waiting += 1
        work += 1 + starts[j + 1] - starts[j]
        if cursor[FOUND]:
            cursor[WORK_LEFT] -= work - before
    cursor[HEAD], cursor[WAITING] = head, waiting


@kernel
def _keep_if_best(
    i: int, j: int, cost: float, tree: Ints, dwell: Ints, cursor: Ints, lowest: Floats, cycle: Ints
) -> None:
    period, mode = float(dwell[i]), j
    while mode != i:
        period, mode = period + dwell[mode], tree[mode, PARENT]
    if not cursor[FOUND] or cost / period < lowest[0]:
        cycle[0], length, mode = i, 1, j
        while mode != i:
            cycle[length], length, mode = mode, length + 1, tree[mode, PARENT]
        cursor[FOUND], lowest[0] = length, cost / period


@kernel
def cycle_weights(starts: Ints, sources: Ints, weights: Floats, cycle: Ints, out: Floats) -> None:
    for k in range(len(cycle)):
        j = cycle[(k + 1) % len(cycle)]
        for at in range(starts[j], starts[j + 1]):
            if sources[at] == cycle[k]:
                out[k] = weights[at]
