"""Bounds on the error of matrices whose entries were rounded to doubles, as 1/3 and √2 must be."""

import math

import numpy as np

from bigswitch.model.graph import Floats


def rounding_error(A: Floats) -> Floats:
    """Twice the distance from each entry to any number that rounds to it. An entry of 0 is exact."""
    return np.where(A == 0, 0.0, np.spacing(np.abs(A)))


def sampling_error(A: Floats, dt: float, sampled: Floats) -> Floats:
    """For one mode, how far `sampled` is from exp(A dt), for all numbers that round to A and dt.

    This is FLINT's ball arithmetic, which is sound at whatever precision the process has set.
    """
    from flint import arb, arb_mat

    step, radii = arb(dt, math.ulp(dt)), rounding_error(A)
    balls = [
        arb(entry, radius) * step for entry, radius in zip(A.ravel().tolist(), radii.ravel().tolist(), strict=True)
    ]
    exponential = arb_mat(len(A), len(A), balls).exp().entries()
    gaps = [(ball - centre).abs_upper() for ball, centre in zip(exponential, sampled.ravel().tolist(), strict=True)]
    bounds = [0.0 if gap.is_zero() else math.nextafter(float(gap), math.inf) for gap in gaps]
    return np.reshape(bounds, A.shape)
