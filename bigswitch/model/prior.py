"""A prior on the weights, and the chance that a cycle chosen without a look at them is contractive.

The bounds on that chance come from the Azuma-Hoeffding inequality. docs/method.md derives them.
"""

import math
from dataclasses import dataclass
from typing import Any, Self

from bigswitch.support.errors import InputError, quoted
from bigswitch.support.limits import MAX_WEIGHT


@dataclass(frozen=True)
class Prior:
    """What is assumed of weights that are not known, in the notation of Kundu's paper.

    Each switch weight lies in [-A, A], with a mean of at most `alpha`. The gain of each stable mode,
    which is by how much ln V falls over its longest dwell, lies in (0, B] with the mean `beta`.
    """

    A: float
    B: float
    alpha: float
    beta: float

    def __post_init__(self) -> None:
        conditions = {
            "its four numbers must be finite": all(abs(number) <= MAX_WEIGHT for number in vars(self).values()),
            "A must not be negative": self.A >= 0,
            "the mean gain BETA must lie in (0, B]": 0 < self.beta <= self.B,
            "the mean switch weight ALPHA must lie in [-A, A]": abs(self.alpha) <= self.A,
            "ALPHA must be below BETA, or switching costs as much as staying gains": self.alpha < self.beta,
        }
        for condition, met in conditions.items():
            if not met:
                raise InputError(f"the prior is impossible: {condition}")

    @classmethod
    def of(cls, numbers: Any) -> Self:
        """The prior of a user's four numbers: A, B, alpha and beta."""
        try:
            a, b, alpha, beta = map(float, numbers)
        except (TypeError, ValueError):
            raise InputError(f"a prior is four numbers, A B ALPHA BETA, not {quoted(numbers)}") from None
        return cls(a, b, alpha, beta)

    @property
    def _exponent(self) -> float:
        """The c for which a cycle of n modes fails to be contractive with a chance of at most exp(-c n)."""
        return 2 * ((self.beta - self.alpha) / math.hypot(self.B, 2 * self.A)) ** 2

    def bound(self, length: int) -> float:
        """A lower bound on the chance that a cycle of `length` stable modes is contractive.

        It applies the Azuma-Hoeffding inequality to the true ranges of the terms. It stays below 1,
        because only a certificate may claim certainty.
        """
        return min(-math.expm1(-self._exponent * length), math.nextafter(1, 0))

    def paper_bound(self, length: int) -> float:
        """The weaker bound of the paper, for cycles of at least `length` stable modes."""
        return min(-math.expm1(-0.5 * ((self.beta - self.alpha) / (self.A + self.B)) ** 2 * length), self.bound(length))

    def length(self, confidence: float) -> int:
        """The fewest modes in a cycle whose `bound` reaches `confidence`."""
        if not 0 < confidence < 1:
            raise InputError(f"the confidence must lie between 0 and 1, not {confidence}")
        length = max(2, math.ceil(min(-math.log1p(-confidence) / max(self._exponent, 1e-300), 1e18)))
        return length + 1 if self.bound(length) < confidence else length  # the quotient may have been rounded down
