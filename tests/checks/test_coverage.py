"""Proofs under rules, and about the worst signal, with one lie each."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from signal_oracles import Ruled

import bigswitch as bs
from bigswitch.checks.coverage import covered
from bigswitch.constraints import product_automaton
from bigswitch.constraints.exploration import explore
from bigswitch.model.proof import States
from bigswitch.model.rules import Rules, Window
from bigswitch.search.cycle_ratio.ratio_methods import worst_on_weights
from bigswitch.support.limits import ENDLESS


def lossy(misses, dwell=(1, ENDLESS)):
    rules = Rules((Window(frozenset([1]), misses, 5),) if misses else ())
    return Ruled({(0, 1): 0.1, (1, 0): 0.1}, [-0.4, 0.3], [dwell] * 2, rules)


@pytest.fixture
def graph(tmp_path):
    return lossy(2).open(tmp_path / "s.h5")


def proved(graph, start=None):
    proof = worst_on_weights(graph, start, 1 << 20, None).proof
    assert bs.verify(graph, proof).ok
    return proof


@pytest.mark.parametrize("batch", [6, 1 << 17])
def test_a_proof_that_leaves_out_any_one_edge_is_rejected(graph, monkeypatch, batch):
    monkeypatch.setattr(product_automaton, "BATCH", batch)
    proof = proved(graph)
    keys, indptr, targets, unroll = proof.states
    for edge in range(len(targets)):
        fewer = States(keys, indptr - (indptr > edge), np.delete(targets, edge), unroll)
        assert "leaves out admissible signals" in bs.verify(graph, replace(proof, states=fewer)).problems[0]
        bent = targets.copy()
        bent[edge] = (bent[edge] + 1) % len(keys)
        assert not bs.verify(graph, replace(proof, states=proof.states._replace(targets=bent))).ok


def test_an_edge_cannot_be_passed_to_the_next_state(graph):
    states = proved(graph).states
    for row in range(1, len(states.keys)):
        indptr = states.indptr.copy()
        indptr[row] -= 1
        assert isinstance(covered(graph, states._replace(indptr=indptr), None), str)


@pytest.mark.parametrize("start", [None, 1])
def test_the_decoded_graph_has_the_limits_and_weights_of_the_search(tmp_path, monkeypatch, start):
    monkeypatch.setattr(product_automaton, "BATCH", 6)
    graph = lossy(3, (2, 30)).open(tmp_path / "s.h5")
    states, searched = explore(graph, start, 1 << 20)
    assert (searched.shortest < searched.longest).any()
    assert all(map(np.array_equal, covered(graph, states, start), searched))


def test_a_proof_from_one_start_does_not_pass_for_all(tmp_path):
    graph = Ruled({(0, 1): 0.1}, [0.5, -1.0], [(1, ENDLESS)] * 2, Rules((Window(frozenset([0]), 5, 5),)))
    graph = graph.open(tmp_path / "s.h5")
    proof = proved(graph, 1)
    assert proof.rate < 0 and bs.verify(graph, proof).start == 1
    assert not any(bs.verify(graph, replace(proof, start=start)).ok for start in (None, "0", "7"))


def test_a_proof_holds_only_for_its_own_rules_and_limits(graph, tmp_path):
    proof = proved(graph)
    assert proof.rate == pytest.approx((3 * -0.4 + 2 * 0.3 + 4 * 0.1) / 5)
    for k, other in enumerate([lossy(3), lossy(0), lossy(2, (1, 9))]):
        assert not bs.verify(other.open(tmp_path / f"{k}.h5"), proof).ok


def test_a_least_dwell_is_part_of_the_claim(tmp_path):
    graph = Ruled({(0, 1): 1.0, (1, 0): 1.0}, [-0.4, -0.4], [(1, 6), (1, 9)], Rules()).open(tmp_path / "s.h5")
    proof = proved(graph.with_least_dwell(3))
    assert proof.rate < 0 and bs.verify(graph, replace(proof, least_dwell=3)).least_dwell == 3
    assert not any(bs.verify(graph, replace(proof, least_dwell=least)).ok for least in (None, 2, 7, 0))


def test_a_bound_must_leave_the_margin_and_keep_its_direction(graph):
    proof = proved(graph)
    assert not bs.verify(graph, replace(proof, rate=proof.rate - 5e-10)).ok
    assert not bs.verify(graph, replace(proof, worst=False)).ok
    assert not bs.verify(graph, replace(proof, start="no such mode")).ok
    assert not bs.verify(graph, replace(proof, potentials=np.full_like(proof.potentials, np.inf))).ok


@pytest.mark.parametrize(("worst", "rate"), [(True, -0.5), (False, -0.5)])
def test_staying_for_ever_counts_even_off_every_cycle(tmp_path, worst, rate):
    """No switch leaves the mode, so no inequality of a switch could show it."""
    graph = Ruled({(0, 1): 0.0}, [-1.0, 0.0 if worst else -1.0], [(1, 1), (1, ENDLESS)], Rules()).open(
        tmp_path / "s.h5"
    )
    lie = bs.Proof(rate, np.array([[9.0, 0.0]]), worst=worst)
    assert bs.verify(graph, lie).problems == ["the potentials fail on a stay in '1'"]
    assert bs.verify(graph, lie, dwell=(1, 5)).ok


@pytest.mark.parametrize(
    "lie",
    [
        lambda states: states._replace(keys=states.keys + 2**40),
        lambda states: states._replace(keys=states.keys.astype(float)),
        lambda states: states._replace(targets=states.targets - 99),
        lambda states: states._replace(targets=states.targets + 99),
        lambda states: states._replace(indptr=states.indptr[:-1]),
        lambda states: states._replace(unroll=-1),
        lambda states: states._replace(keys=np.r_[-1, states.keys[1:]]),
        lambda states: states._replace(indptr=states.indptr + 1, targets=np.r_[0, states.targets]),
        lambda states: states._replace(targets=np.r_[states.targets, 0]),
        lambda states: states._replace(targets=np.r_[len(states.keys), states.targets[1:]]),
        lambda states: states._replace(targets=np.r_[states.targets[0] - len(states.keys), states.targets[1:]]),
        lambda states: States(states.keys[:0], states.indptr[:1], states.targets[:0], 0),
    ],
)
def test_malformed_states_are_a_problem_and_no_crash(graph, lie):
    proof = proved(graph)
    assert not bs.verify(graph, replace(proof, states=lie(proof.states))).ok


def test_a_version_2_proof_opens_whole(graph):
    found = bs.verify(graph, Path(__file__).parents[1] / "fixtures" / "v2" / "worst.npz")
    assert (found.ok, found.claim, found.start, found.gamma_per_step) == (True, "worst", 0, pytest.approx(-0.04))


def test_norms_bound_only_the_worst_signal_and_only_on_matrices(graph):
    linear = bs.system(matrices=[[[0.5]], [[0.6]]], dwell=(1, 3))
    proof = bs.analyze(linear).proof
    assert bs.verify(linear, proof).upper < 1
    lies = [(linear, replace(proof, worst=False, rate=-9.0)), (graph, proof)]
    assert all("the proof has norms" in bs.verify(*lie).problems[0] for lie in lies)


def test_edges_that_are_shifted_or_counted_from_the_end_are_malformed(graph):
    """They name the right successors, but would meet the weights and potentials of others."""
    states = explore(graph, None, 1 << 20)[0]
    keys, indptr, targets, _ = states
    lies = [
        states._replace(indptr=indptr + 1, targets=np.r_[0, targets]),
        states._replace(targets=np.where(targets == len(keys) - 1, -1, targets)),
        states._replace(indptr=np.r_[indptr, indptr[-1]]),
    ]
    assert all("malformed" in covered(graph, lie, None) for lie in lies)
