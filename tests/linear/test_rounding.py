"""The error bounds under the worst rounding that they allow for.

Real rounding errors are so far below their bounds that a missing term would go unnoticed. Here the arithmetic has
few digits, and every product errs by all that it may, in one direction.
"""

import numpy as np
import pytest
from linear_systems import Stack, random_modes
from scipy.linalg import expm

from bigswitch.linear import ball_arithmetic, matrix_stacks, quadratic_bounds, sampling, spectral_radius

COARSE = 2.0**-20


@pytest.fixture(params=[-1, 1])
def direction(request, monkeypatch):
    def times(left, right):
        worst = len(left) * COARSE / 2 * matrix_stacks.times(np.abs(left), np.abs(right))
        return matrix_stacks.times(left, right) + request.param * worst

    for module in (ball_arithmetic, quadratic_bounds, sampling):
        monkeypatch.setattr(module, "EPSILON", COARSE)
        monkeypatch.setattr(module, "times", times)
    monkeypatch.setattr(spectral_radius, "DIGITS", ())
    monkeypatch.setattr(sampling, "GOOD_ENOUGH", np.inf)
    return request.param


@pytest.mark.parametrize("terms", [2, 16])
@pytest.mark.parametrize("size", [1, 3, 12])
def test_a_sample_covers_its_rounding_and_that_of_its_input(direction, monkeypatch, size, terms):
    monkeypatch.setattr(sampling, "TERMS", terms)
    rng = np.random.default_rng(size)
    shapes = [np.ones((size, size)) / size, np.eye(size, k=1), -np.eye(size), rng.normal(size=(size, size)) / size]
    A = np.array([shape * scale for shape in shapes for scale in (1e-3, 0.49, 3, 20)])
    found = sampling.sample(A, np.zeros((len(A), size, 0)), 1.0)
    truth = expm(A * (1 - direction * 1.5 * COARSE))
    assert (np.abs(found.A - truth) <= found.error + 1e-14 * np.abs(truth).max(axis=(1, 2), keepdims=True)).all()
    assert terms == 2 or (found.error.max(axis=(1, 2)) < 0.1 * np.abs(truth).max(axis=(1, 2))).all()


@pytest.mark.parametrize("size", [1, 2, 8])
def test_weights_cover_their_rounding(direction, size):
    rng = np.random.default_rng(size)
    skew = np.triu(rng.normal(size=(30, size, size)), 1) * np.geomspace(0.01, 12 / size, 30)[:, None, None]
    R, other = np.eye(size) + skew, np.eye(size) + np.abs(skew[::-1])
    assert quadratic_bounds.usable(R).all()
    for A in (np.linalg.inv(R) @ random_modes(30, size) @ R, np.ones((30, size, size))):
        truth = 2 * np.log(np.linalg.norm(R @ A @ np.linalg.inv(R), 2, axis=(1, 2)))
        assert (quadratic_bounds.mode_weights(A, R) >= truth).all()
    truth = 2 * np.log(np.linalg.norm(2 * other @ np.linalg.inv(R), 2, axis=(1, 2)))
    assert (quadratic_bounds.switch_weights(R, 2 * other) >= truth).all()


@pytest.mark.parametrize("flaw", [0.009, -0.009])
def test_weights_cover_an_inverse_that_is_off(monkeypatch, flaw):
    monkeypatch.setattr(
        quadratic_bounds, "triangular_inverse", lambda upper: matrix_stacks.triangular_inverse(upper) * (1 + flaw)
    )
    A, R = np.full((1, 1, 1), 0.5), np.full((1, 1, 1), 3.0)
    assert quadratic_bounds.mode_weights(A, R) >= 2 * np.log(0.5)
    assert quadratic_bounds.switch_weights(R, 2 * R) >= 2 * np.log(2)


