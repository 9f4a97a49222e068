"""Schedules of modes with corners, against closed forms. No search is run."""

import math

import numpy as np
import pytest
from linear_systems import rotation

import bigswitch as bs
from bigswitch.certification import certify
from bigswitch.checks import robustness
from bigswitch.checks.schedules import check_schedule
from bigswitch.linear.approximate import periodic_lyapunov
from bigswitch.linear.periodic_bounds import PeriodicFunctions, PeriodicSystem, decays, periodic_system, step_weights
from bigswitch.linear.quadratic_bounds import hull_weights
from bigswitch.model.polytopes import Corners

STRETCHES = [np.diag([2, 0.5]), np.diag([0.5, 2])]


def system(corners, dwell=(1, 3)):
    return bs.system(matrices={"corners": corners, "P": np.eye(len(corners[0][0]))}, dwell=dwell)


@pytest.mark.parametrize("rate", [1 - 1e-8, 1, 1 + 1e-8, 1.01])
def test_corners_that_keep_the_length_of_the_state_are_not_certified(rate):
    graph = system([[rotation(1) / 2, rotation(1) * rate], [rotation(2) * rate]])
    check = certify(graph, np.array([0, 1]), np.array([2, 1]), 0)
    assert (check.ok, check.certificate) == ((True, "lyapunov") if rate < 1 else (False, None))
    assert rate <= check.upper < rate + 1e-8


@pytest.mark.parametrize(("fall", "stable"), [(-1e-7, False), (0, False), (0.9e-9, False), (1.1e-9, True)])
def test_the_state_must_fall_by_the_margin_at_each_step(fall, stable):
    """The modes' own functions show nothing here, so the certificate rests on the functions that are handed over."""
    graph = system([[stretch * math.exp(-fall)] * 2 for stretch in STRETCHES])
    factors = np.array([np.eye(2), STRETCHES[1]])
    check = check_schedule(graph, np.array([0, 1]), np.array([1, 1]), 0, lambda *_: factors)
    assert (check.ok, math.log(check.upper)) == (stable, pytest.approx(1e-9 - fall, abs=1e-12))


def test_functions_for_another_period_or_none_at_all_prove_nothing():
    graph = system([[stretch * 2] * 2 for stretch in STRETCHES])
    falling = np.array([np.eye(2) / 100**step for step in range(3)])
    for propose in (lambda *_: falling, None):
        assert not check_schedule(graph, np.array([0, 1]), np.array([1, 1]), 0, propose).ok


@pytest.mark.parametrize("rate", [0.8, 1.001])
def test_stretches_that_undo_each_other_are_certified_at_their_worst_corners(monkeypatch, rate):
    """Each mode doubles one coordinate and halves the other, which no single function sees."""
    monkeypatch.setattr(periodic_lyapunov, "SHARPNESS", (8, 512))
    graph = system([[STRETCHES[0] * rate / 2, STRETCHES[0] * rate], [STRETCHES[1] * rate], [np.eye(2) / 100]])
    check = certify(graph, np.array([2, 0, 1]), np.array([3, 2, 2]), 1)
    assert (check.ok, check.certificate) == ((True, "periodic") if rate < 1 else (False, None))
    assert check.admissible and rate <= check.upper < 1.01 * rate
    assert check.gamma_per_step == pytest.approx(2 * math.log(2 * rate))
    if check.ok:
        assert 0 < (2 * rate + check.drift) * (rate / 2 + check.drift) < 1
    else:
        assert check.drift is None


@pytest.mark.parametrize("rate", [0.2, 0.8])
def test_no_certificate_excuses_a_dwell_outside_its_limits(rate):
    graph = system([[stretch * rate, stretch * rate / 2] for stretch in STRETCHES], (2, 3))
    check = certify(graph, np.array([0, 1]), np.array([1, 1]), 0)
    assert (check.ok, check.admissible, check.certificate, check.drift) == (False, False, None, None)


