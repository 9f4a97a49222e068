"""What an analysis proposes. Nothing in it has been checked."""

from typing import Literal, NamedTuple

from bigswitch.model.graph import Candidate, Ints
from bigswitch.model.proof import Proof

Limit = Literal["tolerance", "budget", "method"]
"""What ended a refinement. With "method", no more effort would bring the bounds closer."""


class WorstCase(NamedTuple):
    found: Candidate | None  # None only if no endless signal is admissible
    proof: Proof | None
    states: int
    corners: Ints | None = None  # of its mode, the one taken at each step of the period of `found`
    unvisited: Ints | None = None  # the modes that no endless signal visits
    limit: Limit | None = None
