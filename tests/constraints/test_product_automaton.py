"""The product automaton against closed forms, and its paths against signals tested step by step."""

import itertools
import math

import numpy as np
import pytest
from signal_oracles import Ruled, random_ruled, same_signals, steps_of_states

import bigswitch as bs
from bigswitch.constraints.exploration import explore
from bigswitch.constraints.product_automaton import ProductAutomaton, StateGraph
from bigswitch.constraints.weakly_hard import window_automaton
from bigswitch.model.rules import Automaton, Rules, Window
from bigswitch.support.limits import ENDLESS

MEMORY = 1 << 20


def pair(window=None, dwell=(1, ENDLESS), automaton=None):
    rules = Rules((window,) if window else (), automaton)
    return Ruled({(0, 1): 0.1, (1, 0): 0.1}, [-1.0, 0.5], [dwell] * 2, rules)


@pytest.mark.parametrize("length", range(1, 8))
def test_a_window_allows_just_the_words_that_keep_it(length):
    for budget in range(length + 1):
        first, transitions = window_automaton(budget, length)
        size = transitions.shape[1] - 1
        assert size == math.comb(length, budget)
        for word in itertools.product((0, 1), repeat=length + 3):
            state = first
            for letter in word:
                state = transitions[letter, state]
            assert (state < size) == all(sum(word[at : at + length]) <= budget for at in range(4))


@pytest.mark.parametrize(("count", "length", "at_least"), [(5, 20, False), (2, 90, False), (1, 300, True)])
def test_two_modes_make_the_least_number_of_states(tmp_path, count, length, at_least):
    graph = pair(Window(frozenset([1]), count, length, at_least)).open(tmp_path / "s.h5")
    assert len(explore(graph, None, MEMORY)[0].keys) == math.comb(length, count)  # 15,504 for 5 of 20


def test_wide_limits_are_not_unrolled(tmp_path):
    graph = pair(Window(frozenset([1]), 30, 31), dwell=(20, 10**9)).open(tmp_path / "s.h5")
    assert len(explore(graph, None, MEMORY)[0].keys) < 60


def has_just_the_admissible_signals(system, path, start, unroll):
    with system.open(path / "s.h5") as graph:
        proved, states = explore(graph, start, MEMORY, unroll)
        initial = np.flatnonzero(np.isin(proved.keys, ProductAutomaton(graph, unroll).first(start)))
    return same_signals(system.steps(start), steps_of_states(states, initial))


@pytest.mark.parametrize("seed", range(60))
def test_the_paths_are_the_admissible_signals_with_their_weights(tmp_path, seed):
    system = random_ruled(seed)
    assert has_just_the_admissible_signals(system, tmp_path, None, 0)
    assert has_just_the_admissible_signals(system, tmp_path, seed % 2, 5)


AUTOMATA = {
    "a count of steps": [(k, (k + 1) % 5, 0) for k in range(5)] + [(0, 0, 1), (1, 3, 1)],
    "a loop with a way out": [(0, 0, 0), (0, 1, 0), (1, 2, 0), (2, 0, 1), (0, 0, 1), (2, 2, 1)],
    "a way into a loop": [(0, 1, 0), (1, 2, 0), (2, 2, 0), (2, 0, 1), (0, 3, 1), (3, 3, 1), (3, 0, 0)],
    "a beginning that never returns": [(3, 2, 1), (2, 1, 1), (1, 0, 1), (0, 0, 0), (0, 1, 0)],
}


@pytest.mark.parametrize("dwell", [(1, 2), (1, ENDLESS), (2, ENDLESS), (2, 8), (3, 3), (5, 7), (6, ENDLESS)])
def test_long_stays_move_every_rule_on_by_all_their_steps(tmp_path, dwell):
    rules = [Rules((), Automaton(5, *zip(*rows, strict=True))) for rows in AUTOMATA.values()]
    rules += [Rules((Window(frozenset([mode]), count, 7),)) for mode, count in [(0, 6), (0, 5), (0, 3), (1, 2)]]
    for each in rules:
        system = Ruled({(0, 1): 0.1, (1, 0): 0.2}, [-1.0, 0.5], [dwell, (1, 3)], each)
        assert has_just_the_admissible_signals(system, tmp_path, None, 0), each


def test_what_is_too_large_is_refused_at_once_with_its_size(tmp_path):
    graph = pair(Window(frozenset([1]), 30, 100)).open(tmp_path / "s.h5")
    with pytest.raises(bs.InputError, match=r"2\.9e25 states.*walk"):
        bs.design(graph, "optimal")


def test_a_stay_is_not_unrolled_without_end(tmp_path, monkeypatch):
    monkeypatch.setattr("bigswitch.constraints.product_automaton.MAX_UNROLLED", 50)
    parity = Automaton(2, (0, 1, 0), (1, 0, 0), (0, 0, 1))
    with pytest.raises(bs.InputError, match="longest dwell of inf"):
        bs.design(pair(dwell=(1, 10**9), automaton=parity).open(tmp_path / "s.h5"), "optimal")


def test_keys_and_the_order_of_successors_are_those_that_saved_proofs_hold(tmp_path):
    windows = Window(frozenset([1]), 2, 3), Window(frozenset([1]), 1, 4, True)
    automaton = Automaton(2, (0, 0, 1, 1), (0, 1, 0, 1), (0, 0, 1, 1))
    graph = pair(dwell=(1, 2)).open(tmp_path / "s.h5").with_rules(Rules(windows, automaton))
    states, _ = explore(graph, None, MEMORY)
    assert states.keys.tolist() == [10, 22, 79, 91, 33, 45, 99, 111]
    assert states.targets.tolist() == [4, 5, 2, 3, 0, 1, 6, 7, 2, 3, 0, 1]


def test_keys_that_would_overflow_are_refused(tmp_path):
    graph = pair().open(tmp_path / "s.h5")
    two_states = Window(frozenset([1]), 1, 2)
    assert ProductAutomaton(graph.with_rules(Rules((two_states,) * 60))).key_limit == 2**62
    with pytest.raises(bs.InputError, match="too many"):
        ProductAutomaton(graph.with_rules(Rules((two_states,) * 61)))


def test_weighing_the_states_keeps_their_dwell_limits_and_edges():
    states = StateGraph(*map(np.array, ([0, 1], [1, 2], [3, 4], [0, 1, 2], [1, 0], [0.0, 0.0])))
    graph = states.weighted(np.array([0.5, -1.0]), np.array([0.25, 0.75]))
    assert [column.tolist() for column in graph.all_stays(2)] == [[0.5, -1], [1, 2], [3, 4]]
    (rows,) = graph.rows(0, 2, MEMORY)
    assert (rows.sources().tolist(), rows.targets.tolist(), rows.weights.tolist()) == ([0, 1], [1, 0], [0.25, 0.75])
