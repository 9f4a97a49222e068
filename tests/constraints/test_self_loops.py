"""A self-loop is no switch of a schedule, but a claim about all signals must cover it."""

import itertools
import math
import pickle

import h5py
import networkx as nx
import numpy as np
import pytest

import bigswitch as bs

EVERY_PAIR = [[0, 0], [0, 1], [1, 0], [1, 1]]


def scalars(gains, switches=EVERY_PAIR, dwell=(1, 1)):
    return bs.system(matrices=[[[gain]] for gain in gains], switches=[tuple(pair) for pair in switches], dwell=dwell)


def weighted(switches, modes, dwell):
    return bs.system(switches=switches, modes=dict(enumerate(modes)), dwell=dwell)


def test_an_unstable_mode_that_may_follow_itself_is_not_stable():
    analysis = bs.analyze(scalars([0.5, 1.5]))
    assert (analysis.status, analysis.upper) == ("undecided", pytest.approx(1.5))
    assert analysis.lower == pytest.approx(math.sqrt(0.75))
    assert "self-loops of '0', '1'" in analysis.to_dict()["notes"][0]
    assert bs.analyze(scalars([0.5, 1.5], EVERY_PAIR[:3])).status == "stable"


def test_a_rule_holds_for_the_steps_that_a_loop_adds():
    graph = scalars([0.5, 1.5])
    assert bs.analyze(graph, at_most=[(1, 1, 2)]).status == "stable"
    assert bs.analyze(graph, at_most=[(1, 2, 3)]).upper == pytest.approx(1.125 ** (1 / 3), rel=1e-4)


def test_a_proof_that_ignores_the_loops_does_not_show_stability():
    loopless = bs.analyze(scalars([0.5, 1.5], EVERY_PAIR[1:3]))
    assert bs.verify(scalars([0.5, 1.5]), loopless.proof).problems == ["the potentials fail on a stay in '1'"]

    ring = [(0, 1, 0.0), (1, 0, 0.0)]
    loopless = bs.analyze(weighted(ring, [-1.0, -1.0], (2, 9)))
    jumping = weighted([*ring, (1, 1, 3.0)], [-1.0, -1.0], (2, 9))
    assert bs.verify(jumping, loopless.proof).gamma_per_step == pytest.approx(0.5)
    assert not bs.verify(jumping, loopless).ok


@pytest.mark.parametrize("seed", range(40))
def test_on_weights_the_verdict_is_that_of_every_cycle_with_the_loops(seed):
    rng = np.random.default_rng(seed)
    modes, dwell = rng.uniform(-1, 0.4, 4).tolist(), sorted(rng.integers(1, 4, 2).tolist())
    pairs = [(i, j) for i in range(4) for j in range(4) if j == (i + 1) % 4 or rng.random() < 0.3]
    switches = {pair: rng.uniform(-1.5, 1) for pair in pairs}
    worst = max(
        (sum(switches[pair] for pair in itertools.pairwise([*cycle, cycle[0]])) + np.take(modes, cycle) @ steps)
        / sum(steps)
        for cycle in nx.simple_cycles(nx.DiGraph(pairs))
        for steps in itertools.product(dwell, repeat=len(cycle))
    )
    graph = weighted([(*pair, weight) for pair, weight in switches.items()], modes, dwell)
    analysis = bs.analyze(graph)
    assert analysis.gamma_per_step == pytest.approx(worst, abs=1e-6)
    assert (analysis.status == "stable") == (worst < 0) == bs.verify(graph, analysis).ok
    under_an_idle_rule = bs.analyze(graph, at_most=[(0, 2, 2)])
    assert under_an_idle_rule.gamma_per_step >= worst - 1e-6
    assert worst < 0 or under_an_idle_rule.status == "undecided"


def test_a_loop_out_of_reach_does_not_count_and_a_slow_one_is_harmless():
    graph = weighted([(0, 1, 0.0), (1, 0, 0.0), (2, 0, 0.0), (2, 2, 4.5)], [-1.0] * 3, (1, math.inf))
    assert bs.analyze(graph).status == "undecided"
    assert bs.analyze(graph, start=0).status == "stable"
    assert bs.analyze(graph, least_dwell=True).least_dwell == 5


def test_an_implicit_graph_keeps_its_loops_in_a_store():
    weights = {(0, 1): 0.0, (1, 0): 0.0, (1, 1): 3.0}  # and none for the loop of 0
    graph = bs.ImplicitGraph(
        successors=lambda _: [0, 1],
        mode_weight=lambda _: -1.0,
        switch_weight=lambda *pair: weights[pair],
        start=0,
        dwell=(1, 1),
    )
    assert bs.analyze(bs.system(graph)).gamma_per_step == pytest.approx(2)


@pytest.mark.parametrize("name", ["a.csv", "a.parquet", "a.mtx", "a.graphml"])
def test_an_export_holds_the_loops(tmp_path, name):
    graph = weighted([(0, 1, 0.0), (1, 0, 0.0), (1, 1, 0.5), (1, 1, 3.0), (0, 0, math.inf)], [-1.0, -1.0], (1, 1))
    bs.export(graph, tmp_path / name)
    rebuilt = pickle.loads(pickle.dumps(bs.system(switches=tmp_path / name)))
    assert (rebuilt.switches, rebuilt.loop_weights().tolist()) == (2, [math.inf, 3.0])


def test_the_record_of_loops_keeps_the_format_version_and_cannot_be_lost_unnoticed(tmp_path):
    weighted([(0, 1, 0.0), (1, 0, 0.0), (1, 1, 3.0)], [-1.0, -1.0], (1, 1)).save(tmp_path / "a.h5")
    with bs.open(tmp_path / "a.h5") as graph:
        assert bs.check(graph)["ok"] and bs.info(graph)["format_version"] == 1
    with h5py.File(tmp_path / "a.h5", "r+") as file:
        del file["modes/loop_weight"]
    with pytest.raises(bs.StoreError, match="self-loops"):
        bs.open(tmp_path / "a.h5")


@pytest.mark.parametrize("form", [np.array, lambda rows: np.array(rows, bool), list])
def test_the_diagonal_of_a_dense_matrix_holds_loops(form):
    for last, status in ((1, "undecided"), (0, "stable")):
        switches = form([[1] * 4] * 3 + [[1, 1, 1, last]])
        assert bs.analyze(bs.system(switches, matrices=[[[0.1]]] * 3 + [[[1.5]]], dwell=(1, 2))).status == status


@pytest.mark.parametrize(("cell", "status"), [("yes", "undecided"), ("no", "stable"), ("x", "stable")])
def test_the_diagonal_of_a_matrix_with_names_holds_loops(tmp_path, cell, status):
    (tmp_path / "s.csv").write_text(f"from/to,a,b\na,no,yes\nb,yes,{cell}\n")
    graph = bs.system(tmp_path / "s.csv", matrices={"a": [[0.1]], "b": [[1.5]]}, dwell=(1, 2))
    assert bs.analyze(graph).status == status


def test_a_weight_on_the_diagonal_is_a_jump():
    weights = np.array([[np.inf, 0.5], [0.5, 3.0]])
    assert bs.analyze(weighted(weights, [-1.0, -1.0], (1, 1))).gamma_per_step == pytest.approx(2)
