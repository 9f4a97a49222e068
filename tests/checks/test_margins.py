import itertools

import numpy as np
import pytest
from linear_systems import DATA, stored
from simulation_stores import linear_store, weighted_store

import bigswitch as bs
from bigswitch.checks.robustness import drift_by_steps
from bigswitch.linear.approximate.periodic_lyapunov import decaying_functions, robust_functions
from bigswitch.linear.periodic_bounds import PeriodicFunctions, PeriodicSystem, decays, step_weights
from bigswitch.reports import results as report


def radius(steps):
    return np.abs(np.linalg.eigvals(np.linalg.multi_dot([np.eye(len(steps[0])), *steps[::-1]]))).max()


def stable_steps(seed):
    rng = np.random.default_rng(seed)
    steps, rate = rng.normal(size=(rng.integers(1, 8), *[rng.integers(1, 5)] * 2)), rng.uniform(0.5, 0.99)
    return steps * rate / radius(steps) ** (1 / len(steps)), rate


def broken_by(steps, drift):
    """An adversary: it pushes the dominant trajectory along its costate, and repeats."""
    steps = np.tile(steps, (2, 1, 1))
    x, p = np.random.default_rng(0).normal(size=(2, len(steps), steps.shape[1]))
    for _ in range(12):
        x, p = (vectors / np.linalg.norm(vectors, axis=1, keepdims=True) for vectors in (x, p))
        moved = steps + drift * p[:, :, None] * x[:, None]
        if radius(moved) >= 1:
            return True
        product = np.linalg.multi_dot(moved[::-1])
        state, costate = product @ product @ x[0], p[-1] @ product @ product
        costate *= np.sign(costate @ product @ state)
        for t in range(len(steps)):
            x[t], p[-1 - t] = state, costate
            state, costate = moved[t] @ state, costate @ moved[-1 - t]
    return False


def best_drift(ring, rate):
    return max(drift_by_steps(ring, functions) for functions in robust_functions(ring, rate))


def test_no_adversary_breaks_the_drift_and_most_break_twice_as_much():
    broken = []
    for seed in range(25):
        steps, rate = stable_steps(seed)
        drift = best_drift(PeriodicSystem(steps[:, None], None), rate)
        assert drift > 0 and not broken_by(steps, drift)
        broken.append(broken_by(steps, 2 * drift))
    assert np.mean(broken) > 0.8


def test_the_drift_of_scalars_is_nearly_exact_and_errors_count_against_it():
    steps, exact = np.array([0.5, 1.5]).reshape(2, 1, 1, 1), 1.25**0.5 - 1
    assert 0.99 * exact < best_drift(PeriodicSystem(steps, None), 0.75**0.5) < exact
    assert 0 < best_drift(PeriodicSystem(steps, np.full(steps.shape, 0.05)), 0.75**0.5) < exact - 0.05
    assert best_drift(PeriodicSystem(steps, np.full(steps.shape, 0.12)), 0.75**0.5) == 0


def test_a_long_period_with_one_deadbeat_step_keeps_its_drift():
    steps = np.array([0.0] + [1.0] * 999).reshape(-1, 1, 1, 1)
    drift = best_drift(PeriodicSystem(steps, None), 0)
    assert drift * (1 + drift) ** 999 < 1 < 2 * drift * (1 + 2 * drift) ** 999


@pytest.mark.parametrize("seed", range(5))
def test_step_weights_are_the_norms_of_the_worst_corners(seed):
    rng = np.random.default_rng(seed)
    corners, spare = rng.normal(size=(4, 3, 2, 2)), rng.uniform(0, 2, 4)
    R = np.triu(rng.uniform(0.2, 2, (4, 2, 2)))

    def weight(t, A):
        both = np.vstack([R[(t + 1) % 4] @ A, spare[t] * np.eye(2)])
        return 2 * np.log(np.linalg.norm(both @ np.linalg.inv(R[t]), 2))

    expected = np.array([max(weight(t, A) for A in corners[t]) for t in range(4)])
    excess = step_weights(PeriodicSystem(corners, None), PeriodicFunctions(R, spare)) - expected
    assert (excess > 0).all() and (excess < 1e-10).all()


def test_corners_that_are_stable_one_at_a_time_prove_nothing():
    corners = np.array([[[[0.5, 1.2], [0, 0.5]], [[0.5, 0], [1.2, 0.5]]]] * 2)
    assert max(map(radius, itertools.product(*corners))) > 1
    assert best_drift(PeriodicSystem(corners, None), 0.5) == 0
    assert best_drift(PeriodicSystem(corners / 2, None), 0.6) > 0


