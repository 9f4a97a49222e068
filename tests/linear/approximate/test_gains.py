import math

import numpy as np
import pytest
from linear_systems import random_modes, rotation
from scipy.linalg import block_diag, solve_discrete_lyapunov

from bigswitch.linear.approximate.gains import noise_gains, overshoot


def stable_schedule(seed, dimension=3):
    rng = np.random.default_rng(seed)
    A, dwell = rng.normal(size=(3, dimension, dimension)), rng.integers(1, 6, 3)
    radius = np.abs(np.linalg.eigvals(np.linalg.multi_dot(A.repeat(dwell, axis=0)[::-1]))).max()
    return A * rng.uniform(0.5, 0.97) / radius ** (1 / dwell.sum()), dwell


@pytest.mark.parametrize("seed", range(8))
def test_overshoot_is_the_largest_of_the_direct_products(seed):
    A, dwell = stable_schedule(seed)
    steps, products, norms = A.repeat(dwell, axis=0), np.eye(3), [1]
    for length in range(200):
        products = np.roll(steps, -length, axis=0) @ products
        norms.append(np.linalg.norm(products, 2, axis=(1, 2)).max())
    assert overshoot(steps) == pytest.approx(max(norms), rel=1e-9)


def test_overshoot_finds_a_peak_after_many_periods():
    rate, k = 0.9999, np.arange(100_000)
    shear = k / rate
    expected = (rate**k * (shear + np.hypot(shear, 2)) / 2).max()
    assert overshoot(np.array([[[rate, 1], [0, rate]]] * 2)) == pytest.approx(expected, rel=1e-9)


def test_overshoot_is_at_least_one_and_gives_up_on_growth_without_end():
    assert overshoot(np.array([0.999999 * rotation(1), np.zeros((2, 2))])) == 1
    assert overshoot(np.array([[[2.0]]])) == math.inf
    assert overshoot(np.array([[[1 + 1e-12]]])) == math.inf


@pytest.mark.parametrize("seed", range(8))
def test_noise_gain_agrees_with_scipy_on_the_lifted_system(seed):
    A, dwell = stable_schedule(seed)
    rng = np.random.default_rng(seed)
    B, C = rng.normal(size=(3, 3, 2)), rng.normal(size=(3, 1, 3))
    a, b, c = (block_diag(*matrices.repeat(dwell, axis=0)) for matrices in (A, B, C))
    a, b = np.roll(a, 3, axis=0), np.roll(b, 3, axis=0)
    expected = np.trace(c @ solve_discrete_lyapunov(a, b @ b.T) @ c.T) / dwell.sum()
    assert noise_gains(A[None], B[None], C[None], dwell[None]) == pytest.approx([expected], rel=1e-8)


def test_a_batch_mixes_lengths_long_stays_and_unstable_schedules():
    A = random_modes(2, 2)
    own = [np.trace(solve_discrete_lyapunov(a, np.eye(2))) for a in A]
    batch, dwell = np.array([A, A, 3 * A]), np.array([[1, 0], [10**9, 10**9], [1, 1]])
    batch[2] = 1.001 * np.eye(2)
    assert noise_gains(batch, None, None, dwell) == pytest.approx([own[0], np.mean(own), math.inf], rel=1e-6)
