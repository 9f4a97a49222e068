"""Sampled modes, their error bounds and their certificates, against mpmath."""

import functools
import json
import shutil
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import control
import flint
import h5py
import mpmath
import numpy as np
import pytest
from linear_systems import Stack, rotation

import bigswitch as bs
from bigswitch.linear import quadratic_bounds, sampling
from bigswitch.linear.sampling import sample
from bigswitch.linear.spectral_radius import spectral_rate

FIXTURES = Path(__file__).parents[1] / "fixtures"


@pytest.fixture(autouse=True)
def many_digits():
    with mpmath.workdps(120):
        yield


def companion(poles):
    matrix = np.eye(len(poles), k=-1)
    matrix[0] = -np.poly(poles).real[1:]
    return matrix


def oscillator(frequency, damping=0.0):
    return np.array([[-damping, frequency], [-frequency, -damping]])


def as_typed(number):
    return mpmath.mpf(repr(number))


def exponential(A, dt, number=mpmath.mpf):
    return _exponential(tuple(map(tuple, A.tolist())), dt, number)


@functools.cache
def _exponential(rows, dt, number):
    return mpmath.expm(mpmath.matrix([[number(x) for x in row] for row in rows]) * number(dt))


def true_rate(modes, dt, dwell):
    product = exponential(modes[1], dt) ** dwell * exponential(modes[0], dt) ** dwell
    return float(max(map(abs, mpmath.eig(product, right=False))) ** (mpmath.mpf(1) / (2 * dwell)))


def sampled(A, dt):
    return sample(np.array(A, float), np.zeros((len(A), len(A[0]), 0)), dt)


MIXING = np.random.default_rng(0).normal(size=(3, 3))
MODES = {
    "gentle": (MIXING, 0.1),
    "several squarings": (MIXING, 3.0),
    "finely sampled": (MIXING, 1e-12),
    "chain of integrators": (np.eye(5, k=1), 0.3),
    "companion": (companion(-1e5 * np.arange(1, 9)), 1e-5),
    "Padé delay": (np.asarray(control.ss(control.tf(*control.pade(1e-3, 6))).A), 1e-4),
    "stiff": (np.array([[-1e12, 1e12], [0, -0.7]]), 0.1),
    "stiff and dense": (MIXING @ np.diag([-1e7, -1e3, -1]) @ np.linalg.inv(MIXING), 0.1),
    "oscillator": (oscillator(100), 0.1),
    "fast oscillator": (oscillator(1e8, 1e-3), 0.125),
    "underflow": (np.array([[-1e5, 1], [1, -1e5]]), 1.0),
    "large": (np.array([[700.0, 1], [0, -700]]), 1.0),
}


@pytest.mark.parametrize("name", MODES)
def test_the_sample_is_accurate_and_its_bound_holds_for_doubles_and_for_decimals(name):
    A, dt = MODES[name]
    (centre,), _, (error,) = sampled([A], dt)
    for number in (mpmath.mpf, as_typed):
        truth = exponential(A, dt, number)
        assert all(abs(truth[at] - centre[at]) <= error[at] + abs(truth[at]) * 1e-100 for at in np.ndindex(A.shape))
    truth = np.array(exponential(A, dt).tolist(), float)
    assert centre == pytest.approx(truth, rel=1e-11, abs=1e-300)
    assert (error <= 1e-9 * np.abs(truth) + 1e-140).all()


@pytest.mark.parametrize("seed", range(12))
def test_the_bound_in_doubles_holds_also_where_it_is_wide(seed, monkeypatch):
    monkeypatch.setattr(sampling, "GOOD_ENOUGH", np.inf)
    monkeypatch.setattr(sampling, "TERMS", (3, 16)[seed % 2])  # with few terms, the rest of the series is what counts
    rng = np.random.default_rng(seed)
    A = rng.normal(size=(3, 3)) * (rng.random((3, 3)) < 0.7) * 10.0 ** rng.integers(-2, 2, (3, 3))
    (centre,), _, (error,) = sampled([A], 0.7)
    truth = exponential(A, 0.7, as_typed)
    assert all(abs(truth[at] - centre[at]) <= error[at] + 1e-100 for at in np.ndindex(A.shape))


def test_the_input_matrix_of_a_badly_scaled_mode_is_right_too():
    A, dt = MODES["companion"]
    B = np.eye(8, 1) * 1e30
    truth = exponential(np.block([[A, B], [np.zeros((1, 9))]]), dt)
    assert sample(A[None], B[None], dt).B[0] == pytest.approx(np.array(truth.tolist(), float)[:8, 8:], rel=1e-12, abs=0)


@pytest.mark.parametrize("growth", [0.999, 1.001])
@pytest.mark.parametrize("seed", range(4))
def test_companion_forms_near_the_boundary_get_the_true_verdict(tmp_path, seed, growth):
    rng = np.random.default_rng(seed)
    scale, dwell = 10.0 ** (seed + 3), 10 ** (seed % 3)
    poles = scale * rng.uniform(0.3, 3, (2, 3)) * np.exp(1j * rng.uniform(1.6, 3.1, (2, 3)))
    modes, dt = np.array([companion([*row, *row.conj()]) for row in poles]), 1 / scale / dwell
    modes += np.eye(6) * (np.log(growth) / (2 * dwell) - np.log(true_rate(modes, dt, dwell))) / dt
    truth = true_rate(modes, dt, dwell)
    bs.build(tmp_path / "a.h5", matrices=modes, dt=dt, dwell=(dwell, dwell))
    found = bs.verify(bs.open(tmp_path / "a.h5"), bs.Schedule([0, 1], [dwell, dwell]))
    assert found.ok == (truth < 1) == (growth < 1)
    assert found.spectral_bounds[0] <= truth <= found.spectral_bounds[1] < truth * (1 + 1e-5)
    assert found.gamma_per_step >= 2 * np.log(truth)


