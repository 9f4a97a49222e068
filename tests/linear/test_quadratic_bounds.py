"""Stored weights against exact rational arithmetic: λ P − AᵀPA and μ P_from − P_to must be positive definite."""

from decimal import Decimal, localcontext
from fractions import Fraction

import numpy as np
import pytest
from linear_systems import exact, positive_definite, random_modes, read_system, rotation, weighed

from bigswitch.linear import quadratic_bounds
from bigswitch.linear.matrix_stacks import log_norm, rescaled, stack


def bounds(weight, after, before):
    """Whether |after x|² < exp(weight) |before x|² for every x."""
    with localcontext(prec=40):
        factor = Fraction(Decimal(float(weight)).exp())
    return positive_definite(factor * before.T @ before - after.T @ after)


def similar(matrix, seed):
    basis = np.random.default_rng(seed).normal(size=matrix.shape)
    return basis @ matrix @ np.linalg.inv(basis)


def jordan(eigenvalue, size):
    return eigenvalue * np.eye(size) + np.eye(size, k=1)


UNITS = 10.0 ** np.array([-12, 0, 5, 12])
FAMILIES = {
    "marginal": [np.eye(2), rotation(1), rotation(1e-9), similar(rotation(2), 0), [[1, 1], [0, 1]]],
    "defective": [jordan(0.999, 4), jordan(0.9, 4).T, similar(jordan(0.99, 4), 1), similar(jordan(1, 4), 2)],
    "nilpotent": [jordan(0, 3), similar(jordan(0, 3), 3), np.zeros((3, 3)), 1e9 * jordan(0, 3).T],
    "units": random_modes(3) * UNITS[:, None] / UNITS,
    "extreme": [[[0.5, 1e300], [0, 0.5]], [[1e308, -1e308], [1e308, 1e308]], [[5e-324, 0], [1e-310, 0]], np.eye(2)],
    "unstable": random_modes(4, 3, radii=(1, 1000)),
    "scalar": [[[0.5]], [[-1.0]], [[3.0]], [[0.0]]],
    "larger": random_modes(2, 8),
}


@pytest.mark.parametrize("dwell", [(1, 3), (1, 10**9)])
@pytest.mark.parametrize("name", FAMILIES)
def test_fitted_weights_are_true_bounds(name, dwell):
    with np.errstate(over="raise", invalid="raise", divide="raise"):
        columns, (sources, targets, weights) = weighed(read_system(FAMILIES[name]), dwell=dwell)
    A, R = exact(columns["A"]), exact(columns["R"])
    assert all(bounds(weight, r @ a, r) for weight, a, r in zip(columns["weight"], A, R, strict=True))
    for source, target, weight in zip(sources, targets, weights, strict=True):
        assert bounds(weight, R[target], R[source]) or (weight == 0 and (R[source] == R[target]).all())
    assert (columns["stable"] == (columns["weight"] < 0)).all()


def test_marginal_modes_are_never_stable():
    assert not weighed(read_system([np.eye(2), [[0, -1], [1, 0]], [[1, 1], [0, 1]]]), dwell=(1, 9))[0]["stable"].any()


@pytest.mark.parametrize("digits", [0, 4, 8, 12])
def test_weights_are_true_bounds_where_plain_floating_point_is_not(digits):
    rng = np.random.default_rng(digits)
    bases = np.linalg.qr(rng.normal(size=(40, 3, 3)))[0]
    R = np.linalg.qr(np.logspace(0, -digits, 3)[:, None] * bases)[1]
    R *= np.sign(np.einsum("nii->ni", R))[:, :, None]
    A, near = np.linalg.inv(R) @ random_modes(40, 3) @ R, np.triu(np.eye(3) + rng.normal(size=R.shape) / 9) @ R
    assert quadratic_bounds.usable(R).all()
    modes, switches = quadratic_bounds.mode_weights(A, R), quadratic_bounds.switch_weights(R, near)
    naive = 2 * np.log(np.linalg.norm(R @ A @ np.linalg.inv(R), 2, axis=(1, 2)))
    assert all(map(bounds, modes, exact(R) @ exact(A), exact(R)))
    assert all(map(bounds, switches, exact(near), exact(R)))
    assert not all(map(bounds, naive, exact(R) @ exact(A), exact(R)))
    if digits <= 4:
        assert modes == pytest.approx(naive, abs=10.0 ** (2 * digits - 12))


def test_units_of_the_state_cost_no_accuracy():
    A, R = random_modes(20), np.linalg.cholesky(np.eye(4) + 0.5).T[None].repeat(20, axis=0)
    scaled = quadratic_bounds.mode_weights(A * UNITS[:, None] / UNITS, R / UNITS)
    assert scaled == pytest.approx(quadratic_bounds.mode_weights(A, R), abs=1e-12)


@pytest.mark.parametrize("dimension", [1, 2, 4, 7, 70])
def test_the_norm_bound_is_tight_whatever_the_gap(dimension):
    rng = np.random.default_rng(0)
    left, right = np.linalg.qr(rng.normal(size=(2, 60, dimension, dimension)))[0]
    values = 1 - np.logspace(0, -17, 60)[:, None] * rng.random((60, dimension))
    matrices, scale = rescaled(stack(left * values[:, None] @ right))
    excess = log_norm(matrices) + scale - np.log(values.max(axis=1))
    assert excess.min() > 0 and excess.max() < 3e-12