@pytest.mark.parametrize("factor", [0.0, -1.0, np.nan, np.inf])
def test_useless_functions_prove_nothing(factor):
    ring = PeriodicSystem(np.full((1, 1, 1, 1), 0.5), None)
    assert drift_by_steps(ring, PeriodicFunctions(np.full((1, 1, 1), factor), np.full(1, 0.5))) == 0
    assert drift_by_steps(ring, PeriodicFunctions(np.ones((1, 1, 1)), np.full(1, factor))) == 0


def test_a_fall_within_the_margin_does_not_count():
    assert decays(np.array([1, -1 - 1e-8]), 2)
    assert not decays(np.array([1, -1 - 3e-9]), 2)
    assert not decays(np.array([1e6, -1e6 - 1e-8]), 2)


@pytest.mark.parametrize("seed", range(5))
def test_functions_fall_at_every_step_at_any_rate_above_the_spectral(seed):
    steps, rate = stable_steps(seed)
    ring, rate = PeriodicSystem(steps[:, None], None), rate + 0.05 * (1 - rate)
    weights = step_weights(ring, decaying_functions(ring, rate))
    assert weights.max() <= 2 * np.log(rate) + 1e-9
    assert not decays(step_weights(ring, decaying_functions(ring, 0.4)), len(steps))


def test_design_and_verify_report_the_same_margins(tmp_path):
    graph = stored(tmp_path, DATA / "subradius.json")
    result = bs.design(graph, seed=1)
    found = bs.verify(graph, result).to_dict()
    assert all(result.to_dict()[key] == found[key] > 0 for key in ("overshoot", "noise_gain", "drift"))
    assert not broken_by(graph.matrices(result.schedule.cycle).repeat(result.schedule.dwell, axis=0), result.drift)


def test_an_unstable_or_inadmissible_schedule_has_no_margins(tmp_path):
    graph = linear_store(tmp_path / "s.h5", [[[0.5]], [[1.5]]], dwell=(1, 2))
    for dwell in ([1, 2], [3, 1]):
        found = bs.verify(graph, bs.Schedule([0, 1], dwell))
        assert (found.overshoot, found.noise_gain, found.drift) == (None, None, None)


def test_inputs_and_outputs_shape_the_noise_gain_and_the_lead_in_does_not(tmp_path):
    graph = linear_store(tmp_path / "s.h5", [[[0.5]], [[9]]], B=[[[2]]] * 2, C=[[[3]]] * 2)
    found = bs.verify(graph, bs.Schedule([0], [10**9], [1], [4]), dwell=(1, np.inf))
    assert (found.overshoot, found.noise_gain, found.drift) == pytest.approx((1, 36 / 0.75, 0.5), rel=1e-5)


def test_a_dwell_of_a_billion_has_a_drift_from_the_modes_own_functions(tmp_path):
    A, R = [np.diag([0.5, 0.1]), np.diag([0.9, 0.2])], [np.diag([1, 2])] * 2
    found = bs.verify(linear_store(tmp_path / "s.h5", A, R), bs.Schedule([0, 1], [10**9, 10**9]))
    exact = (0.16 + 4) ** 0.5 / 2 - 0.7  # (0.5 + drift) (0.9 + drift) = 1
    assert found.overshoot is None
    assert 0.499 * exact < found.drift < exact / 2  # the condition of R is 2
    assert found.noise_gain == pytest.approx(sum(1 / (1 - a * a) for a in (0.5, 0.1, 0.9, 0.2)) / 2)


def test_without_matrices_every_weight_may_rise_by_the_drift_and_no_more(tmp_path):
    def verified(rise):
        switches = {(0, 1): 0.25 + rise, (1, 0): 0.5 + rise}
        graph = weighted_store(tmp_path / f"{rise}.h5", [-1 + rise, 0.5 + rise], switches)
        return bs.verify(graph, bs.Schedule([0, 1], [3, 2]))

    drift = verified(0).drift
    assert drift == pytest.approx(1.25 / 7, rel=1e-7)
    assert verified(drift).ok and not verified(drift * (1 + 1e-7)).ok


def test_the_report_explains_the_margins_and_the_reach_of_a_proof(tmp_path):
    graph = stored(tmp_path, DATA / "pedj16.json")
    text = "\n".join(report.describe_result(bs.design(graph, "optimal"), graph, False))
    assert "these Lyapunov functions only" in text and 'method="product"' in text
    assert all(f"\n  {name} " in text for name in ("overshoot", "noise", "drift"))
    graph = stored(tmp_path, DATA / "subradius.json")
    text = "\n".join(report.describe_result(bs.design(graph, seed=1), graph, False))
    assert text.startswith("Certified") and "contractive" not in text and "no certificate" not in text