@pytest.mark.parametrize("frequency", [1, 100, 12345.678, 1e9])
def test_lossless_oscillators_are_never_certified(tmp_path, frequency):
    bs.build(tmp_path / "a.h5", matrices=[oscillator(frequency), oscillator(2 * frequency)], dt=0.1, dwell=(1, 10))
    graph = bs.open(tmp_path / "a.h5")
    assert bs.info(graph)["stable_modes"] == 0
    assert not any(bs.verify(graph, bs.Schedule([0, 1], [k, 11 - k])).ok for k in (1, 5, 10))


def test_weights_and_rates_cover_every_matrix_within_the_error():
    A, error = np.array([0.9 * rotation(1), np.zeros((2, 2))]), np.full((2, 2, 2), 0.08)
    R = np.array([[[1, 0.5], [0, 2]]] * 2)
    weights, rate = quadratic_bounds.mode_weights(A, R, error), spectral_rate(Stack(A, error), [0], np.array([3]))
    for signs in np.ndindex(2, 2, 2, 2):
        moved = A + error * (2 * np.reshape(signs, (2, 2)) - 1)
        assert (weights >= 2 * np.log(np.linalg.norm(R @ moved @ np.linalg.inv(R), 2, axis=(1, 2)))).all()
        assert rate.low <= np.abs(np.linalg.eigvals(moved[0])).max() <= rate.high
    assert not rate.stable and spectral_rate(Stack(A, error / 100), [0], np.array([3])).stable


def test_a_mode_that_overflows_is_named(tmp_path):
    with pytest.raises(bs.InputError, match=r"matrices\[1\] overflows"):
        bs.build(tmp_path / "a.h5", matrices=[[[-1e300]], [[1e300]]], dt=1e20, dwell=(1, 1))


def test_only_a_sampled_store_has_version_2(tmp_path, caplog):
    systems = {2: [control.ss(-1, 1, 1, 0)] * 2, 1: [control.ss(0.5, 1, 1, 0, 0.1)] * 2}
    for version, modes in systems.items():
        bs.build(tmp_path / f"{version}.h5", matrices=modes, dt=0.1, dwell=(1, 1))
        assert bs.info(bs.open(tmp_path / f"{version}.h5"))["format_version"] == version
    assert "rebuild" not in caplog.text


def test_a_sampled_store_of_version_1_opens_with_a_notice(caplog):
    graph = bs.open(Path(__file__).with_name("sampled_by_1.0.h5"))
    assert bs.verify(graph, bs.Schedule([0, 1], [1, 1])).spectral_rate == pytest.approx(np.exp(-0.75))
    assert "rebuild it" in caplog.text


def test_a_version_2_store_opens_whole_and_cannot_pass_for_version_1(tmp_path):
    graph = bs.open(FIXTURES / "v2" / "sampled.h5")
    assert bs.check(graph)["ok"] and bs.info(graph)["format_version"] == 2
    low, high = bs.verify(graph, bs.Schedule([0, 1], [1, 1])).spectral_bounds
    assert low < np.exp(-0.75) < high < low + 1e-6
    assert 0 < graph.matrices([0, 1], "A_error").max() < 1e-13
    with h5py.File(shutil.copy(FIXTURES / "v2" / "sampled.h5", tmp_path), "r+") as file:
        file.attrs.modify("version", 1)
    with pytest.raises(bs.StoreError, match="not those of format version 1"):
        bs.open(tmp_path / "sampled.h5")


def test_an_integrator_typed_in_decimals_is_not_certified_by_its_rounding(tmp_path):
    """The poles are 1, 1 - a and 1 - b. Rounding the coefficients moves the first inside the circle in some cases."""
    rounded_inside = 0
    for a, b in [(1, 2), (1, 3), (2, 3), (1, 4), (2, 5), (3, 4)]:
        p, q = 1 - mpmath.mpf(a) / 10**5, 1 - mpmath.mpf(b) / 10**5
        row = [float(1 + p + q), float(-p - q - p * q), float(p * q)]
        rounded_inside += max(map(abs, mpmath.polyroots([1, *(-x for x in row)], 999, extraprec=400))) < 1 - 1e-8
        (tmp_path / "a.json").write_text(json.dumps([[row, [1, 0, 0], [0, 1, 0]]] * 2))
        bs.build(tmp_path / "a.h5", matrices=tmp_path / "a.json", dwell=(1, 1), force=True)
        assert not bs.verify(bs.open(tmp_path / "a.h5"), bs.Schedule([0, 1], [1, 1])).ok
    assert rounded_inside


def test_threads_that_sample_and_a_user_of_flint_keep_their_own_precisions():
    stiff = [oscillator(10.0**power, 0.5) for power in range(7, 27)]
    alone, interval, seen = sampled(stiff, 0.1), sys.getswitchinterval(), set()
    sys.setswitchinterval(1e-6)
    try:
        with flint.ctx.workprec(7), ThreadPoolExecutor(2) as pool:
            jobs = [pool.submit(sampled, stiff, 0.1) for _ in range(4)]
            while not all(job.done() for job in jobs):
                seen.add(flint.ctx.prec)
                flint.ctx.prec = 7
            seen.add(flint.ctx.prec)
    finally:
        sys.setswitchinterval(interval)
    assert seen == {7}
    for job in jobs:
        assert np.array_equal(job.result().A, alone.A) and np.array_equal(job.result().error, alone.error)
