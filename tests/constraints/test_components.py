"""Each kind's component of the product automaton, against following its rule one step at a time."""

import itertools

import numpy as np
import pytest

from bigswitch.constraints.user_automaton import AutomatonComponent
from bigswitch.constraints.weakly_hard import WindowComponent
from bigswitch.model.rules import Automaton, Window

SHORTEST = np.array([1, 2, 5])
ROWS = [(0, 0, 0), (0, 1, 0), (1, 1, 0), (2, 3, 0), (0, 1, 1), (1, 2, 1), (1, 3, 1), (3, 3, 1)]
ROWS += [(0, 1, 2), (1, 2, 2), (2, 0, 2), (2, 3, 2), (5, 4, 1), (4, 5, 1)]


def pairs(cases, states):
    return list(zip(cases.tolist(), states.tolist(), strict=True))


def test_the_automaton_reaches_what_its_rows_reach():
    def reached(state, mode, steps):
        states = {state}
        for _ in range(steps):
            states = {target for source, target, label in ROWS if source in states and label == mode}
        return sorted(states)

    shortest = np.array([1, 2, 29])
    component = AutomatonComponent(Automaton(6, *zip(*ROWS, strict=True)), shortest)
    cases = list(itertools.product(range(6), range(3)))
    states, modes = np.array(cases).T
    for new_stay, steps in [(False, [1, 1, 1]), (True, shortest)]:
        expected = [(k, to) for k, (state, mode) in enumerate(cases) for to in reached(state, mode, steps[mode])]
        assert pairs(*component.advance(states, modes, new_stay)) == expected
    assert component.is_stationary(states, modes).tolist() == [reached(at, mode, 1) == [at] for at, mode in cases]
    assert pairs(*component.initial(np.array([1, 2]))) == [
        (0, 0),
        (0, 1),
        (0, 3),
        (0, 4),
        (0, 5),
        (1, 0),
        (1, 1),
        (1, 2),
    ]


@pytest.mark.parametrize(
    ("modes", "count", "length", "at_least"),
    [({1}, 2, 5, False), ({1, 2}, 6, 8, False), ({0, 1}, 1, 6, True), ({2}, 0, 3, False), ({2}, 3, 3, False)],
)
def test_a_window_allows_the_stays_that_keep_its_count(modes, count, length, at_least):
    component = WindowComponent(Window(frozenset(modes), count, length, at_least), SHORTEST)
    budget = length - count if at_least else count
    signals = [[]]
    _, states = component.initial(np.zeros(1, int))
    for new_stay in (True, False, True, True, False):
        longer = [[*signal, *[mode] * (SHORTEST[mode] if new_stay else 1)] for signal in signals for mode in range(3)]
        limited = [[(mode in modes) != at_least for mode in signal] for signal in longer]
        expected = [k for k, used in enumerate(limited) if np.convolve(used, np.ones(length)).max() <= budget]
        before, next_modes = states.repeat(3), np.tile(np.arange(3), len(signals))
        cases, states = component.advance(before, next_modes, new_stay)
        assert cases.tolist() == expected
        if not new_stay:
            stationary = np.flatnonzero(component.is_stationary(before, next_modes))
            assert stationary.tolist() == cases[states == before[cases]].tolist()
        signals = [longer[k] for k in expected]
