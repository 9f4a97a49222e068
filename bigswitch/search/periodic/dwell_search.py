"""Products and powers for `product`, in plain floating point, and the choice of dwells for a fixed walk."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from bigswitch.model.graph import Floats, Ints, WholeGraph

NOISE = 1e-15
LEAST = 1e-140  # relative to the largest entry; its square does not underflow
CALL_COST = 60  # NumPy's overhead for one batch, in products


class Scaled(NamedTuple):
    """Matrices as exp(`log`) times a `matrix` of Frobenius norm 1, so that no product overflows."""

    matrix: Floats
    log: Floats

    @staticmethod
    def of(matrices: Floats, log: Floats | float = 0.0) -> "Scaled":
        largest = np.maximum(np.abs(matrices).max(axis=(1, 2)), 1e-300)
        return _normalised(matrices / largest[:, None, None], log + np.log(largest), LEAST)

    def take(self, places: Any) -> "Scaled":
        return Scaled(self.matrix[places], self.log[places])

    def after(self, earlier: "Scaled") -> "Scaled":
        """A product that has cancelled or underflowed is taken to be as large as its rounding, not to be zero.

        Otherwise diag(2, 1/2)^5000 diag(1/2, 2)^5000 would look like the best product there is.
        """
        rounding = NOISE * np.einsum("...ij,...ji->...i", np.abs(self.matrix), np.abs(earlier.matrix))
        return _normalised(self.matrix @ earlier.matrix, self.log + earlier.log, rounding + LEAST)

    def log_radius(self) -> Floats:
        radius = np.abs(np.linalg.eigvals(self.matrix)).max(axis=1)
        return np.asarray(np.log(np.maximum(radius, LEAST)) + self.log)


def _normalised(matrices: Floats, log: Floats, rounding: Floats | float) -> Scaled:
    np.einsum("nii->ni", matrices)[...] += rounding
    norm = np.maximum(np.sqrt(np.einsum("nij,nij->n", matrices, matrices)), LEAST)
    return Scaled(matrices / norm[:, None, None], log + np.log(norm))


def matrices_of(graph: WholeGraph, modes: Ints) -> Scaled:
    """The modes in the coordinates of a Lyapunov function, where norms do not depend on the units of the state."""
    matrices, factors = graph.matrices(modes), graph.matrices(modes[:1], "R")
    assert matrices is not None and factors is not None
    units = np.clip(np.abs(factors[0]).max(axis=0), 1e-70, 1e70)
    given = Scaled.of(matrices)
    return Scaled.of(given.matrix * (units[:, None] / units), given.log)


def identity(count: int, dimension: int) -> Scaled:
    return Scaled.of(np.tile(np.eye(dimension), (count, 1, 1)))


def powers(bases: Scaled, dwell: Ints) -> Scaled:
    result = identity(len(dwell), bases.matrix.shape[1])
    for bit in range(int(dwell.max()).bit_length()):
        odd = np.flatnonzero(dwell >> bit & 1)
        result.matrix[odd], result.log[odd] = bases.take(odd).after(result.take(odd))
        bases = bases.after(bases)
    return result


def dwell_options(shortest: Ints, longest: Ints, most: int) -> tuple[Ints, Ints]:
    """Up to `most` dwells for each mode, after the mode that each is for: all if they fit, else ever wider apart."""
    share = np.linspace(0, 1, most)
    spaced = np.rint((longest - shortest + 1.0)[:, None] ** share).astype(np.int64) - 1
    options = np.minimum(shortest[:, None] + np.maximum(spaced, np.arange(most)), longest[:, None])
    all_fit = longest - shortest < most
    options = np.where(all_fit[:, None], shortest[:, None] + np.arange(most), options)
    owner, column = np.nonzero((options <= longest[:, None]) & (np.diff(options, prepend=0) > 0))
    return owner, options[owner, column].astype(np.int64)


def polished(
    modes: Scaled,
    dwell: Ints,
    shortest: Ints,
    longest: Ints,
    budget: int,
    allowed: Callable[[Ints], object] | None = None,
) -> tuple[float, Ints, int]:
    """Better dwells for the closed walk through `modes`, one stay at a time: the log of the rate, them, and the cost.

    The beam tries few dwells of a wide range, and fixes each before it sees the rest of the walk.
    """
    dwell, stays, spent = dwell.copy(), powers(modes, dwell), 0
    one = identity(1, modes.matrix.shape[1])
    nearby = np.unique(np.rint(1.5 ** np.arange(52)).astype(np.int64))
    changed = True
    while changed:
        later = [one]  # later[k] is the product of the last k stays
        for at in reversed(range(len(dwell))):
            later.append(later[-1].after(stays.take([at])))
        log_rate = float(later.pop().log_radius()[0] / dwell.sum())
        earlier, changed = one, False
        for at in range(len(dwell)):
            if spent >= budget:
                break
            rest = earlier.after(later.pop())  # a product keeps its eigenvalues when its factors are rotated
            most = min(longest[at], 4 * dwell[at] + 16)  # long powers are slow, and the next pass can go further
            options = np.unique(np.clip(dwell[at] + np.concatenate([-nearby, nearby]), shortest[at], most))
            if len(options) > 1:
                tried = powers(modes.take(np.full(len(options), at)), options)
                rates = tried.after(rest).log_radius() / (dwell.sum() - dwell[at] + options)
                spent += (CALL_COST + len(options)) * (1 + int(options[-1]).bit_length())
                if allowed:
                    for option in np.argsort(rates):
                        other = dwell.copy()
                        other[at] = options[option]
                        if rates[option] >= log_rate or allowed(other):
                            break
                        rates[option] = np.inf
                best = rates.argmin()
                if rates[best] < log_rate - 1e-12:
                    log_rate, dwell[at], changed = float(rates[best]), options[best], True
                    stays.matrix[at], stays.log[at] = tried.take(best)
            earlier = stays.take([at]).after(earlier)
        spent += CALL_COST * len(dwell) // 4
    return log_rate, dwell, spent
