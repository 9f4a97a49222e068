"""Each allowance for rounding, on an input where no other allowance covers for it."""

import math
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest
from linear_systems import Stack, exact

from bigswitch.linear import ball_arithmetic, matrix_stacks, quadratic_bounds, sampling, spectral_radius

COARSE = 2.0**-20


@pytest.fixture(params=[-1, 1])
def direction(request, monkeypatch):
    """The arithmetic has few digits, and every product errs by all that it may, in one direction."""

    def times(left, right):
        worst = len(left) * COARSE / 2 * matrix_stacks.times(np.abs(left), np.abs(right))
        return matrix_stacks.times(left, right) + request.param * worst

    for module in (quadratic_bounds, sampling):
        monkeypatch.setattr(module, "EPSILON", COARSE)
        monkeypatch.setattr(module, "times", times)
    return request.param


def logs(numbers):
    """To 28 digits."""
    return np.array([abs(Decimal(number)).ln() for number in numbers.ravel().tolist()])


def no_less(found, exact):
    return all(Decimal(bound) >= value for bound, value in zip(found.tolist(), exact, strict=True))


@pytest.mark.parametrize("sign", [-1, 1])
def test_the_logs_of_huge_and_tiny_numbers_are_rounded_up(sign):
    rng, ones = np.random.default_rng(0), np.ones((60, 1, 1))
    A, R = (10.0 ** (sign * rng.uniform(size / 2, size, ones.shape)) for size in (140, 69))
    assert no_less(quadratic_bounds.mode_weights(A, ones), 2 * logs(A))
    assert no_less(quadratic_bounds.switch_weights(1 / R, R), 2 * (logs(R) - logs(1 / R)))
    for steps in (1, 999, 10**9):
        assert no_less(quadratic_bounds.power_weights(A, None, np.full(60, steps), ones, ones), steps * logs(A))


@pytest.mark.parametrize("size", [2, 12])
def test_a_weight_covers_products_that_cancel(direction, size):
    """R A R⁻¹ has the entries 1 and 2, but comes from terms of size 10⁴."""
    R, similar = np.eye(size), np.zeros((size, size))
    R[0, 1], similar[0, 1], similar[1, 0] = -50, -2 * direction, 1
    A = (np.linalg.inv(R) @ similar @ R)[None]
    for error in (None, (2 * size + 2) * COARSE * np.abs(A)):
        assert 2 <= np.exp(quadratic_bounds.mode_weights(A, R[None], error) / 2) < 3


@pytest.mark.parametrize("skew", [-50, 50])
def test_the_residual_of_an_inverse_covers_an_error_that_rounding_hides(direction, skew):
    R = np.eye(12)
    R[0, 1] = skew
    hidden = direction * 12 * COARSE / 2 * np.abs(R) @ np.abs(np.linalg.inv(R))
    inverse = np.linalg.inv(R) @ (np.eye(12) - hidden)
    assert quadratic_bounds._residual(
        matrix_stacks.stack(R[None]), matrix_stacks.stack(inverse[None])
    ) >= np.linalg.norm(hidden, 2)


def test_a_huge_entry_of_either_sign_makes_a_factor_unusable():
    factors = [[[1e69, entry], [0, 1e69]] for entry in (-1e69, 1e71, -1e71)]
    assert quadratic_bounds.usable(np.array(factors)).tolist() == [True, False, False]


def in_basis(monkeypatch, matrix, basis, flaw):
    """The ball of the similar matrix, where `basis` passes for the eigenvectors and its inverse is off by `flaw`."""
    invert, arithmetic = np.linalg.inv, ball_arithmetic.Doubles(len(basis))
    monkeypatch.setattr(np.linalg, "eig", lambda matrix: (np.ones(len(basis)), basis))
    monkeypatch.setattr(np.linalg, "inv", lambda matrix: flaw @ invert(matrix))
    return ball_arithmetic.near_diagonal(arithmetic.ball(matrix[None], None), arithmetic)


def test_the_similar_ball_holds_the_exact_matrix_in_a_badly_scaled_basis(monkeypatch):
    matrix, basis = np.array([[3.0, 1], [-2, 5]]), np.array([[1.0, 2], [0, 1024]])
    ball = in_basis(monkeypatch, matrix, basis, np.array([[1, 0.01], [0, 1]]))
    truth = exact([[1, -2 / 1024], [0, 1 / 1024]]) @ exact(matrix) @ exact(basis) / Fraction(2) ** int(ball.exponent[0])
    assert (abs(truth - exact(ball.centre[..., 0])) <= exact(ball.radius[..., 0])).all()
    assert ball.radius.max() < 0.1


def test_no_basis_is_used_whose_inverse_could_be_off_by_the_rounding_of_long_sums(monkeypatch):
    """Each of 32 roundings may lose 2⁻⁵³ of terms of size 2⁴⁸."""
    basis = np.eye(32)
    basis[0, :2] = 2.0**-47, 1
    assert in_basis(monkeypatch, np.eye(32), basis, np.eye(32)) is None


@pytest.mark.parametrize("size", [2, 7, 70])
def test_products_and_factors_of_stacks_are_those_of_numpy(size):
    left, right = np.random.default_rng(size).normal(size=(2, 3, size, size))
    assert np.allclose(
        matrix_stacks.unstack(matrix_stacks.times(matrix_stacks.stack(left), matrix_stacks.stack(right))), left @ right
    )
    symmetric = left @ left.mT + np.eye(size)
    assert np.allclose(
        matrix_stacks.unstack(matrix_stacks.cholesky(matrix_stacks.stack(symmetric))), np.linalg.cholesky(symmetric).mT
    )


