"""Schedules of modes with corners, against closed forms. No search is run."""

import math

import numpy as np
import pytest
from linear_systems import rotation

import bigswitch as bs
from bigswitch.checks.periodic_certificate import Periodic, periodic_functions
from bigswitch.checks.schedules import check_schedule
from bigswitch.linear.approximate import polytopic_fit
from bigswitch.linear.approximate.periodic_lyapunov import PeriodicSystem
from bigswitch.model.polytopes import Corners

STRETCHES = [np.diag([2, 0.5]), np.diag([0.5, 2])]


def system(corners, dwell=(1, 3)):
    return bs.system(matrices={"corners": corners, "P": np.eye(len(corners[0][0]))}, dwell=dwell)


@pytest.mark.parametrize("rate", [1 - 1e-8, 1, 1 + 1e-8, 1.01])
def test_corners_that_keep_the_length_of_the_state_are_not_certified(rate):
    graph = system([[rotation(1) / 2, rotation(1) * rate], [rotation(2) * rate]])
    check = check_schedule(graph, np.array([0, 1]), np.array([2, 1]), 0)
    assert (check.ok, check.certificate) == ((True, "lyapunov") if rate < 1 else (False, None))
    assert rate <= check.upper < rate + 1e-8


@pytest.mark.parametrize(("fall", "stable"), [(-1e-7, False), (0, False), (0.9e-9, False), (1.1e-9, True)])
def test_the_state_must_fall_by_the_margin_at_each_step(fall, stable):
    functions = Periodic(
        PeriodicSystem(np.ones((3, 1, 1, 1)), None), np.ones((3, 1, 1)), np.array([0.5, -0.5, -6 * fall])
    )
    assert (functions.stable, functions.log_rate) == (stable, pytest.approx(-fall, abs=1e-15))


@pytest.mark.parametrize("rate", [0.8, 1.001])
def test_stretches_that_undo_each_other_are_certified_at_their_worst_corners(monkeypatch, rate):
    """Each mode doubles one coordinate and halves the other, which no single function sees."""
    monkeypatch.setattr(polytopic_fit, "SHARPNESS", (8, 512))
    graph = system([[STRETCHES[0] * rate / 2, STRETCHES[0] * rate], [STRETCHES[1] * rate], [np.eye(2) / 100]])
    check = check_schedule(graph, np.array([2, 0, 1]), np.array([3, 2, 2]), 1)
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
    check = check_schedule(graph, np.array([0, 1]), np.array([1, 1]), 0)
    assert (check.ok, check.admissible, check.certificate, check.drift) == (False, False, None, None)


@pytest.mark.parametrize(
    ("cycle", "dwell", "rate"), [([0, 1], [1, 2], 0.75 ** (1 / 3)), ([1, 0], [1, 2], 4.5 ** (1 / 3)), ([0], [7], 3)]
)
def test_each_step_of_a_stay_counts_with_its_worst_corner(monkeypatch, cycle, dwell, rate):
    monkeypatch.setattr(polytopic_fit, "SHARPNESS", ())
    graph = system([[[[1.0]], [[-3.0]], [[2.0]]], [[[0.5]]]], (1, math.inf))
    functions = periodic_functions(graph, np.array(cycle), np.array(dwell))
    assert (functions.stable, math.exp(functions.log_rate)) == (rate < 1, pytest.approx(rate))
    if functions.stable:
        drift = functions.drift()
        assert drift > 0.001 and (3 + drift) * (0.5 + drift) ** 2 < 1


def test_a_period_that_is_too_long_has_no_bound():
    check = check_schedule(system([[[[0.5]], [[2.0]]]] * 2, (1, 10**9)), np.array([0, 1]), np.array([10**9, 1]), 0)
    assert (check.ok, check.certificate, check.upper) == (False, None, math.inf)


def test_the_weight_of_a_mode_is_that_of_its_worst_corner_under_its_own_function(monkeypatch):
    monkeypatch.setattr("bigswitch.linear.matrix_stacks.batch_size", lambda dimension: 4)
    rng, offsets = np.random.default_rng(0), np.array([0, 3, 4, 6, 10])
    A, R = rng.normal(size=(10, 2, 2)), np.triu(rng.uniform(0.5, 2, (4, 2, 2)))
    norms = [np.linalg.norm(R[k] @ A[offsets[k] : offsets[k + 1]] @ np.linalg.inv(R[k]), 2, (1, 2)) for k in range(4)]
    excess = polytopic_fit.hull_weights(Corners(A, offsets), R) - [2 * math.log(each.max()) for each in norms]
    assert 0 < excess.min() <= excess.max() < 1e-12
