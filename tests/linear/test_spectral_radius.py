import functools
import math
from fractions import Fraction

import numpy as np
import pytest
from linear_systems import Stack, exact, radius_below, random_modes, read_system, rotation, weighed

from bigswitch.linear import spectral_radius
from bigswitch.linear.spectral_radius import spectral_rate


def rate(matrices, dwell, modes=None):
    return spectral_rate(Stack(matrices), range(len(matrices)) if modes is None else modes, np.array(dwell))


def as_typed(matrix):
    return np.frompyfunc(lambda entry: Fraction(repr(entry)), 1, 1)(np.asarray(matrix, float))


def product(matrices, dwell):
    powers = [np.linalg.matrix_power(matrix, steps) for matrix, steps in zip(matrices, dwell, strict=True)]
    return functools.reduce(lambda earlier, later: later @ earlier, powers)


@pytest.mark.parametrize("dimension", [1, 2, 4, 9])
def test_ordinary_products_match_numpy(dimension):
    for seed in range(10):
        rng = np.random.default_rng(seed)
        A = random_modes(seed + 1, dimension, seed, (0.7, 1.4))
        dwell = rng.integers(1, 12, len(A))
        expected = np.abs(np.linalg.eigvals(product(A, dwell))).max() ** (1 / dwell.sum())
        assert rate(A, dwell)[:2] == (pytest.approx(expected, rel=1e-10), expected < 1)


@pytest.mark.parametrize("count", [2, 7, 23, 64, 101])
def test_batches_are_multiplied_in_order(count, monkeypatch):
    monkeypatch.setattr(spectral_radius, "batch_size", lambda dimension: 3)
    monkeypatch.setattr(spectral_radius, "FETCH", 90)
    A = random_modes(count, 3)
    expected = np.abs(np.linalg.eigvals(product(A, [1] * count))).max() ** (1 / count)
    assert rate(A, [1] * count).rate == pytest.approx(expected, rel=1e-10)


def test_the_verdict_is_exact_where_eigenvalues_mislead():
    """Rounding the entries splits a Jordan block's eigenvalue by about as much as computing it does."""
    misled = stable = 0
    for seed in range(40):
        rng = np.random.default_rng(seed)
        size = 2 + seed % 4
        basis = rng.normal(size=(size, size))
        block = (1 - 1e-16 ** (1 / size) * rng.uniform(0, 3)) * np.eye(size) + np.eye(size, k=1)
        A = basis @ block @ np.linalg.inv(basis)
        truth = radius_below(exact(A), 1 - Fraction(1, 10**9))
        found = rate([A, A], [1, 2])
        also_as_typed = radius_below(as_typed(A), 1 - Fraction(1, 10**9))
        assert found.stable == (truth and also_as_typed) == (found.rate < 1 - 1e-9)
        if truth and not also_as_typed:
            continue
        assert radius_below(exact(A), Fraction(found.rate * (1 + 2e-6)))
        assert not radius_below(exact(A), Fraction(found.rate * (1 - 2e-6)))
        misled += (np.abs(np.linalg.eigvals(A @ A @ A)).max() < 1 - 3e-9) != truth
        stable += truth
    assert misled and 5 < stable < 35


