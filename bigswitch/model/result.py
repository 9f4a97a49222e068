"""What a design and a verification return."""

import math
from collections.abc import Hashable
from dataclasses import asdict, dataclass, field
from typing import Any, Literal

from bigswitch.model.explained import Explained
from bigswitch.model.proof import Proof
from bigswitch.model.schedule import FORMAT, VERSION, Schedule
from bigswitch.support.atomic import PathLike
from bigswitch.support.json_files import save_json

Status = Literal["certified", "probable", "none", "undecided"]
Certificate = Literal["lyapunov", "spectral", "periodic", "potentials"]


def _as_json(value: Any) -> Any:
    return list(value) if isinstance(value, tuple) else value


def limits_as_json(limits: tuple[int, float] | None) -> list[Any] | None:
    return None if limits is None else ["inf" if limit == math.inf else limit for limit in limits]


@dataclass(frozen=True)
class Verification(Explained):
    """The outcome of `verify`. Every figure is computed from the graph."""

    ok: bool
    problems: list[str]
    certificate: Certificate | None = None
    gamma: float | None = None
    gamma_per_step: float | None = None
    spectral_rate: float | None = None
    spectral_bounds: tuple[float, float] | None = None
    start: Hashable | None = None
    dwell_limits: tuple[int, float] | None = None
    rules: dict[str, Any] | None = None
    admissible: bool | None = None  # of a schedule
    claim: str | None = None  # of a proof: "best" or "worst"
    least_dwell: int | None = None
    upper: float | None = None  # of a proof on matrices, or with corners: the bound on the growth of |x| a step
    overshoot: float | None = None
    noise_gain: float | None = None
    drift: float | None = None
    # Of a proof about the best cycle: the share of a cycle's terms that it leaves open.
    margin: float | None = field(default=None, compare=False)

    def __bool__(self) -> bool:
        return self.ok

    def to_dict(self) -> dict[str, Any]:
        content = {name: _as_json(value) for name, value in asdict(self).items()}
        upper = "inf" if self.upper == math.inf else self.upper
        return content | {"dwell_limits": limits_as_json(self.dwell_limits), "upper": upper}


@dataclass(frozen=True)
class Stats:
    """What a design cost this process. The bytes include the header, which was read on opening."""

    modes_visited: int
    bytes_read: int
    weight_bytes_read: int
    seconds: float


@dataclass(frozen=True)
class BestSeen:
    """The best admissible schedule of a search on matrices that ended undecided. It has no certificate."""

    schedule: Schedule = field(repr=False)
    spectral_rate: float

    def to_dict(self) -> dict[str, Any]:
        lists = self.schedule.to_dict()
        stays = {key: lists.get(key, []) for key in ("cycle", "dwell", "lead_in", "lead_in_dwell")}
        rate = "inf" if self.spectral_rate == math.inf else self.spectral_rate
        return stays | {"period": self.schedule.period, "spectral_rate": rate}


@dataclass(frozen=True, kw_only=True)
class Result(Explained):
    """The outcome of `design`. docs/commands.md explains the fields."""

    status: Status
    method: str
    certificate: Certificate | None = None
    schedule: Schedule | None = field(default=None, repr=False)
    gamma: float | None = None
    gamma_per_step: float | None = None
    spectral_rate: float | None = None
    spectral_bounds: tuple[float, float] | None = None
    upper: float | None = None
    overshoot: float | None = None
    noise_gain: float | None = None
    drift: float | None = None
    probability: float | None = None
    start: Hashable | None = None
    dwell_limits: tuple[int, float] | None = None
    rules: dict[str, Any] | None = field(default=None, hash=False)
    max_period: int | None = None
    best_seen: BestSeen | None = None
    seed: int
    stats: Stats
    proof: Proof | None = field(default=None, repr=False, compare=False)

    def to_dict(self) -> dict[str, Any]:
        lists = self.schedule.to_dict() if self.schedule else {}
        return {
            "format": FORMAT,
            "version": VERSION,
            "status": self.status,
            "method": self.method,
            "certificate": self.certificate,
            "cycle": lists.get("cycle", []),
            "dwell": lists.get("dwell", []),
            "period": self.schedule.period if self.schedule else None,
            "gamma": self.gamma,
            "gamma_per_step": self.gamma_per_step,
            "spectral_rate": self.spectral_rate,
            "probability": self.probability,
            "lead_in": lists.get("lead_in", []),
            "lead_in_dwell": lists.get("lead_in_dwell", []),
            "spectral_bounds": _as_json(self.spectral_bounds),
            "upper": "inf" if self.upper == math.inf else self.upper,
            "overshoot": self.overshoot,
            "noise_gain": self.noise_gain,
            "drift": self.drift,
            "start": _as_json(self.start),
            "dwell_limits": limits_as_json(self.dwell_limits),
            "rules": self.rules,
            "max_period": self.max_period,
            "best_seen": self.best_seen.to_dict() if self.best_seen else None,
            "seed": self.seed,
            "stats": asdict(self.stats),
        }

    def save(self, path: PathLike) -> None:
        """Write `to_dict()` as JSON, which `verify`, `signal` and `Schedule.load` read."""
        save_json(path, self.to_dict())