@pytest.mark.parametrize("count", [0, 1, 16, 17, 40])
def test_the_batches_hold_every_matrix_once(count):
    assert [k for cut in matrix_stacks.batches(count, 64) for k in range(count)[cut]] == list(range(count))


def test_rescaling_goes_by_the_entry_of_the_largest_size():
    matrices, scale = matrix_stacks.rescaled(matrix_stacks.stack(np.array([[[-(2.0**900), 0], [1, 1]]])))
    assert (matrices[0, 0, 0], scale[0]) == (-0.5, pytest.approx(901 * math.log(2)))


def sampled(monkeypatch, A, in_doubles=True):
    monkeypatch.setattr(sampling, "GOOD_ENOUGH", np.inf if in_doubles else -1)
    (centre,), _, (error,) = sampling.sample(np.array([A], float), np.ones((1, len(A), 0)), 1.0)
    return centre, error


def test_a_sample_covers_the_rounding_of_negative_terms(direction, monkeypatch):
    centre, error = sampled(monkeypatch, -0.1 * np.eye(4, k=1))
    for power in (1, 2, 3):
        truth = (-0.1 * (1 + direction * 1.5 * COARSE)) ** power / math.factorial(power)
        assert abs(centre[0, power] - truth) <= error[0, power] < 1e-3 * abs(truth)


def test_a_sample_covers_an_error_that_outgrows_its_centre(monkeypatch):
    monkeypatch.setattr(sampling, "EPSILON", 2.0**-7)
    centre, error = sampled(monkeypatch, [[500]])
    assert math.exp(500 * (1 + 1.5 * 2.0**-7)) <= centre + error < math.inf


def test_what_underflows_in_the_squaring_of_a_sample_is_in_its_error(monkeypatch):
    centre, error = sampled(monkeypatch, np.diag([-2000, 0]))
    assert centre[0, 0] == 0 < error[0, 0]


def test_a_sample_that_is_exact_for_the_doubles_has_an_error_for_the_decimals(monkeypatch):
    centre, error = sampled(monkeypatch, [[0, 0.1], [0, 0]], in_doubles=False)
    assert 0 < abs(Fraction(centre[0, 1]) - Fraction(1, 10)) <= error[0, 1] < 1e-16


def rate_of(scalar, **more):
    return spectral_radius.spectral_rate(Stack([[[scalar]]]), [0], np.array([3]), **more)


@pytest.mark.parametrize("sign", [-1, 1])
def test_the_bounds_on_a_huge_or_tiny_rate_are_rounded_outwards(monkeypatch, sign):
    monkeypatch.setattr(spectral_radius, "SQUARINGS", 4)
    for rate in 10.0 ** (sign * np.random.default_rng(0).uniform(150, 300, 12)):
        low, high = rate_of(-rate).bounds
        assert rate * (1 - 1e-10) < low < rate < high < rate * (1 + 1e-10)


def enclosing(monkeypatch, in_doubles, with_more_digits, as_typed):
    """Each arithmetic finds the given bounds on the log of the rate."""

    def enclose(cycle, arithmetic):
        low, high = {None: in_doubles, Decimal.from_float: with_more_digits}.get(
            getattr(arithmetic, "read", None), as_typed
        )
        return spectral_radius.Enclosure(low, low - 1, high)

    monkeypatch.setattr(spectral_radius, "_enclose", enclose)


@pytest.mark.parametrize("as_typed", [(-2e-4, -1e-4), (-1e-4, 1e-4), (-1e-12, 0), (1e-4, 2e-4), (5e-4, 6e-4)])
@pytest.mark.parametrize("with_more_digits", [(-4e-4, -3e-4), (-1e-4, 1e-4), (3e-4, 4e-4)])
def test_a_verdict_must_hold_for_the_doubles_and_for_the_decimals(monkeypatch, with_more_digits, as_typed):
    enclosing(monkeypatch, (-1e-3, 1e-3), with_more_digits, as_typed)
    found = rate_of(1.0)
    assert found.stable == (found.high < 1) == (found.rate < 1 - 1e-9) == (max(with_more_digits[1], as_typed[1]) < 0)
    if found.stable or with_more_digits[1] > 0:
        assert found.low < math.exp(with_more_digits[0]) and math.exp(with_more_digits[1]) < found.high
        assert (found.low > 1) == (min(with_more_digits[0], as_typed[0]) > 0)
    assert found.low <= found.rate <= found.high


@pytest.mark.parametrize(("log", "stable"), [(-1.03e-9, True), (-1.01e-9, False), (-0.99e-9, False)])
def test_a_stable_rate_is_below_the_margin_once_it_is_rounded_up(monkeypatch, log, stable):
    enclosing(monkeypatch, *[(log, log)] * 3)
    found = rate_of(1.0)
    assert found.stable == (found.high < 1 - 1e-9) == (found.rate < 1 - 1e-9) == stable


def test_a_bound_proved_in_another_way_caps_the_rate(monkeypatch):
    enclosing(monkeypatch, *[(-1, 1)] * 3)
    found = rate_of(0.5, ceiling=-0.25)
    assert (found.stable, found.bounds) == (True, pytest.approx((math.exp(-1), math.exp(-0.25))))


def test_the_input_matrix_of_an_integrator_is_sampled_in_its_own_units():
    found = sampling.sample(np.eye(2, k=1)[None], np.array([[[0.0], [-300]]]), 0.1)
    assert found.B.ravel() == pytest.approx([-1.5, -30])
