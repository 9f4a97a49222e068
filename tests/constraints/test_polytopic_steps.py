"""The states of modes with corners, against the signals in which each step takes any corner of its mode."""

import numpy as np
import pytest
from signal_oracles import same_signals, steps_of_states, unrolled

import bigswitch as bs
from bigswitch.constraints.exploration import signal_of_vertices
from bigswitch.constraints.polytopic_steps import unroll_vertices
from bigswitch.constraints.product_automaton import StateGraph
from bigswitch.model.graph import Candidate
from bigswitch.model.polytopes import Corners, as_modes, has_corners
from bigswitch.support.limits import ENDLESS

ROWS = [[0, 1], [2], [3, 4, 5]]


def three_modes():
    return Corners(np.arange(6.0).reshape(6, 1, 1), np.array([0, 2, 3, 6]))


def random_states(rng):
    count = int(rng.integers(1, 6))
    shortest = rng.integers(1, 4, count)
    longest = np.minimum(shortest + rng.choice([0, 1, 3, ENDLESS], count), ENDLESS)
    sources, targets = np.nonzero((rng.random((count, count)) < 0.5) & ~np.eye(count, dtype=bool))
    indptr, initial = np.searchsorted(sources, np.arange(count + 1)), np.unique(rng.integers(count, size=2))
    return StateGraph(rng.integers(3, size=count), shortest, longest, indptr, targets, np.zeros(len(targets)), initial)


@pytest.mark.parametrize("seeds", [range(at, at + 8) for at in range(0, 40, 8)])
def test_the_paths_are_the_signals_with_any_corner_at_each_step(seeds):
    for seed in seeds:
        states = random_states(np.random.default_rng(seed))
        in_steps, found = steps_of_states(states, states.initial), unroll_vertices(states, three_modes())

        def with_any_corner(node, in_steps=in_steps):
            return [((row, 0.0), after) for (mode, _), after in in_steps(node) for row in ROWS[mode]]

        assert same_signals(with_any_corner, steps_of_states(found, found.initial)), seed
        assert len(found.indptr) == len(found.mode) + 1
        from_anywhere = unroll_vertices(states._replace(initial=None), three_modes())
        assert from_anywhere.initial is None and all(map(np.array_equal, from_anywhere[:6], found[:6]))


@pytest.mark.parametrize(
    ("corners", "dwell", "rate"),
    [
        ([[[[0.5]], [[1.1]]], [[[0.1]]]], [[1, "inf"], [1, 1]], 1.1),
        ([[[[0.5]], [[0.6]]], [[[2.0]]]], [[1, 3], [1, 1]], 1.2**0.5),
    ],
    ids=["the last corner for ever", "the shortest stay"],
)
def test_the_bound_holds_for_the_one_signal_that_grows(corners, dwell, rate):
    found = bs.analyze(bs.system(matrices={"corners": corners, "dwell": dwell, "P": [[1]]}), budget=30_000)
    assert (found.status, found.lower) == ("unstable", pytest.approx(rate))
    assert rate <= found.upper < 1.001 * rate


@pytest.mark.parametrize("lead_in", [[], [2], [0, 1], [2, 2, 3]])
@pytest.mark.parametrize("cycle", [[0], [4, 3], [0, 2], [1, 2, 5, 0], [3, 4, 2, 0]])
def test_a_signal_in_corners_is_the_same_signal_in_modes(cycle, lead_in):
    dwell, lead_in_dwell = np.arange(1, len(cycle) + 1), np.full(len(lead_in), 2)
    signal, taken = signal_of_vertices(Candidate(np.array(cycle), dwell, lead_in, lead_in_dwell), three_modes(), True)
    rows, period = unrolled(cycle, dwell), unrolled(signal.cycle, signal.dwell)
    given = three_modes().owners[unrolled(lead_in, lead_in_dwell) + rows * 40].tolist()
    assert (unrolled(signal.lead_in, signal.lead_in_dwell) + period * 40)[:40] == given[:40]
    named = [ROWS[mode][corner] for mode, corner in zip(period, taken, strict=True)]
    assert any(named == rows[turn:] + rows[:turn] for turn in range(len(rows)))


def test_no_corner_is_lost_or_given_to_another_mode():
    corners = three_modes()
    assert (corners.counts.tolist(), corners.owners.tolist()) == ([2, 1, 3], [0, 0, 1, 2, 2, 2])
    assert corners.padded()[..., 0, 0].tolist() == [[0, 1, 1], [2, 2, 2], [3, 4, 5]]
    assert corners.greatest(np.array([1, 0, -5, 2, 7, 3])).tolist() == [0, 2, 4]
    some = corners.take(np.array([2, 0, 2]))
    assert (some.matrices.ravel().tolist(), some.offsets.tolist()) == ([3, 4, 5, 0, 1, 3, 4, 5], [0, 3, 5, 8])
    plain = as_modes(corners)
    assert (plain.modes, plain.dimension, plain.matrices([4, 1]).ravel().tolist()) == (6, 1, [4, 1])
    assert plain.matrices([0], "A_error") is None and not has_corners(plain)
