"""Real signals that grow fast. The spectral rate of any admissible cycle is a lower bound on the worst growth.

A beam keeps the paths whose products have the largest norm. Under good norms those soon run round
the worst cycle, so every piece of them that returns to its state is tried.
"""

import math
from typing import NamedTuple

import numpy as np

from bigswitch.constraints.state_graph import StateGraph
from bigswitch.linear.approximate.scaled_products import TINY, chained, power, scaled
from bigswitch.model.graph import Floats, Ints
from bigswitch.search.jsr.path_complete import Nodes
from bigswitch.support.csr import expand_rows
from bigswitch.support.limits import ENDLESS, MAX_DWELL

WIDTH = 96  # paths in the beam
BRANCHES = 2048  # edges that one step of the beam tries
DEPTH = 64
NOTICEABLE = 0.4  # radians, or a relative change
TRIED = 4  # paths whose pieces are tried
GAIN = 1e-11  # less than this is rounding, and the simpler signal stays
POLISHED = 8  # stays of one cycle
SHORT_PATHS = 512  # kept at each length by `at_the_limits`; more would try longer cycles in full, and take longer
SHORT_LENGTH = 12  # stays of the longest cycle that it tries
CHANGES = np.array([*range(1, 12), *(1.5 ** np.arange(7, 21))], np.int64)


class Cycle(NamedTuple):
    """States, the steps in each, and an estimate of the log of the spectral rate."""

    states: Ints
    dwell: Ints
    rate: float

    def or_better(self, other: "Cycle") -> "Cycle":
        return other if other.rate > self.rate + GAIN else self


NO_CYCLE = Cycle(np.empty(0, np.int64), np.empty(0, np.int64), -math.inf)


def staying(states: StateGraph, radius: Floats) -> Cycle:
    """The worst stay without end. `radius` is the log of each mode's spectral radius."""
    endless = np.flatnonzero(states.longest == ENDLESS)
    if not len(endless):
        return NO_CYCLE
    worst = endless[[radius[states.mode[endless]].argmax()]]
    return Cycle(worst, states.shortest[worst], float(radius[states.mode[worst[0]]]))


def closed(states: StateGraph, A: Floats, path: Ints, steps: Ints) -> Cycle:
    """A closed path as a cycle whose times are admissible, and as harmful as a local search makes them."""
    firsts = np.flatnonzero(path != np.roll(path, 1))
    if not len(firsts):
        return NO_CYCLE
    cycle = path[firsts].astype(np.int64)
    shortest, longest = states.shortest[cycle], np.minimum(states.longest[cycle], MAX_DWELL)
    dwell = np.add.reduceat(np.roll(steps, -firsts[0]).astype(np.int64), firsts - firsts[0]).clip(shortest, longest)
    matrices = A[states.mode[cycle]]
    stays = power(matrices, dwell)
    rate = float(chained(stays).log_radius()[0] / dwell.sum())
    for _ in range(4):
        before = rate
        for at in np.flatnonzero(longest > shortest)[:POLISHED]:
            limit = [] if states.longest[cycle[at]] == ENDLESS else [longest[at]]
            tried = np.array([*(dwell[at] - CHANGES), *(dwell[at] + CHANGES), shortest[at], *limit])
            tried = np.unique(tried.clip(shortest[at], longest[at]))
            others = chained(stays.take(np.roll(np.arange(len(cycle)), -at)[1:]))
            own = power(matrices[np.full(len(tried), at)], tried)
            rates = own.after(others).log_radius() / (dwell.sum() - dwell[at] + tried)
            best = rates.argmax()
            if rates[best] > rate + GAIN:
                rate, dwell[at] = float(rates[best]), tried[best]
                stays.unit[at], stays.log[at] = own.unit[best], own.log[best]
        if rate == before:
            break
    return Cycle(cycle, dwell, rate)


