"""The interface through which searches and checkers read a switched system as a weighted graph.

The vertices are the modes, and the edges are the allowed switches. In the code, a *mode* is the
graph's own key for it: a row number in a store, or the user's value in an `ImplicitGraph`. A *label*
is the user's id for it. A *slot* is a position in the list of a mode's successors, and a *stay* is
the time from one switch to the next.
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
"""A cycle is contractive when its weight, gamma, is below -MARGIN times the sum of the sizes of its terms."""

EXACT = 2.0**53
"""Below this size, whole numbers are added without rounding. A cycle of such weights needs no margin."""


class Stays(NamedTuple):
    """For some modes, the weight ln λ of one step, and the shortest and longest dwell time."""

    weight: Floats
    shortest: Ints
    longest: Ints

    def part(self, cut: slice) -> "Stays":
        return Stays(self.weight[cut], self.shortest[cut], self.longest[cut])

    def best_dwell(self, rate: float = 0.0) -> Ints:
        """The dwell times that minimise gamma - rate * period."""
        return np.where(self.weight < rate, self.longest, self.shortest)


class Rows(NamedTuple):
    """The switches out of the modes `first`, `first + 1`, ... in CSR form. `indptr` starts at 0.

    The targets have been checked to be modes, so a kernel may index by them.
    """

    first: int
    indptr: Ints
    targets: Ints
    weights: Floats  # empty unless they were asked for

    def sources(self) -> Ints:
        return np.repeat(np.arange(self.first, self.first + len(self.indptr) - 1), np.diff(self.indptr))


class Candidate(NamedTuple):
    """A periodic signal as a search proposes it. It holds modes, not labels, and has not been checked."""

    cycle: Modes
    dwell: Ints
    lead_in: Modes = ()
    lead_in_dwell: Ints | None = None  # None stands for the shortest dwell times

    def lead_in_times(self, graph: "Graph") -> Ints:
        """The dwell time of each stay of the lead-in."""
        return graph.dwell_limits(self.lead_in)[0] if self.lead_in_dwell is None else self.lead_in_dwell


class Graph(Protocol):
    """A graph that answers questions about given modes. A walk needs no more, so the graph may be implicit."""

    @property
    def weighted(self) -> bool: ...

    @property
    def stable_share(self) -> float:
        """The share of the modes that are stable; 1 where that is unknown."""

    @property
    def dimension(self) -> int:
        """The size of the state if the modes have matrices, and otherwise 0."""

    def with_dwell(self, dwell: tuple[int, int] | None) -> Self:
        """The same graph with these dwell limits for every mode. None keeps the limits as they are."""

    @property
    def rules(self) -> Rules: ...

    def with_rules(self, rules: Rules) -> Self: ...

    def random_start(self, rng: random.Random, stable: bool) -> Any:
        """A mode for a walk to start from, which is stable if that is asked; None if there is none."""

    def successors(self, mode: Any) -> Sequence[Any]: ...

    def stable(self, modes: Modes) -> Flags: ...

    def dwell_limits(self, modes: Modes) -> tuple[Ints, Ints]: ...

    def stays(self, modes: Modes) -> Stays: ...

    def steps(self, modes: Modes, slots: Sequence[int]) -> tuple[Stays, Floats]:
        """The stay in each mode, and the weight of its switch to the successor in the given slot."""

    def switch_weights(self, sources: Modes, targets: Modes) -> Floats:
        """The weight ln μ of each switch. It is inf if the switch is not allowed, and 0 in a graph without weights."""

    def labels(self, modes: Modes) -> list[Hashable]: ...

    def find(self, labels: Sequence[Hashable]) -> list[Any]:
        """The mode of each label; None where there is none."""

    def matrices(self, modes: Modes, name: str = "A") -> Floats | None:
        """The A, A_error, B, C or Lyapunov factor R of each mode, as one array; None if the graph has none."""


class StreamedGraph(Protocol):
    """A weighted graph whose rows can be read in order. The cycle-ratio searches and their checker need no more.

    Its vertices are the numbers from 0 to `modes` - 1, which need not be modes of a system.
    """

    @property
    def modes(self) -> int: ...

    @property
    def switches(self) -> int: ...

    @property
    def largest_weight(self) -> float:
        """The largest size of any mode weight or switch weight."""

    @property
    def endless(self) -> bool:
        """Whether some mode has no longest dwell time."""

    @property
    def cached_bytes(self) -> int:
        """The memory that `cached` would take."""

    def all_stays(self, stop: int) -> Stays:
        """The stays in the modes below `stop`."""

    def parts(self, stop: int, count: int) -> list[tuple[int, int]]:
        """Divide the modes below `stop` into at most `count` ranges, for parallel work."""

    def rows(self, start: int, stop: int, memory: int) -> Iterator[Rows]:
        """The switches out of a range of modes, in runs of whole rows that take about `memory` bytes at most."""

    def all_rows(self) -> Rows:
        """All switches at once. For a cached graph, this copies nothing."""

    def cached(self, memory: float = math.inf) -> "StreamedGraph":
        """The same graph with its switches read and checked once: into `memory` if they fit, else a mapped file."""


@runtime_checkable
class WholeGraph(Graph, StreamedGraph, Protocol):
    """A switched system that is known in full, as a store is. Its modes are the row numbers."""

    @property
    def least_degree(self) -> int:
        """The fewest successors of any mode."""

    @property
    def remote(self) -> bool:
        """Whether each read costs a round trip over a network."""

    def with_least_dwell(self, least: int) -> Self:
        """The same graph with every shortest dwell below `least` raised to it. No longest dwell may be below it."""

    def rows(self, start: int, stop: int, memory: int, weights: bool = True) -> Iterator[Rows]:
        """As for any streamed graph, but the weights can be left unread."""

    def cached(self, memory: float = math.inf) -> Self: ...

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
    """A stand-in for `graph` that has these members in place of its own. A view of None has only these members."""
    return cast(WholeGraph, _View(graph, members))


def are_whole(numbers: Floats) -> bool:
    return bool(np.array_equal(numbers, np.rint(numbers)))


def sampling_time(graph: object) -> float:
    """The seconds that a step lasts; 0 if the graph does not say."""
    return float(getattr(getattr(graph, "header", None), "dt", 0.0))


def check_graph(graph: object, whole: bool = False) -> None:
    """Refuse a path, or anything else that a user gives where a graph belongs. With `whole`, it must be a store."""
    if not hasattr(graph, "rows" if whole else "random_start"):
        kinds = "bigswitch.open" if whole else "bigswitch.open or ImplicitGraph"
        raise InputError(f"this needs a graph from {kinds}, not a {type(graph).__name__}")


class ListsPublicMembers(type):
    """A metaclass under which `dir`, and so `help`, lists only special methods and the class's `_public_members`.

    It hides this interface from the users of a graph. Set it on the root class, since tab completion asks each base.
    """

    def __dir__(cls) -> list[str]:
        public = getattr(cls, "_public_members", ())
        return [name for name in super().__dir__() if name in public or name.startswith("__")]
