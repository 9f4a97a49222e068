"""What every method is given, and what it returns."""

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass, field
from typing import Any, Protocol

from bigswitch.model.graph import Candidate, Graph
from bigswitch.model.prior import Prior
from bigswitch.model.proof import Proof
from bigswitch.model.result import Status, Verification

OBJECTIVES = ("rate", "noise")


@dataclass(frozen=True)
class Request:
    """The checked arguments of `design`. `start` is a mode."""

    seed: int
    min_length: int  # 1 only if staying in one mode for ever is an answer
    start: Any
    prior: Prior | None
    trials: int
    budget: int | None
    hurried: bool  # another method follows, so a walk should give up soon
    memory: int
    objective: str | None = None  # one of OBJECTIVES
    max_period: int | None = None


@dataclass(frozen=True)
class Answer:
    """A verdict. Only the judge makes one that claims anything; a method adds `visited` and `best_seen`."""

    status: Status = "undecided"
    found: Candidate | None = None
    check: Verification = field(default_factory=lambda: Verification(False, []))
    proof: Proof | None = None
    margin: float | None = None  # that the proof leaves open, as `Verification` has it
    visited: int = 0
    best_seen: "Answer | None" = None  # the verdict on an admissible schedule that has no certificate

    @property
    def accepted(self) -> bool:
        return self.status in ("certified", "probable")


class Judge(Protocol):
    """`judge.judge`. A method is handed it, so that no search imports a checker."""

    def __call__(
        self,
        graph: Graph,
        request: Request,
        found: Candidate | None,
        proof: Proof | None = None,
        executor: Executor | None = None,
    ) -> Answer: ...


Run = Callable[[Graph, Request, Judge, Executor | None], Answer]
