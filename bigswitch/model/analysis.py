"""What an analysis returns."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from bigswitch.model.explained import Explained
from bigswitch.model.graph import Candidate, Ints
from bigswitch.model.proof import Proof
from bigswitch.model.result import limits_as_json
from bigswitch.model.schedule import FORMAT, LISTS, VERSION, Schedule
from bigswitch.support.atomic import PathLike
from bigswitch.support.json_files import save_json

Verdict = Literal["stable", "unstable", "undecided"]
Limit = Literal["tolerance", "budget", "method"]
"""What ended a refinement. With "method", no more effort would bring the bounds closer."""


class WorstCase(NamedTuple):
    """What a search proposes about all admissible signals. Nothing in it has been checked."""

    found: Candidate | None  # the worst signal found; None only if no endless signal is admissible
    proof: Proof | None
    states: int  # the size of the graph that was searched
    corners: Ints | None = None  # the vertex of its mode's polytope that `found` takes at each step of its period
    unvisited: Ints | None = None  # the modes that no endless signal visits
    limit: Limit | None = None


@dataclass(frozen=True, kw_only=True)
class Analysis(Explained):
    """The outcome of `analyze`. Every figure has been checked; docs/rules.md explains them.

    `schedule` is the worst signal that was found, and `proof` proves that none is much worse.
    """

    status: Verdict
    lower: float | None = None
    upper: float | None = None
    gamma_per_step: float | None = None
    schedule: Schedule | None = field(default=None, repr=False)
    corners: tuple[int, ...] | None = field(default=None, repr=False)
    least_dwell: int | None = None
    least_dwell_seconds: float | None = None
    least_dwell_sought: bool = False
    shortest_dwells: tuple[int, int] = field(default=(1, 1), repr=False)  # the least and greatest, as given
    limit: Limit | None = field(default=None, repr=False)
    start: Hashable | None = None
    dwell_limits: tuple[int, float] | None = None
    rules: dict[str, Any] | None = field(default=None, hash=False)
    states: int = 0
    interrupted: bool = False
    notes: tuple[str, ...] = ()
    proof: Proof | None = field(default=None, repr=False, compare=False)

    def to_dict(self) -> dict[str, Any]:
        signal = self.schedule.to_dict() if self.schedule else {name: [] for name in LISTS}
        return {
            "format": FORMAT,
            "version": VERSION,
            "status": self.status,
            "lower": self.lower,
            "upper": self.upper,
            "gamma_per_step": self.gamma_per_step,
            "cycle": signal["cycle"],
            "dwell": signal["dwell"],
            "period": self.schedule.period if self.schedule else None,
            "corners": None if self.corners is None else list(self.corners),
            "lead_in": signal["lead_in"],
            "lead_in_dwell": signal["lead_in_dwell"],
            "least_dwell": self.least_dwell,
            "least_dwell_seconds": self.least_dwell_seconds,
            "start": self.start,
            "dwell_limits": limits_as_json(self.dwell_limits),
            "rules": self.rules,
            "states": self.states,
            "interrupted": self.interrupted,
            "notes": list(self.notes),
        }

    def save(self, path: PathLike) -> None:
        """Write `to_dict()` as JSON, from which `verify`, `signal` and `simulate` read the worst signal."""
        save_json(path, self.to_dict())
