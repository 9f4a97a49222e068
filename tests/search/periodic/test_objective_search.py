import itertools
import json

import numpy as np
import pytest
from linear_systems import DATA, every_switch, random_modes, stored
from scipy.linalg import solve_discrete_lyapunov
from scipy.sparse import csr_array

import bigswitch as bs
from bigswitch.model.graph import Candidate
from bigswitch.search.periodic import objective_search
from bigswitch.search.periodic.short_cycles import short_walks

pytestmark = pytest.mark.usefixtures("advice_in_flags")

QUICK = {"seed": 1, "budget": 30_000}


def rate(A, steps):
    product = np.linalg.multi_dot([np.eye(A.shape[1]), *A[list(steps[::-1])]])
    return np.abs(np.linalg.eigvals(product)).max() ** (1 / len(steps))


def noise(A, steps):
    """From the stationary covariance of all phases at once."""
    period, d = len(steps), A.shape[1]
    lifted = np.zeros((period, d, period, d))
    for t, mode in enumerate(steps):
        lifted[(t + 1) % period, :, t] = A[mode]
    return np.trace(solve_discrete_lyapunov(lifted.reshape(period * d, -1), np.eye(period * d))) / period


def signals(pairs, most, longest):
    """Each period, step by step, that begins with a switch and keeps to the switches and the longest dwell."""
    for period in range(2, most + 1):
        for steps in itertools.product(range(3), repeat=period):
            stays = [(mode, len(list(run))) for mode, run in itertools.groupby(steps)]
            switches = set(itertools.pairwise(mode for mode, _ in [*stays, stays[0]]))
            if steps[0] == min(steps) and switches <= pairs and max(dwell for _, dwell in stays) <= longest:
                yield steps


@pytest.mark.parametrize("figure", [rate, noise])
@pytest.mark.parametrize("seed", range(6))
def test_it_matches_brute_force(tmp_path, seed, figure):
    A, pairs = random_modes(3, 2, seed, (0.6, 1.2)), np.random.default_rng(seed).permutation(every_switch(3))[1:]
    graph = stored(tmp_path, A, pairs, (1, 3), np.eye(2))
    steps = [each for each in signals(set(map(tuple, pairs.tolist())), 6, 3) if rate(A, each) < 1]
    rules = {}
    if seed % 2:
        favourite = int(np.argmin([rate(A, [mode]) for mode in range(3)]))
        rules = {"at_most": [([favourite], 1, 3)], "start": 0}
        steps = [each for each in steps if all((each * 3)[t : t + 3].count(favourite) <= 1 for t in range(6))]
    result = bs.design(graph, objective=figure.__name__, max_period=6, **rules, **QUICK)
    assert result.status == ("certified" if steps else "undecided")
    if steps:
        best = min(figure(A, each) for each in steps)
        assert {rate: result.spectral_rate, noise: result.noise_gain}[figure] == pytest.approx(best, rel=2e-6)
        assert result.schedule.period == min(len(each) for each in steps if figure(A, each) <= best * (1 + 1e-6))


def test_short_walks_are_counted_by_the_necklace_polynomial():
    """Three letters make 3, 8, 18, 48 and 116 Lyndon words of the lengths 2 to 6."""
    region = csr_array(1 - np.eye(3)), np.ones(3, int), np.full(3, 10**9)
    assert sum(map(len, short_walks(*region, 6, 10**5))) == 3 + 8 + 18 + 48 + 116
    assert sum(map(len, short_walks(*region, 10**12, 400))) in (3 + 8 + 18, 3 + 8 + 18 + 48)


@pytest.mark.parametrize("objective", ["rate", "noise"])
def test_a_tie_goes_to_the_shorter_schedule(tmp_path, objective):
    graph = stored(tmp_path, [[[0.5]], [[0.5 + 2e-7]]], dwell=(1, 500))
    assert bs.design(graph, objective=objective, **QUICK).schedule.period == 2


def test_a_tie_does_not_go_to_an_unstable_schedule(tmp_path):
    graph = stored(tmp_path, [[[1 - 1e-7]], [[1 + 2e-7]]], dwell=(1, 5))
    assert bs.design(graph, objective="rate", **QUICK).schedule.period == 4


