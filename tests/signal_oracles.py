"""Small systems under random rules, and their admissible signals by brute force, a step at a time."""

import itertools
import math
from collections import defaultdict
from dataclasses import dataclass

import numpy as np
from systems import store

from bigswitch.model.rules import Automaton, Rules, Window
from bigswitch.support.limits import ENDLESS


@dataclass
class Ruled:
    switches: dict
    modes: list
    dwell: list
    rules: Rules

    def open(self, path):
        sources, targets = np.array(list(self.switches), int).reshape(-1, 2).T
        graph = store(path, sources, targets, list(self.switches.values()), self.modes, self.dwell)
        return graph.with_rules(self.rules)

    def allows(self, steps):
        """Whether nothing is broken yet; the last stay may still be too short."""
        stays = [(mode, len(list(run))) for mode, run in itertools.groupby(steps)]
        if any(pair not in self.switches for pair in itertools.pairwise(mode for mode, _ in stays)):
            return False
        if any(count > self.dwell[mode][1] for mode, count in stays):
            return False
        if any(count < self.dwell[mode][0] for mode, count in stays[:-1]):
            return False
        for modes, count, length, at_least in self.rules.windows:
            for at in range(len(steps) - length + 1):
                active = sum(mode in modes for mode in steps[at : at + length])
                if active < count if at_least else active > count:
                    return False
        if automaton := self.rules.automaton:
            states = set(range(automaton.states))
            for step in steps:
                states = {to for at, to, mode in zip(*automaton[1:], strict=True) if at in states and mode == step}
            return bool(states)
        return True

    def allows_for_ever(self, period, lead=()):
        endless = len(set(period)) > 1 or self.dwell[period[0]][1] == ENDLESS
        return endless and self.allows([*lead, *period * (6 + 12 // len(period))])

    def steps(self, start=None):
        """A node holds the mode, the steps in it so far, the last steps of each window, and the automaton's state."""
        automaton, windows, modes = self.rules.automaton, self.rules.windows, range(len(self.modes))
        rows = list(zip(*automaton[1:], strict=True)) if automaton else [(0, 0, mode) for mode in modes]

        def step(mode, count, pasts, place, weight):
            pasts = [(*past, mode in window.modes) for past, window in zip(pasts, windows, strict=True)]
            for past, (_, limit, length, at_least) in zip(pasts, windows, strict=True):
                if len(past) == length and (sum(past) < limit if at_least else sum(past) > limit):
                    return []
            pasts = tuple(past[len(past) == window.length :] for past, window in zip(pasts, windows, strict=True))
            return [((mode, weight), (mode, count, pasts, to)) for at, to, on in rows if (at, on) == (place, mode)]

        def following(node):
            if node is None:
                firsts = itertools.product(modes if start is None else [start], {at for at, _, _ in rows})
                return [move for mode, at in firsts for move in step(mode, 1, [()] * len(windows), at, 0.0)]
            mode, count, *memory = node
            moves = [move for more in _one_more(count, *self.dwell[mode]) for move in step(mode, more, *memory, 0.0)]
            for (source, target), weight in self.switches.items():
                if source == mode and count >= self.dwell[mode][0]:
                    moves += step(target, 1, *memory, weight)
            return moves

        return following

    def rate(self, period):
        pairs = itertools.pairwise([*period, period[0]])
        terms = [self.modes[i] + (self.switches[i, j] if i != j else 0) for i, j in pairs]
        return math.fsum(terms) / len(period)

    def short_rates(self, longest=7):
        periods = (p for n in range(1, longest + 1) for p in itertools.product(range(len(self.modes)), repeat=n))
        whole_stays = (list(p) for p in periods if len(p) == 1 or p[0] != p[-1])
        return [self.rate(period) for period in whole_stays if self.allows(period) and self.allows_for_ever(period)]


def _one_more(count, shortest, longest):
    if longest == ENDLESS:
        return [min(count + 1, shortest)]
    return [count + 1] if count < longest else []


def steps_of_states(states, initial):
    """A node holds a state and the steps in it so far."""
    mode, shortest, longest, indptr, targets, weights = (column.tolist() for column in states[:6])

    def following(node):
        if node is None:
            return [((mode[state], 0.0), (state, 1)) for state in initial.tolist()]
        state, count = node
        assert 1 <= shortest[state] <= longest[state]
        assert longest[state] < 1000 or longest[state] == ENDLESS
        moves = [((mode[state], 0.0), (state, more)) for more in _one_more(count, shortest[state], longest[state])]
        edges = range(indptr[state], indptr[state + 1]) if count >= shortest[state] else ()
        return moves + [((mode[targets[edge]], weights[edge]), (targets[edge], 1)) for edge in edges]

    return following


def same_signals(one, other):
    """Whether two automata spell the same endless words, by the subset construction on both at once.

    Each is a function from a node, at first None, to its moves. A move is a letter and the next node. The letter of a
    step is its mode and the weight of the switch before it.
    """
    both = _without_dead_ends(one), _without_dead_ends(other)
    pending, seen = [({None}, {None})], set()
    while pending:
        after = defaultdict(set), defaultdict(set)
        for nodes, moves, reached in zip(pending.pop(), both, after, strict=True):
            for letter, target in (move for node in nodes for move in moves.get(node, ())):
                reached[letter].add(target)
        if after[0].keys() != after[1].keys():
            return False
        new = {(frozenset(after[0][letter]), frozenset(after[1][letter])) for letter in after[0]} - seen
        pending += new
        seen |= new
    return True


def _without_dead_ends(following):
    moves, pending = {}, [None]
    while pending:
        if (node := pending.pop()) not in moves:
            moves[node] = following(node)
            pending += [after for _, after in moves[node]]
    while not all(moves.values()):
        moves = {node: [move for move in row if moves[move[1]]] for node, row in moves.items() if row}
    return moves


def unrolled(modes, dwell):
    return np.repeat(np.asarray(modes, int), np.asarray(dwell, int)).tolist()


def random_ruled(seed):
    rng = np.random.default_rng(seed)
    size = int(rng.integers(2, 4))
    pairs = itertools.permutations(range(size), 2)
    switches = {pair: float(rng.uniform(0, 1)) for pair in pairs if rng.random() < 0.9}
    shortest = rng.choice([1, 1, 1, 2, 3], size).tolist()
    dwell = [[low, int(rng.choice([low, low + 1, low + 3, 9, ENDLESS, ENDLESS]))] for low in shortest]
    windows = []
    for _ in range(seed % 3):
        length = int(rng.integers(1, 7))
        modes = frozenset(rng.choice(size, rng.integers(1, size), replace=False).tolist())
        at_least = bool(rng.random() < 0.4)
        ration = int(rng.integers(length // 3, length + 1))
        windows.append(Window(modes, length - ration if at_least else ration, length, at_least))
    automaton = None
    if seed % 4 == 0:
        rows = [row for row in itertools.product(range(3), range(3), range(size)) if rng.random() < 0.35]
        automaton = Automaton(3, *zip(*rows, strict=True))
    return Ruled(switches, rng.uniform(-1, 0.6, size).tolist(), dwell, Rules(tuple(windows), automaton))
