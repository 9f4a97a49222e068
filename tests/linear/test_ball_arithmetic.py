"""A ball holds the true matrix, which is computed in fractions."""

import decimal
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest

from bigswitch.linear import ball_arithmetic, matrix_stacks

exact = np.frompyfunc(Fraction, 1, 1)


@pytest.fixture(params=[2, 10])
def base(request):
    with decimal.localcontext(prec=4, Emin=decimal.MIN_EMIN, Emax=decimal.MAX_EMAX):
        yield request.param


def arithmetic_in(base, dimension):
    return (
        ball_arithmetic.Doubles(dimension) if base == 2 else ball_arithmetic.Decimals(dimension, 4, Decimal.from_float)
    )


def parts(ball, base):
    scale = Fraction(base) ** int(ball.exponent[0])
    return exact(ball.centre[..., 0]) * scale, exact(ball.radius[..., 0]) * scale


def holds(ball, base, matrix):
    centre, radius = parts(ball, base)
    return (abs(matrix - centre) <= radius).all()


@pytest.mark.parametrize(("left", "right"), [(3.1, 0.7), (-3.1, 0.7), (3.1, -0.7), (0, 0)])
def test_a_product_holds_the_products_of_the_extremes(base, left, right):
    arithmetic, ones = arithmetic_in(base, 2), np.ones((1, 2, 2))
    product = arithmetic.product(arithmetic.ball(left * ones, 2 * ones), arithmetic.ball(right * ones, ones / 2))
    for a in (Fraction(left) - 2, Fraction(left) + 2):
        for b in (Fraction(right) - Fraction(1, 2), Fraction(right) + Fraction(1, 2)):
            assert holds(product, base, 2 * a * b)
    assert not holds(product, base, 3 * (abs(left) + 2) * (abs(right) + 0.5))


@pytest.mark.parametrize("steps", [[1], [6, 7], [1, 2, 5], [3, 1, 4, 2, 1]])
def test_powers_and_their_chain_hold_the_exact_product(base, steps):
    A, arithmetic = np.random.default_rng(0).normal(size=(len(steps), 2, 2)) * 30, arithmetic_in(base, 2)
    ball = ball_arithmetic.chain(
        ball_arithmetic.powers(arithmetic.ball(A, None), np.array(steps), arithmetic), arithmetic
    )
    truth = exact(np.eye(2))
    for matrix in np.repeat(A, steps, axis=0):
        truth = exact(matrix) @ truth
    assert holds(ball, base, truth)
    assert base == 10 or not holds(ball, base, truth * Fraction(1 + 1e-9))


def test_what_underflows_stays_in_the_ball():
    arithmetic, A = ball_arithmetic.Doubles(2), np.diag([1, 1e-200])
    ball = arithmetic.ball(A[None], None)
    assert holds(arithmetic.product(ball, ball), 2, exact(A) @ exact(A))


@pytest.mark.parametrize("flaw", [0.1, 0.45, 0.52, 0.7, 1, 1.4, 3])
def test_the_similar_ball_holds_the_eigenvalues_though_the_inverse_is_off(monkeypatch, flaw):
    invert, arithmetic = np.linalg.inv, ball_arithmetic.Doubles(2)
    monkeypatch.setattr(np.linalg, "inv", lambda matrix: invert(matrix) * [[flaw], [1]])
    similar = ball_arithmetic.near_diagonal(arithmetic.ball(np.diag([3.0, 0.25])[None], None), arithmetic)
    if abs(1 - flaw) < 0.5:
        assert holds(similar, 2, exact(np.diag([3.0, 0.25])))
    else:
        assert similar is None


@pytest.mark.parametrize(("centre", "error"), [(1, None), (0, 1), (1e-3, 1)])
def test_a_large_product_covers_the_worst_rounding_of_its_sums(base, monkeypatch, centre, error):
    """A sum of d products may fall short by d roundings, in the radius as in the centre."""
    d, rounding = 32, 2.0**-53 if base == 2 else Decimal("5e-4")
    monkeypatch.setattr(
        ball_arithmetic, "times", lambda left, right: matrix_stacks.times(left, right) * (1 - d * rounding)
    )
    arithmetic, ones = arithmetic_in(base, d), np.ones((1, d, d))
    ball = arithmetic.ball(centre * ones, error and error * ones)
    assert holds(arithmetic.product(ball, ball), base, d * (Fraction(centre) + (error or 0)) ** 2)


@pytest.mark.parametrize(("entry", "error"), [(-1e300, 0), (1, 1e300), (1e300, 1e300)])
def test_scaling_keeps_a_product_from_overflowing(entry, error):
    arithmetic, corner = ball_arithmetic.Doubles(2), np.diag([1.0, 0])
    ball = arithmetic.ball(entry * corner[None], error * corner[None])
    with np.errstate(over="raise"):
        square = arithmetic.product(ball, ball)
    assert holds(square, 2, exact(corner) * (Fraction(entry) + Fraction(error)) ** 2)


def test_no_radius_underflows_even_when_it_is_squared(base):
    arithmetic = arithmetic_in(base, 2)
    ball = arithmetic.ball(np.diag([1, 1e-200])[None], None)
    assert (ball.radius * ball.radius > 0).all()


@pytest.mark.parametrize("size", [3e-200, 0.7, 1, 4e200])
def test_the_scale_and_the_log_give_back_the_size(base, size):
    arithmetic = arithmetic_in(base, 1)
    ball = arithmetic.ball(np.full((1, 1, 1), float(size)), None)
    log = arithmetic.log(ball.centre.item()) + ball.exponent[0] * arithmetic.log_base
    assert log == pytest.approx(np.log(size), abs=1e-12)
    assert arithmetic.log(ball.centre.item() * 0) == -np.inf


@pytest.mark.parametrize("sign", [1, -1])
def test_a_residual_that_is_lost_in_rounding_proves_no_inverse(monkeypatch, sign):
    """The residual comes out as 0, but from terms of size 2**50."""
    basis, arithmetic = np.array([[1, sign], [1, sign * (1 + 2.0**-50)]]), ball_arithmetic.Doubles(2)
    inverse = np.array([[2.0**50 + 1, -(2.0**50)], [-sign * 2.0**50, sign * 2.0**50]])
    monkeypatch.setattr(np.linalg, "eig", lambda matrix: (np.ones(2), basis))
    monkeypatch.setattr(np.linalg, "inv", lambda matrix: inverse * np.abs(basis).max(axis=1))
    assert ball_arithmetic.near_diagonal(arithmetic.ball(np.eye(2)[None], None), arithmetic) is None
