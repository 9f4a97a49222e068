"""The growth that a singular lead-in leaves, on systems whose eigenvectors are known."""

from fractions import Fraction

import flint
import numpy as np
import pytest

from bigswitch.linear import controllability
from bigswitch.linear.controllability import Stay, growth_after
from bigswitch.linear.sampling import rounding_error, sampling_error

BASIS, INVERSE = np.array([[1.0, 1, 0], [0, 1, 1], [1, 1, 1]]), np.array([[0.0, -1, 1], [1, 1, -1], [-1, 0, 1]])
SHIFT = np.eye(3, k=-1)


def stay(matrix, steps=1, error=None):
    return Stay((BASIS @ matrix @ INVERSE)[None], error, steps)


@pytest.mark.parametrize(
    ("lead_in", "left"),
    [
        ([(np.eye(3), 5)], 0),
        ([(np.diag([1, 0, 1]), 1)], 0),
        ([(np.diag([0, 1, 1]), 1)], 1),
        ([(SHIFT, 2)], 2),
        ([(SHIFT, 3)], 3),
        ([(np.eye(3), 1), (SHIFT, 1)], 1),
        ([(SHIFT, 1), (SHIFT.T, 1)], 0),
        ([(SHIFT.T, 1), (SHIFT, 1)], 1),
        ([(SHIFT, 1), (SHIFT.T, 1), (SHIFT, 1)], 1),
        ([(SHIFT.T, 1), (SHIFT, 1), (np.eye(3), 1), (np.eye(3), 1), (SHIFT, 1)], 2),
    ],
)
def test_the_growth_is_that_of_the_fastest_direction_that_is_left(lead_in, left):
    cycle = [stay(np.diag([4, -1, 0.5]), 2), stay(np.diag([0.5, -3, 0.5]))]
    rates = [2, 3 ** (1 / 3), 0.5, 0]
    found = growth_after([stay(*each) for each in lead_in], cycle, 1.999)
    assert found == pytest.approx(min(rates[left], 1.999), rel=1e-9) and found <= rates[left]


def test_the_cycle_acts_in_its_order():
    """The lead-in leaves the first direction, which one order doubles and the other removes."""
    there, back, lead_in = stay(2 * SHIFT), stay(np.diag([2, 1], 1)), [stay(np.diag([1, 0, 0]))]
    assert growth_after(lead_in, [there, back], 2.0) == pytest.approx(2)
    assert growth_after(lead_in, [back, there], 2.0) < 1e-3


@pytest.mark.parametrize(("entry", "error", "growth"), [(1e-3, 0, 2), (1e-3, 1e-3, 0.5), (-1e-3, 1e-3, 0.5)])
def test_a_lead_in_that_may_be_singular_within_its_error_counts_as_singular(entry, error, growth):
    lead_in = Stay(np.diag([entry, 1])[None], np.diag([error, 0])[None], 1)
    assert growth_after([lead_in], [Stay(np.diag([2, 0.5])[None], None, 1)], 2.0) == pytest.approx(growth)


def test_a_lead_in_that_is_singular_as_typed_counts_as_singular():
    """Its columns are multiples of (1, 3), which the cycle halves."""
    lead_in, cycle = np.array([[[0.1, 0.7], [0.3, 2.1]]]), np.array([[[2, -0.5], [0, 0.5]]])
    with flint.ctx.workprec(200):
        assert growth_after([Stay(lead_in, None, 1)], [Stay(cycle, None, 1)], 2.0) == pytest.approx(0.5)


def test_nothing_grows_after_a_lead_in_of_zeros():
    assert growth_after([Stay(np.zeros((1, 3, 3)), None, 1)], [stay(2 * np.eye(3))], 2.0) == 0


def test_stays_are_multiplied_in_their_order():
    matrices = np.random.default_rng(0).normal(size=(11, 1, 2, 2))
    product = controllability._product(Stay(matrix, None, 1) for matrix in matrices)
    assert list(map(float, product.entries())) == pytest.approx(np.linalg.multi_dot(matrices[::-1, 0]).ravel())


@pytest.mark.parametrize("entry", [-1.0, 1.0])
def test_a_ball_holds_both_the_error_of_an_entry_and_its_rounding(entry):
    with flint.ctx.workprec(200):
        [ball] = controllability._matrix(Stay(np.full((1, 1, 1), entry), np.full((1, 1, 1), 2.0**-52), 1)).entries()
        assert ball.contains(flint.arb(entry, 1.5 * 2.0**-52))


def test_the_matrix_that_stands_for_a_polytope_lies_in_it():
    weights = [float(entry) for entry in controllability._matrix(Stay(np.eye(4).reshape(4, 2, 2), None, 1)).entries()]
    assert min(weights) > 0 and sum(weights) == pytest.approx(1)


@pytest.mark.parametrize("roots", [[1, 1, 1], [1, 1, 9], [1, 1.5, 2], [1, 50, -70]])
@pytest.mark.parametrize("offset", [0.3, -0.01, 1e-6, 0.2j, -4])
def test_the_ball_around_an_estimate_holds_a_root(roots, offset):
    ball = controllability._root_near(flint.acb_poly.from_roots(roots), flint.acb(1 + offset))
    assert any(ball.contains(root) for root in roots)


def test_an_eigenvalue_that_is_hard_to_compute_is_bounded_from_below(monkeypatch):
    monkeypatch.setattr(np.linalg, "eigvals", lambda matrix: np.array([0.501, 0.999]))
    lead_in, cycle = (Stay(np.diag(entries)[None], None, 1) for entries in ([0.0, 1], [2.0, 1]))
    assert 0.99 < growth_after([lead_in], [cycle], 2.0) <= 1


def test_the_error_of_a_rounded_entry_covers_all_that_rounds_to_it():
    numbers = [Fraction(1, 3), Fraction(-2, 3), Fraction(-(10**40), 7), Fraction(0)]
    doubles = np.array(numbers, float)
    for number, double, error in zip(numbers, doubles, rounding_error(doubles), strict=True):
        assert abs(number - Fraction(double)) <= error <= abs(double) * 2.0**-52


@pytest.mark.parametrize("centre", [0.0, 1.0])
def test_the_error_of_a_sample_covers_the_rounding_of_the_entries_and_of_the_step(centre):
    """The exponential is I + A dt."""
    A, dt = np.array([[0, -1.0], [0, 0]]), 2.0
    with flint.ctx.workprec(200):
        error = sampling_error(A, dt, np.eye(2) + centre * A * dt)
    farthest = 2 * (1 + Fraction(2) ** -53) ** 2 - 2 * int(centre)
    assert farthest <= error[0, 1] < farthest + 1e-14 and error[1, 0] == 0


def test_what_underflows_in_a_sample_of_rounded_entries_is_in_its_error():
    assert 0 < sampling_error(np.array([[-2000.0]]), 1.0, np.zeros((1, 1))) < 1e-300