def test_the_noise_is_that_of_the_inputs_and_outputs(tmp_path):
    """The faster mode lets in more noise."""
    bs.build(tmp_path / "s.h5", matrices={"A": [[[0.1]], [[0.5]]], "B": [[[3]], [[1]]], "C": [[2]]}, dwell=(1, np.inf))
    with bs.open(tmp_path / "s.h5") as graph:
        assert list(bs.design(graph, objective="rate", **QUICK).schedule.cycle) == [0]
        assert bs.design(graph, objective="noise", **QUICK).noise_gain == pytest.approx(4 / (1 - 0.25))


def test_dwells_too_long_to_list_keep_to_the_period(tmp_path):
    graph = stored(tmp_path, [[[0.999]], [[1.001]]], dwell=(1000, 10**9))
    result = bs.design(graph, "product", max_period=54_321, **QUICK)
    assert result.schedule.period <= 54_321
    assert result.spectral_rate == pytest.approx(0.999 * (1.001 / 0.999) ** (1000 / 54_321), rel=1.01e-6)


def test_repeats_for_the_minimum_length_count_towards_the_period(tmp_path):
    graph = stored(tmp_path, [[[0.5]], [[1.1]]], dwell=(1, 9))
    schedule = bs.design(graph, objective="rate", min_length=4, max_period=7, **QUICK).schedule
    assert (len(schedule.cycle), schedule.period) == (4, 7)


def test_auto_goes_on_past_a_cycle_that_is_too_long(tmp_path):
    graph = stored(tmp_path, [[[0.5]], [[3.0]]], dwell=(1, 9))
    assert bs.design(graph, max_period=3, **QUICK).schedule.period == 3
    assert bs.design(graph, max_period=2, **QUICK).status == "undecided"


def test_without_matrices_a_short_period_is_undecided_and_an_objective_is_refused(tmp_path):
    bs.build(tmp_path / "s.h5", switches=[(0, 1, 2.0), (1, 0, 2.0)], modes=[(0, -0.5), (1, -0.5)], dwell=(2, 9))
    with bs.open(tmp_path / "s.h5") as graph:
        result = bs.design(graph, max_period=3, seed=1)
        assert (result.status, result.schedule, result.proof) == ("undecided", None, None)
        assert "--max-period" in str(result)
        with pytest.raises(bs.InputError, match="--objective needs the modes' matrices"):
            bs.design(graph, objective="noise")


def test_the_judge_drops_a_schedule_that_is_too_long(tmp_path, monkeypatch):
    monkeypatch.setattr(
        objective_search, "best_for_objective", lambda *_, **__: Candidate(np.array([0, 1]), np.array([9, 1]))
    )
    graph = stored(tmp_path, [[[0.5]], [[1.1]]], dwell=(1, 9))
    assert bs.design(graph, "product", max_period=9, **QUICK).schedule.period == 9


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"objective": "speed"}, "no objective"),
        ({"objective": "noise", "method": "optimal"}, "optimal takes no --objective"),
        ({"objective": "rate", "prior": (0.1, 1, 0, 1)}, "prior"),
        ({"max_period": 5, "method": "walk"}, "walk cannot keep to --max-period"),
        ({"max_period": 0}, "at least 1"),
        ({"max_period": 2.5}, "whole number"),
        ({"max_period": 3, "min_length": 4}, "do not fit"),
    ],
)
def test_bad_arguments_are_named(tmp_path, options, message):
    with pytest.raises(bs.InputError, match=message):
        bs.design(stored(tmp_path, DATA / "subradius.json"), **options)


def test_an_undecided_search_shows_its_best_schedule_apart(tmp_path):
    graph = stored(tmp_path, [[[1.001]], [[4.6]]], dwell=(1, 3))
    result = bs.design(graph, "product", **QUICK)
    content = json.loads(json.dumps(result.to_dict()))
    assert (result.schedule, content["cycle"], content["spectral_rate"]) == (None, [], None)
    seen = content["best_seen"]
    assert dict(zip(seen["cycle"], seen["dwell"], strict=True)) == {0: 3, 1: 1}
    assert seen["spectral_rate"] == pytest.approx((1.001**3 * 4.6) ** 0.25)
    assert "NOT certified: its rate is about 1.4655" in str(result)
