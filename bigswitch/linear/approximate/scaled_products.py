"""Products of matrices that neither overflow nor underflow. They guide the search, and prove nothing."""

from typing import NamedTuple

import numpy as np

from bigswitch.model.graph import Flags, Floats, Ints

TINY = 1e-300


class Scaled(NamedTuple):
    """The matrices e^log * unit."""

    unit: Floats
    log: Floats

    def take(self, places: Ints | Flags | slice) -> "Scaled":
        return Scaled(self.unit[places], self.log[places])

    def after(self, earlier: "Scaled") -> "Scaled":
        return scaled(self.unit @ earlier.unit, self.log + earlier.log)

    def log_radius(self) -> Floats:
        return np.asarray(np.log(np.abs(np.linalg.eigvals(self.unit)).max(axis=-1) + TINY) + self.log)


def scaled(matrices: Floats, log: Floats | float = 0.0) -> Scaled:
    size = np.abs(matrices).max(axis=(-2, -1)) + TINY
    return Scaled(matrices / size[..., None, None], log + np.log(size))


def power(matrices: Floats, steps: Ints) -> Scaled:
    """Each matrix to its own power, of at least 1."""
    result, square, rest = scaled(matrices), scaled(matrices), steps - 1
    while rest.any():
        odd = rest % 2 == 1
        result.unit[odd], result.log[odd] = square.take(odd).after(result.take(odd))
        square, rest = square.after(square), rest // 2
    return result


def chained(factors: Scaled) -> Scaled:
    """The product of all, as a stack of one. The first acts first."""
    while (count := len(factors.log)) > 1:
        pairs = factors.take(slice(1, None, 2)).after(factors.take(slice(0, count - 1, 2)))
        unpaired = factors.take(slice(count - count % 2, None))
        factors = Scaled(np.concatenate([pairs.unit, unpaired.unit]), np.concatenate([pairs.log, unpaired.log]))
    return factors
