"""A family of modes and switches on its way into a store: the one form in which every source reaches the writer."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from numpy.typing import NDArray

from bigswitch.model.graph import Floats, Ints
from bigswitch.model.rules import Rules


class Switches(NamedTuple):
    """A batch of switches. Sources and targets are row numbers, and `weights` is None where there are none."""

    sources: Ints
    targets: Ints
    weights: Floats | None


class Pieces(NamedTuple):
    """An array of this shape that is too large for memory, given as consecutive pieces along its first axis."""

    shape: tuple[int, ...]
    pieces: Iterable[NDArray[Any]]


@dataclass(frozen=True)
class Family:
    """A switched system, as arrays for its modes and a stream of its switches.

    Attributes
    ----------
    modes
        The number of modes.
    columns
        The arrays under /modes, by the names in docs/format.md. `weight` and `stable` are required.
    switches
        Batches that are read once, after the columns. They ascend strictly by (source, target)
        across all batches, and have no self-loops. The switches of one mode may span batches.
    weighted
        Whether the modes and switches have weights.
    count
        The number of switches, where it is known beforehand. That saves the writer a copy of them.
    dwell
        The shortest and the longest stay of every mode; None where there is a `dwell` column.
    first_label
        The label of row 0, where no column holds labels.
    dt
        The sampling time of the matrices; 0 where there is none.
    rules
        The weakly-hard constraints and the automaton that signals must obey.
    """

    modes: int
    columns: Mapping[str, NDArray[Any] | Pieces]
    switches: Iterable[Switches]
    weighted: bool
    count: int | None = None
    dwell: tuple[int, int] | None = None
    first_label: int = 0
    dt: float = 0.0
    rules: Rules = field(default_factory=Rules)
