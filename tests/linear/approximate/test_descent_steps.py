import numpy as np
from scipy.linalg.lapack import dgebal

from bigswitch.linear.approximate.descent_steps import balancing_scales


def test_the_scales_are_those_of_lapack():
    rng = np.random.default_rng(0)
    for trial in range(400):
        d = rng.integers(1, 7)
        units = 10 ** (rng.uniform(-1, 1, d) * rng.choice([0, 1, 8, 60]))
        entries = rng.integers(0, 5, (d, d)) if trial % 2 else rng.random((d, d))
        matrix = entries * units[:, None] / units
        assert balancing_scales(matrix).tolist() == dgebal(matrix, scale=1, permute=0)[3].tolist()