@pytest.mark.parametrize(
    ("cycle", "dwell", "rate"), [([0, 1], [1, 2], 0.75 ** (1 / 3)), ([1, 0], [1, 2], 4.5 ** (1 / 3)), ([0], [7], 3)]
)
def test_each_step_of_a_stay_counts_with_its_worst_corner(monkeypatch, cycle, dwell, rate):
    monkeypatch.setattr(periodic_lyapunov, "SHARPNESS", ())
    graph = system([[[[1.0]], [[-3.0]], [[2.0]]], [[[0.5]]]], (1, math.inf))
    check = certify(graph, np.array(cycle), np.array(dwell), 0)
    assert (check.ok, check.upper) == (rate < 1, pytest.approx(rate))
    if check.ok:
        factors = np.ones((3, 1, 1))
        steps = periodic_system(graph, np.array(cycle), np.array(dwell))
        drift = robustness.drift_of_factors(steps, factors, step_weights(steps, PeriodicFunctions.of(factors)))
        assert drift > 0.001 and (3 + drift) * (0.5 + drift) ** 2 < 1


def test_a_period_that_is_too_long_has_no_bound():
    check = certify(system([[[[0.5]], [[2.0]]]] * 2, (1, 10**9)), np.array([0, 1]), np.array([10**9, 1]), 0)
    assert (check.ok, check.certificate, check.upper) == (False, None, math.inf)


def test_the_weight_of_a_mode_is_that_of_its_worst_corner_under_its_own_function(monkeypatch):
    monkeypatch.setattr("bigswitch.linear.matrix_stacks.batch_size", lambda dimension: 4)
    rng, offsets = np.random.default_rng(0), np.array([0, 3, 4, 6, 10])
    A, R = rng.normal(size=(10, 2, 2)), np.triu(rng.uniform(0.5, 2, (4, 2, 2)))
    norms = [np.linalg.norm(R[k] @ A[offsets[k] : offsets[k + 1]] @ np.linalg.inv(R[k]), 2, (1, 2)) for k in range(4)]
    excess = hull_weights(Corners(A, offsets), R) - [2 * math.log(each.max()) for each in norms]
    assert 0 < excess.min() <= excess.max() < 1e-12


def test_every_batch_of_steps_is_weighed_and_one_useless_function_spoils_all(monkeypatch):
    monkeypatch.setattr("bigswitch.linear.matrix_stacks.batch_size", lambda dimension: 2)
    gains, factors = np.arange(1.0, 6), np.ones((5, 1, 1))
    ring = PeriodicSystem(gains.reshape(5, 1, 1, 1), None)
    assert step_weights(ring, PeriodicFunctions(factors, np.zeros(5))) == pytest.approx(2 * np.log(gains), abs=1e-12)
    factors[3] = 1e-80
    assert (step_weights(ring, PeriodicFunctions(factors, np.zeros(5))) == math.inf).all()
    assert not decays(np.array([1, -math.inf]), 2)


@pytest.mark.parametrize("scale", [1e-3, 1e3])
def test_the_drift_of_a_mode_counts_the_condition_of_its_function(monkeypatch, scale):
    """With the condition 10, a drift of 0.05 can raise the norm of 0.5 to 1."""
    graph = bs.system(matrices=[np.eye(2) / 2] * 2, lyapunov=scale * np.diag([1, 100]), dwell=(1, 1))
    cycle, dwell, gamma = np.arange(2), np.ones(2, int), 4 * math.log(0.5)
    assert 0.0499 < robustness.drift_by_modes(graph, cycle, dwell, gamma) < 0.05
    assert robustness.drift_by_modes(graph, cycle, dwell, 0.0) == 0
    monkeypatch.setattr(graph, "matrices", lambda modes, name: np.array([np.eye(2), np.eye(2) * 1e-80]))
    assert robustness.drift_by_modes(graph, cycle, dwell, gamma) == 0


@pytest.mark.parametrize("limit", [-30.0, -0.1, 0.0, 5.0])
def test_the_largest_drift_is_rounded_down(limit):
    assert math.exp(limit - 1e-6) < robustness.largest_drift(lambda log: log <= limit) < math.exp(limit)
