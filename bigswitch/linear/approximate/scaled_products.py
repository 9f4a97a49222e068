"""Long products of matrices that neither overflow nor underflow, because the log of their size is kept apart.

They guide the searches and prove nothing. `linear.spectral_radius` has the rigorous counterpart.
"""

from typing import Any, NamedTuple

import numpy as np

from bigswitch.model.graph import Floats, Ints

TINY = 1e-300  # added to what may be 0, before a division or a log
ROUNDING = 1e-15  # about the error of a matrix product, relative to the sizes of its terms
LEAST = 1e-140  # the least padding, relative to the largest entry. The square of a smaller one could underflow


class Scaled(NamedTuple):
    """A batch of matrices, each held as exp(`log`) times a matrix `unit` whose size is 1.

    In a plain batch, that size is the largest entry. This suits a search for the greatest growth,
    which loses nothing when a product rounds to zero.

    A search for the least growth would be drawn to such products: diag(2, 1/2)^5000 diag(1/2, 2)^5000
    is the identity, but is computed as zero. So in a `padded` batch each product gets about its
    rounding error added to its diagonal. There the size is the Frobenius norm, by which the beam
    search ranks its products.
    """

    unit: Floats
    log: Floats
    padded: bool = False

    @staticmethod
    def of(matrices: Floats, log: Floats | float = 0.0, padded: bool = False) -> "Scaled":
        """The batch exp(`log`) times `matrices`. A padded one must have the shape (n, d, d)."""
        largest = np.abs(matrices).max(axis=(-2, -1)) + TINY
        plain = Scaled(matrices / largest[..., None, None], log + np.log(largest))
        return _padded(plain.unit, plain.log, LEAST) if padded else plain

    @staticmethod
    def identity(count: int, dimension: int, padded: bool = False) -> "Scaled":
        return Scaled.of(np.tile(np.eye(dimension), (count, 1, 1)), padded=padded)

    def take(self, index: Any) -> "Scaled":
        """The matrices that a NumPy index selects."""
        return Scaled(self.unit[index], self.log[index], self.padded)

    def put(self, index: Any, matrices: "Scaled") -> None:
        """Overwrite the matrices that a NumPy index selects."""
        self.unit[index], self.log[index] = matrices.unit, matrices.log

    def after(self, earlier: "Scaled") -> "Scaled":
        """The products `self @ earlier`, in which `earlier` acts first."""
        if not self.padded:
            return Scaled.of(self.unit @ earlier.unit, self.log + earlier.log)
        rounding = ROUNDING * np.einsum("...ij,...ji->...i", np.abs(self.unit), np.abs(earlier.unit))
        return _padded(self.unit @ earlier.unit, self.log + earlier.log, rounding + LEAST)

    def power(self, steps: Ints) -> "Scaled":
        """Each matrix to its own power, by repeated squaring. Only a padded batch allows the power 0."""
        if self.padded:
            result, remaining = Scaled.identity(len(steps), self.unit.shape[-1], padded=True), steps
        else:
            result, remaining = Scaled(np.copy(self.unit), np.copy(self.log)), steps - 1
        square = self
        for bit in range(int(remaining.max(initial=0)).bit_length()):
            odd = np.nonzero(remaining >> bit & 1)
            result.put(odd, square.take(odd).after(result.take(odd)))
            square = square.after(square)
        return result

    def product(self) -> "Scaled":
        """The product of a whole plain batch, as a batch of one. The first matrix acts first."""
        rest = self
        while (count := len(rest.log)) > 1:
            pairs = rest.take(slice(1, None, 2)).after(rest.take(slice(0, count - 1, 2)))
            unpaired = rest.take(slice(count - count % 2, None))
            rest = Scaled(np.concatenate([pairs.unit, unpaired.unit]), np.concatenate([pairs.log, unpaired.log]))
        return rest

    def log_radius(self) -> Floats:
        """The log of each spectral radius. It is finite even for a zero matrix."""
        radius = np.abs(np.linalg.eigvals(self.unit)).max(axis=-1)
        return np.asarray(np.log(np.maximum(radius, LEAST) if self.padded else radius + TINY) + self.log)


def _padded(matrices: Floats, log: Floats, padding: Floats | float) -> Scaled:
    """Add `padding` to the diagonals of `matrices`, in place, and scale them to a Frobenius norm of 1."""
    np.einsum("nii->ni", matrices)[...] += padding
    norm = np.maximum(np.sqrt(np.einsum("nij,nij->n", matrices, matrices)), LEAST)
    return Scaled(matrices / norm[:, None, None], log + np.log(norm), padded=True)


def matrix_cost(dimension: int) -> float:
    """What one product or norm counts for in a search's budget. Up to 5 × 5, the size hardly affects the time."""
    return max(1.0, (dimension / 5) ** 2)
