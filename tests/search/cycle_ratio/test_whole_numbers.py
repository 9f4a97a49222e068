"""Whole numbers are not rounded, so a cycle of them is contractive as soon as its sum is negative."""

import numpy as np
import pytest
from systems import System, store

import bigswitch as bs


def perturbed(seed, size, degree, total, spread):
    """A Hamiltonian cycle of weight `total` among positive edges, disguised by potentials (Cherkassky and Goldberg)."""
    rng = np.random.default_rng(seed)
    steps = rng.choice(np.arange(2, size), degree - 1, replace=False)
    sources = np.tile(np.arange(size), degree)
    targets = (sources + np.repeat([1, *steps], size)) % size
    weights = np.concatenate([[total], np.zeros(size - 1), rng.integers(2, 1000, size * (degree - 1))])
    potentials = rng.integers(spread, size=size)
    return sources, targets, weights + potentials[sources] - potentials[targets], np.zeros(size)


@pytest.mark.parametrize("method", ["exact", "optimal"])
@pytest.mark.parametrize(("size", "degree", "spread"), [(5, 2, 10**15), (300, 3, 10**9), (8000, 9, 10**7)])
def test_a_cycle_of_minus_one_is_found_and_one_of_zero_is_ruled_out(tmp_path, method, size, degree, spread):
    found = bs.design(store(tmp_path / "a.h5", *perturbed(1, size, degree, -1, spread)), method)
    assert (found.status, found.gamma, len(found.schedule.cycle)) == ("certified", -1, size)

    graph = store(tmp_path / "b.h5", *perturbed(1, size, degree, 0, spread))
    none = bs.design(graph, method)
    assert none.status == "none"
    if method == "exact":  # the optimum is proved only up to the margin
        assert bs.verify(graph, none.proof).margin == 0 and "1e-9" not in str(none)


@pytest.mark.parametrize("seed", range(60))
def test_the_answer_is_that_of_exact_arithmetic(tmp_path, seed):
    rng = np.random.default_rng(seed)
    potentials = rng.integers(10**12, size=5)
    pairs = [(i, j) for i in range(5) for j in range(5) if i != j and rng.random() < 0.35]
    switches = {(i, j): float(rng.integers(-1, 4) + potentials[i] - potentials[j]) for i, j in pairs}
    system = System(switches, rng.integers(-1, 2, 5).tolist(), [[1, 2]] * 5)
    start = [None, 0][seed % 2]
    negative = any(gamma < 0 for gamma, _, _ in system.schedules(start))
    assert bs.design(system.open(tmp_path / "a.h5"), "exact", start=start).status == (
        "certified" if negative else "none"
    )


@pytest.mark.parametrize("weights", [(4e9 + 0.5, -1.5e9, -2.5e9 - 1.5), (2.0**53, -(2.0**53), -1.0)])
def test_other_weights_keep_the_margin_and_the_answer_says_so(weights):
    graph = bs.system(switches=list(zip("abc", "bca", weights, strict=True)))
    assert "1e-9" in bs.verify(graph, bs.Schedule(list("abc"), [1, 1, 1])).problems[0]
    for method in ("exact", "optimal"):
        result = bs.design(graph, method)
        assert result.status == "none" and "1e-9 of its own terms does not count" in str(result)
        assert bs.verify(graph, result.proof).margin == 1e-9
    assert "negative only within the margin" in str(result)
    assert "negative only within the margin" in str(bs.analyze(graph))


@pytest.mark.parametrize(
    ("weights", "modes", "margin"),
    [
        ((4e9, -4e9), (0, 0), 0),
        ((4e9, -4e9 - 1), (0, 0), 1e-9),
        ((4e9 + 0.5, -4e9), (0, 0), 1e-9),
        ((4e9, -4e9), (0.5, 0), 1e-9),
    ],
)
def test_a_proof_is_accepted_for_what_it_proves(tmp_path, weights, modes, margin):
    graph = store(tmp_path / "a.h5", [0, 1], [1, 0], weights, modes)
    checked = bs.verify(graph, bs.Proof(0.0, np.array([[0, 4e9]])))
    assert checked.ok and checked.margin == margin
    assert ("by more than 1e-9" in str(checked)) == bool(margin)


def test_a_cost_too_large_to_be_exact_keeps_the_margin(tmp_path):
    graph = store(tmp_path / "a.h5", [0, 1], [1, 0], [2.0**54, -(2.0**54)], [-1, 0])
    assert bs.verify(graph, bs.Proof(0.0, np.array([[0, 2.0**54]]))).margin == 1e-9
