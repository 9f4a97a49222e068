import numpy as np
import pytest
from linear_systems import every_switch, random_modes, read_system, weighed
from scipy.linalg import expm, solve_discrete_lyapunov
from scipy.optimize import minimize

from bigswitch.linear.approximate import joint_fit
from bigswitch.model.family import Switches


def mean_cost(A, R, pairs, dwell):
    inverse = np.linalg.inv(R)
    modes = np.log(np.linalg.norm(R @ A @ inverse, 2, axis=(1, 2)))
    switches = np.log(np.linalg.norm(R[pairs[:, 1]] @ inverse[pairs[:, 0]], 2, axis=(1, 2)))
    return 2 * np.mean(dwell * modes[pairs[:, 0]] + switches)


def fitted_cost(A, dwell):
    columns, (sources, _, weights) = weighed(read_system(A), dwell=(dwell, dwell))
    return np.mean(dwell * columns["weight"][sources] + weights)


def lyapunov_factors(A, scales):
    solutions = [solve_discrete_lyapunov(a.T / s, np.eye(len(a))) for a, s in zip(A, scales, strict=True)]
    return np.linalg.cholesky(solutions).swapaxes(1, 2)


def test_300_random_modes_reach_the_target():
    assert fitted_cost(random_modes(300), 4) <= -1.3


@pytest.mark.parametrize("dwell", [1, 4, 1000, 10**9])
def test_the_fit_is_no_worse_than_the_lyapunov_equation_or_the_identity(dwell):
    A, pairs = random_modes(5, 3, seed=dwell), every_switch(5)
    radius = np.abs(np.linalg.eigvals(A)).max(axis=1)
    rivals = [lyapunov_factors(A, s) for s in (np.ones(5), radius * (1 + 1 / min(dwell, 10**5)))] + [
        np.array([np.eye(3)] * 5)
    ]
    assert fitted_cost(A, dwell) <= min(mean_cost(A, R, pairs, dwell) for R in rivals) + 1e-8 * dwell


@pytest.mark.parametrize(("seed", "dwell"), [(0, 1), (1, 3), (2, 10)])
def test_small_systems_match_a_general_optimiser(seed, dwell):
    A, pairs = random_modes(2, 2, seed), every_switch(2)

    def cost(x):
        return mean_cost(A, np.array([[[np.exp(a), b], [0, np.exp(-a)]] for a, b in x.reshape(2, 2)]), pairs, dwell)

    best = np.full(4, 0.1)
    for _ in range(3):
        best = minimize(cost, best, method="Nelder-Mead").x
    assert fitted_cost(A, dwell) <= cost(best) + 0.01


@pytest.mark.parametrize("dwell", [10**4, 10**9])
def test_defective_stable_modes_stay_stable_at_a_long_dwell(dwell):
    bases = np.array([np.random.default_rng(seed).normal(size=(3, 3)) for seed in (1, 2)])
    A = bases @ (0.99 * np.eye(3) + np.eye(3, k=1)) @ np.linalg.inv(bases)
    assert weighed(read_system(A), dwell=(1, dwell))[0]["stable"].all()


def test_finely_sampled_modes_get_a_common_function():
    rng = np.random.default_rng(0)
    spin, basis = rng.normal(size=(6, 3, 3)), rng.normal(size=(3, 3))
    A = expm(basis @ (spin - spin.swapaxes(1, 2) - 0.1 * np.eye(3)) @ np.linalg.inv(basis) * 1e-5)
    assert fitted_cost(A, 2) == pytest.approx(-4e-6, rel=0.02)


def test_units_of_the_state_do_not_matter():
    A, units = random_modes(3), 10.0 ** np.array([-20, 0, 3, 20])
    assert fitted_cost(A * units[:, None] / units, 4) == pytest.approx(fitted_cost(A, 4), abs=0.02)


def test_a_sample_of_neighbours_is_full_true_and_free_of_the_batches(monkeypatch):
    monkeypatch.setattr(joint_fit, "TABLE", 0)
    pairs = np.argwhere(np.random.default_rng(0).random((40, 40)) < np.linspace(0, 0.6, 40)[:, None])
    whole = joint_fit._neighbours(40, [Switches(*pairs.T, None)])
    pieces = joint_fit._neighbours(40, [Switches(*part.T, None) for part in np.array_split(pairs, 37)])
    for side, (one, other) in enumerate(zip(whole, pieces, strict=True)):
        assert np.array_equal(one.table, other.table)
        for mode in range(40):
            true = set(pairs[pairs[:, side] == mode, 1 - side].tolist()) or {mode}
            picked = set(one.pick(slice(mode, mode + 1), 5, 8).ravel().tolist())
            assert picked <= true and len(picked) == min(len(true), 8)