def at_the_limits(states: StateGraph, A: Floats) -> Cycle:
    """The worst short cycle in which each stay is the shortest or the longest, improved by a local search.

    All paths are tried while they are few. Beyond that, those whose products grow fastest are kept.
    """
    has_range = (states.longest > states.shortest) & (states.longest != ENDLESS)
    path = np.arange(0, len(states.mode), len(states.mode) // SHORT_PATHS + 1)[:, None]
    times = np.empty((len(path), 0), np.int64)
    product = scaled(np.tile(np.eye(A.shape[1]), (len(path), 1, 1)))
    best = NO_CYCLE
    for _ in range(SHORT_LENGTH):
        owner, edges = (column[:BRANCHES] for column in expand_rows(states.indptr, path[:, -1]))
        if not len(edges):
            break
        target = states.targets[edges]
        twice = has_range[target]
        steps = np.concatenate([states.shortest[target], states.longest[target[twice]]]).astype(np.int64)
        owner, target = np.concatenate([owner, owner[twice]]), np.concatenate([target, target[twice]])
        product = power(A[states.mode[target]], steps).after(product.take(owner))
        path, times = np.column_stack([path[owner], target]), np.column_stack([times[owner], steps])
        returning = np.flatnonzero(target == path[:, 0])
        if len(returning):
            rates = product.take(returning).log_radius() / times[returning].sum(axis=1)
            worst = returning[rates.argmax()]
            best = best.or_better(Cycle(path[worst, 1:], times[worst], float(rates.max())))
        kept = np.argsort(-product.log / times.sum(axis=1), kind="stable")[:SHORT_PATHS]
        path, times, product = path[kept], times[kept], product.take(kept)
    return closed(states, A, best.states, best.dwell) if len(best.states) else best


def beam(nodes: Nodes, A: Floats, factors: Floats, scale: Floats, rate: float, starts: Ints) -> Cycle:
    """`scale` is for each node, and `rate` is what a step must gain to be worth its time."""
    at = starts[:: len(starts) // BRANCHES + 1]
    product = scaled(np.asarray(np.linalg.inv(factors[nodes.factor[at]]), float), -scale[at])
    path, times = at[:, None], np.empty((len(at), 0), np.int64)
    for _ in range(DEPTH):
        owner, edges = (column[:BRANCHES] for column in expand_rows(nodes.indptr, at))
        if not len(edges):
            break
        source, target = at[owner], nodes.targets[edges]
        mode = nodes.states.mode[nodes.state[target]]
        steps = np.where(source == target, 1, nodes.steps[target])
        flexible = nodes.states.longest[nodes.state[target]] > nodes.states.shortest[nodes.state[target]]
        staying_in, places = np.unique(mode[flexible], return_inverse=True)
        steps[flexible] = np.maximum(steps[flexible], _strides(A[staying_in])[places])
        product = power(A[mode], steps).after(product.take(owner))
        product.log[:] -= rate * steps
        size = np.square(factors[nodes.factor[target]] @ product.unit).sum(axis=(1, 2))
        kept = np.argsort(-(np.log(size + TINY) / 2 + product.log + scale[target]), kind="stable")[:WIDTH]
        at, product = target[kept], product.take(kept)
        path, times = np.column_stack([path[owner[kept]], at]), np.column_stack([times[owner[kept]], steps[kept]])
    chosen = slice(None, None, len(path) // TRIED + 1)
    return _best_piece(nodes.states, A, nodes.state[path[chosen]], times[chosen])


def _strides(matrices: Floats) -> Ints:
    """Steps in which a mode moves the state noticeably: one, unless it is finely sampled."""
    speed = np.abs(np.linalg.eigvals(matrices) - 1).max(axis=1)
    return np.asarray(np.clip(NOTICEABLE / (speed + TINY), 1, 1000), np.int64)


def _best_piece(states: StateGraph, A: Floats, paths: Ints, times: Ints) -> Cycle:
    """`times[k, j]` is spent on the way to `paths[k, j + 1]`."""
    moves = power(A[states.mode[paths[:, 1:]]], times)
    elapsed = np.column_stack([np.zeros(len(paths), np.int64), np.cumsum(times, axis=1)])
    changes = np.column_stack([np.zeros(len(paths), np.int64), np.cumsum(np.diff(paths) != 0, axis=1)])
    product, best, piece = moves, -math.inf, None
    for length in range(2, paths.shape[1]):
        product = scaled(moves.unit[:, length - 1 :] @ product.unit[:, :-1], product.log[:, :-1])
        product.log[:] += moves.log[:, length - 1 :]
        returns = (paths[:, length:] == paths[:, :-length]) & (changes[:, length:] > changes[:, :-length])
        if returns.any():
            rates = product.take(returns).log_radius() / (elapsed[:, length:] - elapsed[:, :-length])[returns]
            if rates.max() > best + GAIN:
                best, (row, first) = rates.max(), np.argwhere(returns)[rates.argmax()]
                piece = paths[row, first + 1 : first + length + 1], times[row, first : first + length]
    return NO_CYCLE if piece is None else closed(states, A, *piece)
