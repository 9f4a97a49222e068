"""The user's options for reading one input."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

from bigswitch.formats.common.arrow_columns import Column
from bigswitch.model.graph import Flags, Ints
from bigswitch.support.errors import InputError

Columns = str | Sequence[str | int] | Mapping[str, str | int]
"""The user's choice of columns."""


BATCH_ROWS = 1 << 16


@dataclass(frozen=True)
class ReadOptions:
    """How to read one input: the user's flags, and what the build lends its readers."""

    kind: str  # "switches", "modes" or "automaton"
    folder: Path  # for scratch files
    memory: int
    stack: ExitStack = field(default_factory=ExitStack)  # closed when the input has been read
    values: str | None = None
    weightless: bool = False  # the weights will come from matrices
    index_base: int | None = None
    format: str | None = None
    columns: Columns | None = None
    node_columns: Columns | None = None  # the roles of the attributes of a graph's nodes
    header: int | None = None
    sheet: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    comment: str | None = None

    @property
    def first(self) -> int:
        """The id of the first matrix, or of the first node of a graph that has no ids."""
        return self.index_base or 0

    def for_modes(self, columns: Columns | None, header: int | None, sheet: str | None) -> "ReadOptions":
        """How to read the modes that come beside these switches."""
        return replace(
            self,
            kind="modes",
            stack=ExitStack(),
            format=None,
            columns=columns,
            header=header,
            sheet=sheet,
        )

    def flag(self, name: str) -> str:
        """The flag `columns`, `header` or `sheet` of this input."""
        return f"--{name}" if self.kind == "switches" else f"--mode-{name}"


class Place(NamedTuple):
    """Where the rows of a batch are: "s.csv, line" and a number for each."""

    prefix: str
    numbers: Sequence[Any] | Ints

    def fault(self, row: int, cause: str) -> InputError:
        return InputError(f"{self.prefix} {self.numbers[row]}: {cause}")


class Batch(NamedTuple):
    """Columns by role (`source`, `mu`, ...), not yet checked."""

    columns: Mapping[str, Column]
    place: Place


@dataclass(frozen=True)
class Table:
    """Switches or modes, as a reader found them.

    Attributes
    ----------
    size, first, entries
        A matrix declares `size` modes, which its batches number from `first`, and so many entries.
        Other tables hold labels and have no size.
    mirror
        Each row also stands for the opposite switch, with its value times this sign; 0 if it does
        not.
    nodes
        The modes of a graph, to be read after its switches.
    decimal
        The decimal mark of numbers that come as text.
    declared_rows
        The number of rows, where a comment gives it.
    """

    name: str
    batches: Iterable[Batch]
    size: int | None = None
    first: int = 0
    entries: int = 0
    mirror: int = 0
    nodes: "Table | None" = None
    decimal: str = "."
    declared_rows: int | None = None


def in_batches(columns: Mapping[str, Column], prefix: str, numbers: Sequence[Any]) -> Iterator[Batch]:
    """Whole columns in batches. Empty columns give one batch, which still tells their roles."""
    for i in range(0, len(numbers) or 1, BATCH_ROWS):
        cut = slice(i, i + BATCH_ROWS)
        yield Batch({role: column[cut] for role, column in columns.items()}, Place(prefix, numbers[cut]))


def first_true(flags: Flags) -> int | None:
    return int(flags.argmax()) if flags.any() else None