def test_a_factor_whose_weights_cannot_be_bounded_is_not_usable():
    factors = [np.eye(3), np.diag([1e-71, 1, 1]), np.diag([1e71, 1, 1]), np.diag([np.nan, 1, 1]), -np.eye(3)]
    factors += [np.eye(3) + np.triu(np.full((3, 3), 1e8), 1), np.eye(3) * 1e-60 + np.eye(3, k=2) * 1e-48]
    assert quadratic_bounds.usable(np.array(factors)).tolist() == [True] + [False] * 6


@pytest.mark.parametrize("spread", [0, 1e-4, 0.05])
@pytest.mark.parametrize("size", [1, 2, 5])
def test_the_rate_covers_its_rounding_and_the_error_of_its_modes(direction, monkeypatch, size, spread):
    monkeypatch.setattr(spectral_radius, "SQUARINGS", 24)
    dwell = np.array([1, 5, 2])
    for A in (random_modes(3, size, size), np.abs(random_modes(3, size))):
        found = spectral_radius.spectral_rate(Stack(A, spread * np.abs(A)), range(3), dwell)
        for scale in (1 - spread, 1 + spread):
            product = A[2] @ A[2] @ np.linalg.matrix_power(A[1], 5) @ A[0]
            assert found.low <= scale * np.abs(np.linalg.eigvals(product)).max() ** (1 / 8) <= found.high
        assert found.stable == (found.high < 1 - 1e-9)


def test_the_rate_covers_eigenvectors_and_an_inverse_that_are_off(monkeypatch):
    invert, A = np.linalg.inv, np.array([[[0.5, 3], [-0.3, 1.2]]])
    monkeypatch.setattr(spectral_radius, "DIGITS", ())
    for flaw in (0.1, 0.6, 0.95, 1.05, 1.4, 3):
        monkeypatch.setattr(np.linalg, "inv", lambda matrix, flaw=flaw: invert(matrix) * flaw)
        found = spectral_radius.spectral_rate(Stack(A, 1e-5 * np.abs(A)), [0], np.array([1]))
        assert found.low <= np.linalg.det(A[0]) ** 0.5 <= found.high


@pytest.mark.parametrize("error", [1e-3, 0.13, 0.26, 0.51, 1.1, 300])
def test_the_weight_of_a_scalar_with_an_error_is_tight(error):
    [weight] = quadratic_bounds.mode_weights(np.full((1, 1, 1), -0.5), np.ones((1, 1, 1)), np.full((1, 1, 1), error))
    assert 0.5 + error <= np.exp(weight / 2) <= 0.5 + 1.02 * error


def test_the_allowance_for_rounding_grows_with_the_dimension(direction):
    A, R = np.ones((1, 60, 60)), np.eye(60)[None]
    assert quadratic_bounds.mode_weights(A, R) >= 2 * np.log(60)
    signs = np.where(np.arange(60) % 2, -1.0, 1.0)
    assert quadratic_bounds.switch_weights(R, (np.triu(A) * signs + 2 * R)) >= 2 * np.log(
        np.linalg.norm(np.triu(A[0]) * signs + 2 * R[0], 2)
    )


def test_what_underflows_in_a_sample_is_in_its_error():
    """The corner of this exponential is 1e-400 / 2, which no double holds."""
    found = sampling.sample(1e-200 * np.eye(3, k=1)[None], np.zeros((1, 3, 0)), 1.0)
    assert found.A[0, 0, 2] == 0 < found.error[0, 0, 2] and found.error[0, 2, 0] == 0


@pytest.mark.parametrize("size", [1, 8, 40])
def test_the_norm_bound_covers_products_that_fall_short(monkeypatch, size):
    """In norm, a product may err by d² roundings."""
    times, shortfall = matrix_stacks.times, size**2 * matrix_stacks.EPSILON / 2
    monkeypatch.setattr(matrix_stacks, "times", lambda left, right: times(left, right) * (1 - shortfall))
    A = np.array([np.eye(size), np.ones((size, size)), np.zeros((size, size))])
    bounds = matrix_stacks.log_norm(matrix_stacks.stack(A))
    assert bounds[0] >= 0 and bounds[1] >= np.log(size) and -np.inf < bounds[2] < -200
