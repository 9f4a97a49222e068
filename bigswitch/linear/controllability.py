"""Whether a periodic signal still diverges after its lead-in, which may be singular.

Let L be the product of the lead-in's matrices and M the monodromy matrix of the cycle. The state
Mᵏ L x grows like |λ|ᵏ for some x exactly when the eigenvalue λ of M is controllable from L. By the
Popov-Belevitch-Hautus test, that is so if λ is not an eigenvalue of M + L K for some K. Both
statements about λ are proved in ball arithmetic, for all matrices within rounding of the stored ones.
FLINT's precision is left as it is, since the balls are valid at any.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

import flint
import numpy as np

from bigswitch.linear.matrix_stacks import EPSILON
from bigswitch.model.graph import Floats


class Stay(NamedTuple):
    """Some steps in one mode. `error` bounds the error of each entry of `matrices`.

    If there are several matrices, they are the vertices of a polytope, and any matrix in it may act.
    """

    matrices: Floats
    error: Floats | None
    steps: int


def growth_after(lead_in: list[Stay], cycle: list[Stay], rate: float) -> float:
    """A lower bound on the growth per step that some initial state shows; 0 if none is proved.

    `rate` is a lower bound on the spectral rate of the cycle, and the result is never above it.
    """
    if all(abs(_matrix(stay).det()) > 0 for stay in lead_in):
        return rate
    period = sum(stay.steps for stay in cycle)
    scale = flint.arb(rate) ** period
    modulus = _controllable_modulus(_product(cycle) / scale, _product(lead_in))
    if not modulus > 0:
        return 0.0
    bound = float((modulus ** (flint.arb(1) / period) * rate).lower())
    return min(rate, bound * (1 - 2 * EPSILON))


def _matrix(stay: Stay) -> Any:
    """A ball around one matrix of the polytope. Unequal shares make it unlikely to be a special one."""
    shares = np.arange(len(stay.matrices)) ** 2 + 3
    radii = EPSILON * np.abs(stay.matrices) + (0 if stay.error is None else stay.error)
    dimension = stay.matrices.shape[-1]
    total = flint.arb_mat(dimension, dimension)
    for share, centre, radius in zip(shares.tolist(), stay.matrices, radii, strict=True):
        entries = [flint.arb(*ball) for ball in zip(centre.ravel().tolist(), radius.ravel().tolist(), strict=True)]
        total += flint.arb_mat(dimension, dimension, entries) * share
    return total / int(shares.sum())


def _product(stays: Iterable[Stay]) -> Any:
    """The first stay acts first. Multiplying in pairs keeps the balls small."""
    factors = [_matrix(stay) ** stay.steps for stay in stays]
    while len(factors) > 1:
        pairs = [later * earlier for earlier, later in zip(factors[::2], factors[1::2], strict=False)]
        factors = pairs + factors[2 * len(pairs) :]
    return factors[0]


def _controllable_modulus(monodromy: Any, lead_in: Any) -> Any:
    """A lower bound on the modulus of the largest eigenvalue that is proved to be controllable; else 0."""
    dimension = monodromy.nrows()
    size = max(abs(entry).upper() for entry in lead_in.entries())
    centre = np.array([float(entry.mid()) for entry in monodromy.entries()]).reshape(dimension, dimension)
    if not size > 0 or not np.isfinite(centre).all():
        return flint.arb(0)
    gain = flint.arb_mat(np.random.default_rng(0).normal(size=centre.shape).tolist())
    open_loop = flint.acb_poly(monodromy.charpoly())
    closed_loop = flint.acb_poly((monodromy + lead_in / size * gain).charpoly())
    for estimate in sorted(np.linalg.eigvals(centre).tolist(), key=abs, reverse=True):
        eigenvalue = _root_near(open_loop, flint.acb(estimate))
        if abs(closed_loop(eigenvalue)) > 0:
            return abs(eigenvalue).lower()
    return flint.arb(0)


def _root_near(polynomial: Any, point: Any) -> Any:
    """A ball around `point` that holds a root of a monic polynomial p of degree d.

    One lies within |p|^(1/d) of the point, and one within d |p / p'|, which is less for a simple root.
    """
    degree, value = polynomial.degree(), abs(polynomial(point)).upper()
    radius = value.root(degree).upper() if value > 0 else value
    by_newton = (degree * value / abs(polynomial.derivative()(point))).upper()
    if by_newton < radius:
        radius = by_newton
    spread = flint.arb(0, radius)
    return point + flint.acb(spread, spread)
