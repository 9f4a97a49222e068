import importlib
import math

import pytest
from scipy import stats

import bigswitch as bs
from bigswitch.experiment import exact_law, experiment


@pytest.mark.parametrize("n", [1, 2, 3, 4, 10, 31, 60, 160, 161, 700])
def test_the_exact_law_agrees_with_scipy(n):
    assert exact_law(n) == pytest.approx(1 - stats.irwinhall(2 * n).cdf(n / 2), abs=1e-15)


def test_the_defaults_are_the_papers_and_reach_the_shortest_cycles():
    result = experiment(seed=1, walks=300)
    assert (result.modes, result.degree) == (1000, 3)
    lengths = [point.length for point in result.points]
    assert lengths == sorted(set(lengths))
    assert lengths[:4] == [4, 5, 6, 7]
    assert sum(point.cycles for point in result.points if point.modes == 1000) == 300
    for point in result.points:
        assert point.draws == 1000
        assert point.length <= point.modes
        assert point.paper_bound == pytest.approx(1 - math.exp(-point.length / 18))
        assert point.bound == pytest.approx(1 - math.exp(-point.length / 4))
        assert point.bound <= point.exact + 1e-15
        assert stats.binom.cdf(round(point.empirical * 1000), 1000, point.exact) > 1e-5


def test_the_draws_follow_the_exact_law():
    for point in experiment(seed=2, modes=6, degree=2, walks=100, draws=400_000).points:
        assert abs(point.empirical - point.exact) < 4 * math.sqrt((1 - point.exact) / point.draws)


def test_lengths_come_from_real_cycles_of_algorithm_1(monkeypatch):
    module, seen = importlib.import_module("bigswitch.experiment"), []
    cycles = module.cycles

    def watched(graph, seed):
        for candidate in cycles(graph, seed):
            cycle = list(candidate.cycle)
            assert all(b in graph.successors(a) for a, b in zip(cycle, cycle[1:] + cycle[:1], strict=True))
            assert set(graph.successors(cycle[-1])) <= set(cycle)
            seen.append((graph.modes, len(cycle)))
            yield candidate

    monkeypatch.setattr(module, "cycles", watched)
    points = experiment(seed=3, modes=100, walks=20, draws=10).points
    assert [point.cycles for point in points] == [seen.count((point.modes, point.length)) for point in points]


def test_the_reported_seed_repeats_the_experiment():
    first = experiment(modes=30, walks=20, draws=50)
    assert experiment(seed=first.seed, modes=30, walks=20, draws=50) == first
    assert experiment(seed=first.seed + 1, modes=30, walks=20, draws=50).points != first.points


@pytest.mark.parametrize("bad", [{"seed": -1}, {"modes": 1}, {"degree": 1000}, {"walks": 0}, {"draws": 0.5}])
def test_bad_settings_are_refused(bad):
    with pytest.raises(bs.InputError, match=next(iter(bad))):
        experiment(**bad)
