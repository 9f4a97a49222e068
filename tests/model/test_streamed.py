"""The graphs on which potentials are checked hold every switch, and the margin on every weight."""

from fractions import Fraction

import numpy as np
import pytest
from systems import MARGIN

from bigswitch.checks.potentials import violation
from bigswitch.constraints.product_automaton import StateGraph
from bigswitch.model import streamed
from bigswitch.model.graph import Rows, Stays
from bigswitch.model.streamed import ArrayGraph, NegatedGraph
from bigswitch.support.limits import ENDLESS

INDPTR = np.cumsum([0, 2, 0, 7, 1, 1, 0, 0, 3, 2])
TARGETS, WEIGHTS = np.arange(16, dtype=np.int32) * 5 % 9, np.random.default_rng(0).normal(size=16)
STAYS = Stays(np.linspace(-3, 2, 9), np.arange(1, 10, dtype=np.int32), np.arange(2, 11, dtype=np.int32))


def graph(scale=1):
    return ArrayGraph(STAYS, Rows(0, INDPTR, TARGETS, WEIGHTS * scale))


def switches(runs):
    return [
        (first + row, targets[at], weights[at])
        for first, indptr, targets, weights in runs
        for row in range(len(indptr) - 1)
        for at in range(indptr[row], indptr[row + 1])
    ]


@pytest.mark.parametrize("run", [1, 3, 5, 100])
@pytest.mark.parametrize("turned", [False, True])
def test_the_parts_and_runs_hold_every_mode_and_switch_once(monkeypatch, turned, run):
    monkeypatch.setattr(streamed, "RUN", run)
    whole = NegatedGraph(graph(run)) if turned else graph(run)  # so that no freed array holds these weights
    assert (whole.modes, whole.switches) == (9, 16)
    for stop, count in [(9, 1), (9, 4), (9, 32), (5, 2)]:
        parts = whole.parts(stop, count)
        assert [mode for part in parts for mode in range(*part)] == list(range(stop))
        found = switches(rows for part in parts for rows in whole.rows(*part, 1 << 20))
        assert found == switches([whole.all_rows()])[: INDPTR[stop]]
        assert len(whole.all_stays(stop).weight) == stop


@pytest.mark.parametrize("memory", [0, 1 << 20])
def test_a_turned_weight_is_raised_by_two_margins_and_negated(memory):
    """The checker of potentials gives one of them back."""
    turned = NegatedGraph(graph()).cached(memory)
    stays = turned.all_stays(9)
    assert np.array_equal(stays[1:], STAYS[1:])
    for found, weight in zip([*stays.weight, *turned.all_rows().weights], [*STAYS.weight, *WEIGHTS], strict=True):
        assert 2 < (-Fraction(found) - Fraction(weight)) / abs(Fraction(weight)) / MARGIN < 2.01


@pytest.mark.parametrize(("stay", "switch"), [(-7, 2), (7, -2), (2, -7), (-2, 7)])
@pytest.mark.parametrize("longest", [5, ENDLESS])
def test_a_graph_of_states_keeps_its_limits_and_knows_its_largest_weight(stay, switch, longest):
    states = StateGraph(*map(np.array, ([1, 0], [2, 3], [4, longest], [0, 1, 2], [1, 0], [0.0, 0.0])))
    weighted = states.weighted(np.array([0.0, stay]), np.array([switch, 0.0]))
    assert np.array_equal(weighted.all_stays(2), [[0, stay], [2, 3], [4, longest]])
    assert switches([weighted.all_rows()]) == [(0, 1, switch), (1, 0, 0)]
    assert weighted.endless == NegatedGraph(weighted).endless == (longest == ENDLESS)
    assert weighted.largest_weight == 7 < NegatedGraph(weighted).largest_weight < 7.0001


@pytest.mark.parametrize(("upper", "holds"), [(0.6 + 1e-8, True), (0.6, False), (-0.7, False)])
def test_a_bound_from_above_holds_only_beyond_the_worst_cycle(upper, holds):
    """The worst cycle stays 1 step in the first mode and 4 in the second, and weighs 3."""
    states = StateGraph(*map(np.array, ([0, 1], [1, 2], [3, 4], [0, 1, 2], [1, 0], [0.0, 0.0])))
    weighted = states.weighted(np.array([-2.0, 1.0]), np.array([0.25, 0.75]))
    assert (violation(NegatedGraph(weighted), -upper, np.array([[0, 2.35]]), 1 << 20, None) is None) == holds