BIG = 10**9
SHEAR = [[1.0, 1.0], [0.0, 1.0]]
KNOWN = {
    "underflow": ([np.diag([2, 0.5]), np.diag([0.5, 2])], [BIG, BIG], 1, False),
    "underflow, unstable": ([np.diag([2, 0.5]), np.diag([0.6, 2])], [5000, 5000], 1.2**0.5, False),
    "underflow, stable": ([np.diag([2, 0.25]), np.diag([0.25, 2])], [BIG, BIG], 0.5**0.5, True),
    "cancellation": ([[[1, 1e17], [0, 1]], SHEAR, [[1, -1e17], [0, 1]], [[0, 0], [9, 0]]], [1] * 4, 3**0.5, False),
    "rotations": ([rotation(1), rotation(0.1)], [BIG, BIG - 1], 1, False),
    "shears": ([SHEAR, np.eye(2)], [BIG, 1], 1, False),
    "inside the margin": ([rotation(1) * (1 - 0.9e-9)] * 2, [3, 4], 1 - 0.9e-9, False),
    "outside the margin": ([rotation(1) * (1 - 1.1e-9)] * 2, [3, BIG], 1 - 1.1e-9, True),
    "jordan": ([0.999 * np.eye(12) + np.eye(12, k=1)] * 2, [BIG, 7], 0.999, True),
    "deadbeat": ([[[0, 1], [0, 0]], 1.5 * np.eye(2)], [2, BIG], 0, True),
    "dense deadbeat": ([[[1, 1], [-1, -1]], 1.5 * np.eye(2)], [1, 3], 0, True),
    "zero": ([np.zeros((2, 2)), np.full((2, 2), 1e308)], [1, BIG], 0, True),
    "units": ([[[0, 1e200], [0.25e-200, 0]]] * 2, [1, 2], 0.5, True),
    "huge": ([np.full((2, 2), 1e308)] * 2, [BIG, BIG], np.finfo(float).max, False),
    "tiny": ([1e-300 * rotation(1)] * 2, [BIG, 1], 1e-300, True),
}


@pytest.mark.parametrize("name", KNOWN)
def test_closed_forms(name):
    matrices, dwell, expected, stable = KNOWN[name]
    with np.errstate(over="raise", invalid="raise", divide="raise"):
        assert rate(matrices, dwell)[:2] == (pytest.approx(expected, rel=1e-11, abs=1e-305), stable)


def test_without_a_proof_the_rate_is_an_upper_bound(monkeypatch):
    monkeypatch.setattr(spectral_radius, "DIGITS", ())
    for name in ("underflow", "underflow, unstable", "cancellation"):
        matrices, dwell, expected, _ = KNOWN[name]
        found = rate(matrices, dwell)
        assert not found.stable and expected <= found.rate < math.inf


def test_a_long_cycle_keeps_its_digits():
    A, laps = random_modes(7), 20_000
    dwell = [1, 2, 3, 4, 1, 2, 3]
    assert rate(A, dwell * laps, list(range(7)) * laps)[:2] == (pytest.approx(rate(A, dwell).rate, rel=1e-12), True)


@pytest.mark.parametrize("seed", range(6))
def test_gamma_is_at_least_twice_the_log_of_the_spectral_radius(seed):
    rng = np.random.default_rng(seed)
    A = random_modes(5, 1 + seed, seed, (0.2, 2))
    columns, (sources, targets, weights) = weighed(read_system(A), dwell=(1, 6))
    switch = np.zeros((5, 5))
    switch[sources, targets] = weights
    for _ in range(15):
        cycle = rng.permutation(5)[: rng.integers(2, 6)]
        dwell = rng.integers(1, 7, len(cycle))
        gamma = dwell @ columns["weight"][cycle] + switch[cycle, np.roll(cycle, -1)].sum()
        assert gamma >= 2 * dwell.sum() * math.log(rate(A, dwell, cycle).rate)


def test_a_ball_that_overflows_certifies_nothing():
    A = np.array([np.diag([1e308, 1]), SHEAR])
    with np.errstate(all="ignore"):
        assert not spectral_rate(Stack(A, A), [0, 1], np.array([2, 1])).stable


def test_a_repeated_pole_that_is_stable_as_typed_is_not_proved_to_diverge():
    """Four poles at 0.9999. Rounded to doubles, one lies outside the circle."""
    A = np.vstack([[3.9996, -5.99880006, 3.998800119996, -0.9996000599960001], np.eye(3, 4)])
    assert radius_below(as_typed(A), 1) and not radius_below(exact(A), 1)
    found = rate([A], [1])
    assert found.low < 1 and not found.stable
