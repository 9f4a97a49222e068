"""What the searches and the checker may ask of a graph.

Here a *mode* is the graph's own key for it: a row number in a store, the user's value in an
`ImplicitGraph`. A *label* is the user's id. A *slot* is a position in the list of a mode's
successors.
"""

import math
import random
from collections.abc import Hashable, Iterator, Sequence
from typing import Any, Literal, NamedTuple, Protocol, Self, cast, runtime_checkable

import numpy as np
from numpy.typing import NDArray

from bigswitch.model.rules import Rules
from bigswitch.support.errors import InputError

Floats = NDArray[np.float64]
Ints = NDArray[np.integer[Any]]
Flags = NDArray[np.bool_]
Modes = Sequence[Any] | Ints
Dynamics = Literal["weights", "matrices", "corners"]

MARGIN = 1e-9
"""A cycle is contractive when gamma < -MARGIN * (the sum of the sizes of its terms)."""

EXACT = 2.0**53
"""Below this size, whole numbers are added without rounding. A cycle of such weights needs no margin."""


class Stays(NamedTuple):
    """The weights and dwell limits of some modes."""

    weight: Floats
    shortest: Ints
    longest: Ints

    def part(self, cut: slice) -> "Stays":
        return Stays(self.weight[cut], self.shortest[cut], self.longest[cut])

    def best_dwell(self, rate: float = 0.0) -> Ints:
        """The dwells that minimise gamma - rate * period."""
        return np.where(self.weight < rate, self.longest, self.shortest)


class Rows(NamedTuple):
    """The switches out of the modes `first`, `first + 1`, ... as CSR, with `indptr[0] == 0` and targets in range."""

    first: int
    indptr: Ints
    targets: Ints
    weights: Floats  # empty unless asked for

    def sources(self) -> Ints:
        return np.repeat(np.arange(self.first, self.first + len(self.indptr) - 1), np.diff(self.indptr))


class Candidate(NamedTuple):
    """What a search proposes: modes, not labels, and nothing checked yet."""

    cycle: Modes
    dwell: Ints
    lead_in: Modes = ()
    lead_in_dwell: Ints | None = None  # by default the shortest


class Graph(Protocol):
    """A graph that answers questions about the modes it is asked about."""

    @property
    def weighted(self) -> bool: ...

    @property
    def stable_share(self) -> float:
        """The share of stable modes; 1 where that is unknown."""

    @property
    def dimension(self) -> int:
        """The size of the state where the modes have matrices, else 0."""

    def with_dwell(self, dwell: tuple[int, int] | None) -> Self:
        """The same graph with these limits for every mode, unless they are None."""

    @property
    def rules(self) -> Rules: ...

    def with_rules(self, rules: Rules) -> Self: ...

    def random_start(self, rng: random.Random, stable: bool) -> Any:
        """A mode for a walk to start from, a stable one if asked; None if there is none."""

    def successors(self, mode: Any) -> Sequence[Any]: ...

    def stable(self, modes: Modes) -> Flags: ...

    def dwell_limits(self, modes: Modes) -> tuple[Ints, Ints]: ...

    def stays(self, modes: Modes) -> Stays: ...

    def steps(self, modes: Modes, slots: Sequence[int]) -> tuple[Stays, Floats]:
        """The stay in each mode, and the weight of the switch in its slot."""

    def switch_weights(self, sources: Modes, targets: Modes) -> Floats:
        """The weight of each switch: inf where it is not allowed, else 0 in a graph without weights."""

    def labels(self, modes: Modes) -> list[Hashable]: ...

    def find(self, labels: Sequence[Hashable]) -> list[Any]:
        """The mode of each label; None where there is none."""

    def matrices(self, modes: Modes, name: str = "A") -> Floats | None:
        """The modes' A, A_error, B, C or Lyapunov factor R, as a stack; None where the graph has none."""


@runtime_checkable
class WholeGraph(Graph, Protocol):
    """A graph whose modes are 0 .. modes - 1 and whose switches can be swept."""

    @property
    def modes(self) -> int: ...

    @property
    def switches(self) -> int: ...

    @property
    def least_degree(self) -> int:
        """The fewest successors of any mode."""

    @property
    def largest_weight(self) -> float:
        """The largest size of any mode weight or switch weight."""

    @property
    def remote(self) -> bool:
        """Whether each read costs a round trip over a network."""

    @property
    def endless(self) -> bool:
        """Whether any mode has no longest stay."""

    def with_least_dwell(self, least: int) -> Self:
        """The same graph with every shortest stay below `least` raised to it. No longest may be below it."""

    def all_stays(self, stop: int) -> Stays:
        """The stays in the modes below `stop`."""

    def parts(self, stop: int, count: int) -> list[tuple[int, int]]:
        """At most `count` ranges of modes that cover 0 .. stop - 1."""

    def rows(self, start: int, stop: int, memory: int, weights: bool = True) -> Iterator[Rows]:
        """The switches out of a range of modes, in runs of whole rows that take about `memory` bytes at most."""

    def all_rows(self) -> Rows:
        """All switches at once. Of a graph that is held, that copies nothing."""

    @property
    def cached_bytes(self) -> int: ...

    def cached(self, memory: float = math.inf) -> Self:
        """A twin that has read and checked the switches once: into `memory` if they fit, else into a mapped file."""

    def targets(self, modes: Ints) -> Iterator[tuple[Ints, Ints]]:
        """The sources and targets of all switches out of some ascending modes, in order and in bounded batches."""


def dynamics_of(graph: Graph) -> Dynamics:
    """How the graph describes its modes: by weights alone, by one matrix each, or by the vertices of polytopes."""
    if getattr(graph, "corner_count", 0):
        return "corners"
    return "matrices" if graph.dimension else "weights"


class _View:
    def __init__(self, graph: object, members: dict[str, Any]) -> None:
        vars(self).update(members, _graph=graph)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._graph, name)


def view_of(graph: Graph | None, **members: Any) -> WholeGraph:
    """A stand-in for `graph` that has these members in place of its own. Of None, it has only these members."""
    return cast(WholeGraph, _View(graph, members))


def are_whole(numbers: Floats) -> bool:
    return bool(np.array_equal(numbers, np.rint(numbers)))


def sampling_time(graph: object) -> float:
    """The seconds that a step lasts; 0 if the graph does not say."""
    return float(getattr(getattr(graph, "header", None), "dt", 0.0))


def check_graph(graph: object, whole: bool = False) -> None:
    """Refuse a path, or anything else that is given where a graph belongs."""
    if not hasattr(graph, "rows" if whole else "random_start"):
        kinds = "bigswitch.open" if whole else "bigswitch.open or ImplicitGraph"
        raise InputError(f"this needs a graph from {kinds}, not a {type(graph).__name__}")
