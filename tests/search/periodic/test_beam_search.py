import itertools

import numpy as np
import pytest
from linear_systems import DATA, every_switch, random_modes, stored

from bigswitch.linear.spectral_radius import spectral_rate
from bigswitch.search.periodic.beam_search import search


def found(graph, seed=0, start=None, min_length=2, budget=None):
    """The candidate, checked against the graph's restrictions, and its true rate."""
    cycle, dwell, lead_in, _ = candidate = search(graph, seed=seed, start=start, min_length=min_length, budget=budget)
    way = [*lead_in, *cycle, cycle[0]]
    assert np.isfinite(graph.switch_weights(way[:-1], way[1:])).all()
    shortest, longest = graph.dwell_limits(cycle)
    assert ((shortest <= dwell) & (dwell <= longest)).all()
    assert len(cycle) >= min_length and start in (None, way[0])
    return candidate, spectral_rate(graph, cycle, dwell).rate


@pytest.mark.parametrize(
    ("name", "best"),
    [("boost", 0.99210372), ("pedj16", 0.747555), ("subradius", 0.92450977), ("furuta_kill_zero", 0.986979)],
)
def test_published_systems_reach_their_best_known_rates(tmp_path, name, best):
    assert best - 2e-6 < found(stored(tmp_path, DATA / f"{name}.json"))[1] <= best


def brute_force(A, pairs, limits, most):
    allowed, best = set(map(tuple, pairs.tolist())), np.inf
    for length in range(2, most + 1):
        for cycle in itertools.product(range(len(A)), repeat=length):
            if cycle[0] == min(cycle) and set(itertools.pairwise([*cycle, cycle[0]])) <= allowed:
                products, periods = np.eye(A.shape[1])[None], np.zeros(1)
                for mode in cycle:
                    steps = range(limits[mode, 0], limits[mode, 1] + 1)
                    products = np.concatenate([np.linalg.matrix_power(A[mode], k) @ products for k in steps])
                    periods = np.concatenate([periods + k for k in steps])
                best = min(best, (np.abs(np.linalg.eigvals(products)).max(axis=1) ** (1 / periods)).min())
    return best


@pytest.mark.parametrize("seed", range(8))
def test_no_worse_than_brute_force(tmp_path, seed):
    rng, count = np.random.default_rng(seed), 3 + seed % 2
    A, pairs = random_modes(count, 2 + seed % 3, seed, (0.8, 1.5)), rng.permutation(every_switch(count))[2:]
    limits = np.cumsum([rng.integers(1, 3, count), rng.integers(0, 3, count)], axis=0).T
    graph = stored(tmp_path, A, pairs, limits, np.eye(A.shape[1]))
    assert found(graph, seed)[1] <= brute_force(A, pairs, limits, 6) * (1 + 1e-7)


def test_a_wide_dwell_range_is_searched_between_its_grid_points(tmp_path):
    """Only 357 steps of the second mode undo 153 of the first in both coordinates."""
    A = [np.diag(np.exp([0.07, -0.07])), np.diag(np.exp([-0.03, 0.03])) * 0.999]
    graph = stored(tmp_path, A, dwell=[(153, 153), (1, 10**9)], lyapunov=np.eye(2))
    assert found(graph)[1] <= 0.999**0.7 + 1e-12


def test_underflow_does_not_lure_the_search(tmp_path):
    graph = stored(tmp_path, [np.diag([2, 0.5]), np.diag([0.5, 2]), 0.9 * np.eye(2)], dwell=(5000, 5000))
    assert 2 in found(graph)[0].cycle
    graph = stored(tmp_path, [np.diag([2, 0.5]), np.diag([0.4, 2])], dwell=(1, 10**9))
    assert found(graph)[1] < 0.95


def test_start_leads_to_the_best_cycle_within_reach(tmp_path):
    A = np.array([2, 2, 0.9, 0.9, 0.1, 0.1, 2])[:, None, None]
    graph = stored(tmp_path, A, [(0, 1), (1, 3), (2, 3), (3, 2), (4, 5), (5, 4), (5, 0), (3, 6)], (1, 2))
    (cycle, _, lead_in, _), rate = found(graph, start=0)
    assert (list(lead_in), list(cycle), rate) == ([0, 1], [3, 2], pytest.approx(0.9))
    assert found(graph, start=2)[0].lead_in == []
    assert found(graph)[1] == pytest.approx(0.1)
    assert search(graph, seed=0, start=6, min_length=2, budget=None) is None


def test_min_length_and_dwell_given_at_design_time(tmp_path):
    graph = stored(tmp_path, DATA / "subradius.json")
    assert found(graph, min_length=1001)[1] == pytest.approx(0.9245097676200192)
    assert set(found(graph.with_dwell((2, 2)))[0].dwell) == {2}


@pytest.mark.parametrize("budget", [1, 5000])
@pytest.mark.parametrize("dimension", [1, 40])
def test_any_budget_and_size_give_a_walk(tmp_path, dimension, budget):
    graph = stored(tmp_path, random_modes(20, dimension), dwell=(1, 50), lyapunov=np.eye(dimension))
    assert found(graph, budget=budget)[1] < 1


def test_a_large_store_is_searched_in_part_and_the_seed_decides(tmp_path):
    count, rng = 20_000, np.random.default_rng(0)
    sources = np.repeat(np.arange(count), 5)
    pairs = np.column_stack([sources, (sources + rng.integers(1, count, len(sources))) % count])
    graph = stored(tmp_path, random_modes(count, 2, radii=(0.9, 1.3)), pairs, (1, 3), np.eye(2))
    asked, matrices = set(), graph.matrices
    graph.matrices = lambda modes, name="A": asked.update(modes.tolist()) or matrices(modes, name)
    first, rate = found(graph, 1, start=5, budget=100_000)
    assert rate < 1 and len(asked) <= 1000
    assert np.array_equal(first.cycle, found(graph, 1, start=5, budget=100_000)[0].cycle)
    assert not np.array_equal(first.cycle, found(graph, 2, start=5, budget=100_000)[0].cycle)


def test_a_ring_longer_than_the_region_closes(tmp_path):
    ring = np.column_stack([np.arange(600), np.roll(np.arange(600), -1)])
    graph = stored(tmp_path, random_modes(600, 2), ring, (1, 2), np.eye(2))
    assert len(found(graph, budget=20_000)[0].cycle) == 600
    assert search(graph, seed=0, start=None, min_length=2, budget=2000) is None


@pytest.mark.parametrize(
    ("count", "back", "budget"),
    [(30, [1], None), (100, [1], 50_000), (40, range(1, 40, 2), None), (300, range(1, 300, 50), 10_000)],
    ids=["one", "far", "at every mode", "longer than the region"],
)
def test_short_cuts_back_do_not_hide_a_stable_ring(tmp_path, count, back, budget):
    """Each pair of modes 2k and 2k + 1 is unstable. Only the second half of the ring undoes the first."""
    A = [np.diag([1.1, 0.9] if k < count // 2 else [0.9, 1.1]) for k in range(count)]
    pairs = [(k, (k + 1) % count) for k in range(count)] + [(k, k - 1) for k in back]
    graph = stored(tmp_path, A, pairs, (1, 1), np.eye(2))
    for seed in range(2):
        assert found(graph, seed, start=0, budget=budget)[1] == pytest.approx(0.99**0.5)
